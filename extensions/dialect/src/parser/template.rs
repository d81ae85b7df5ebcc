//! Schema templates. A group in parentheses is an aligned device; a dotted name is a measurement
//! of a device that is not aligned.

use std::collections::HashMap;

use super::cursor::Cursor;
use super::{IotdbParser, Result};
use crate::lexer::{Kind, names};
use crate::{MAX_PATH_DEPTH, Template, TemplateDevice};

/// The devices in the order of their first measurements.
#[derive(Default)]
struct Devices {
    list: Vec<TemplateDevice>,
    index: HashMap<Vec<String>, usize>,
}

impl Devices {
    fn entry(&mut self, path: Vec<String>, aligned: bool) -> &mut TemplateDevice {
        let index = *self.index.entry(path).or_insert_with_key(|path| {
            self.list.push(TemplateDevice {
                path: path.clone(),
                aligned,
                measurements: Vec::new(),
            });
            self.list.len() - 1
        });
        &mut self.list[index]
    }
}

impl IotdbParser<'_> {
    pub(super) fn create_template(&mut self) -> Result<Template> {
        let name = self.template_name()?;
        let aligned = self.eat_keywords("ALIGNED")?;
        let mut devices = Devices::default();
        self.template_group(&[], aligned, &mut devices)?;
        Ok(Template::Create { name, devices: devices.list })
    }

    fn template_group(&mut self, at: &[String], aligned: bool, into: &mut Devices) -> Result<()> {
        self.parenthesized(|parser| parser.list(|parser| parser.template_item(at, aligned, into)))?;
        Ok(())
    }

    fn template_item(&mut self, at: &[String], aligned: bool, into: &mut Devices) -> Result<()> {
        let first = self.peek();
        let mut path = [at, &self.suffix()?].concat();
        if path.len() > MAX_PATH_DEPTH {
            return Err(names::too_deep(first.start));
        }
        if self.eat_keywords("ALIGNED")? || self.peek().kind == Kind::LeftParen {
            return self.template_group(&path, true, into);
        }
        let name = path.pop().expect("a suffix has at least one node");
        let aligned = aligned && path.len() == at.len();
        let device = into.entry(path, aligned);
        if device.aligned != aligned {
            let detail = "expected all measurements of a device to be aligned, or none";
            return Err(self.error_at(first, detail));
        }
        device.measurements.push(self.measurement(name, None)?);
        Ok(())
    }

    pub(super) fn drop_template(&mut self) -> Result<Template> {
        Ok(Template::Drop { name: self.template_name()? })
    }

    pub(super) fn set_template(&mut self) -> Result<Template> {
        let name = self.template_name()?;
        self.expect_keywords("TO")?;
        Ok(Template::Set { name, path: self.path()? })
    }

    pub(super) fn unset_template(&mut self) -> Result<Template> {
        let name = self.template_name()?;
        self.expect_keywords("FROM")?;
        Ok(Template::Unset { name, path: self.path()? })
    }

    pub(super) fn activate_template(&mut self) -> Result<Template> {
        Ok(Template::Activate { path: self.path()? })
    }

    pub(super) fn show_templates(&mut self) -> Result<Option<Template>> {
        Ok(Some(if self.eat_keywords("SCHEMA TEMPLATES")? {
            Template::ShowAll
        } else if self.eat_keywords("NODES IN SCHEMA TEMPLATE")? {
            Template::ShowNodes { name: self.template_name()? }
        } else if !self.eat_keywords("PATHS")? {
            return Ok(None);
        } else if self.eat_keywords("SET SCHEMA TEMPLATE")? {
            Template::ShowPathsSet { name: self.template_name()? }
        } else {
            self.expect_keywords("USING SCHEMA TEMPLATE")?;
            Template::ShowPathsUsing { name: self.template_name()? }
        }))
    }

    fn template_name(&mut self) -> Result<String> {
        self.label("a template name")
    }
}
