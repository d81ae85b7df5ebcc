//! `INSERT`, `COPY` and `DELETE`.

use std::fmt::{self, Display, Formatter};

use super::names::{name, suffix};
use super::{commas, double_quoted, flag, optional, string};
use crate::{CopyFormat, CopyFrom, CopyOptions, CopyTarget, Delete, Insert};

impl Display for Insert {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let columns = commas(self.measurements.iter().map(|measurement| name(measurement)));
        let aligned = flag(self.aligned, " ALIGNED");
        write!(f, "INSERT INTO {}(time, {columns}){aligned} VALUES ", self.device)?;
        for (n, (time, row)) in self.times.iter().zip(self.rows()).enumerate() {
            write!(f, "{}({time}, {})", flag(n > 0, ", "), commas(row))?;
        }
        Ok(())
    }
}

impl Display for Delete {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "DELETE FROM {}{}", commas(&self.from), optional(" WHERE ", self.filter.as_ref()))
    }
}

impl Display for CopyFrom {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.target {
            CopyTarget::Device(device) => write!(f, "COPY {device}"),
            CopyTarget::Table(group) => {
                write!(f, "COPY public.{}", double_quoted(&suffix(&group.nodes)))
            }
        }?;
        if !self.columns.is_empty() {
            write!(f, " ({})", commas(self.columns.iter().map(|column| double_quoted(column))))?;
        }
        write!(f, " FROM STDIN WITH ({})", self.options)
    }
}

impl Display for CopyOptions {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let character = |byte: Option<u8>| byte.map(|byte| string(&char::from(byte).to_string()));
        let format = match self.format {
            CopyFormat::Text => "text",
            CopyFormat::Csv => "csv",
            CopyFormat::Binary => "binary",
            CopyFormat::Arrow => "arrow",
            CopyFormat::Blocks => "blocks",
        };
        write!(f, "FORMAT {format}{}", flag(self.header, ", HEADER"))?;
        optional(", DELIMITER ", character(self.delimiter)).fmt(f)?;
        optional(", NULL ", self.null.as_deref().map(string)).fmt(f)?;
        optional(", QUOTE ", character(self.quote)).fmt(f)?;
        optional(", ESCAPE ", character(self.escape)).fmt(f)
    }
}
