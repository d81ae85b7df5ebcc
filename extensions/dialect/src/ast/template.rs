//! Schema templates: sets of measurements that many devices share.

use super::{Measurement, Path};

#[derive(Debug, Clone, PartialEq)]
pub enum Template {
    Create {
        name: String,
        devices: Vec<TemplateDevice>,
    },
    Drop {
        name: String,
    },
    Set {
        name: String,
        path: Path,
    },
    Unset {
        name: String,
        path: Path,
    },
    /// `CREATE TIMESERIES OF SCHEMA TEMPLATE ON path`.
    Activate {
        path: Path,
    },
    /// `SHOW SCHEMA TEMPLATES`.
    ShowAll,
    /// `SHOW NODES IN SCHEMA TEMPLATE name`.
    ShowNodes {
        name: String,
    },
    /// `SHOW PATHS SET SCHEMA TEMPLATE name`.
    ShowPathsSet {
        name: String,
    },
    /// `SHOW PATHS USING SCHEMA TEMPLATE name`.
    ShowPathsUsing {
        name: String,
    },
}

/// The measurements of a template that share a parent. Each path occurs once in a template.
#[derive(Debug, Clone, PartialEq)]
pub struct TemplateDevice {
    /// Below the node that uses the template; empty for that node itself.
    pub path: Vec<String>,
    pub aligned: bool,
    pub measurements: Vec<Measurement>,
}
