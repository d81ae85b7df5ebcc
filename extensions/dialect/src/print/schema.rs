//! Statements that change or list the schema, templates included.

use std::fmt::{self, Display, Formatter};

use super::names::{name, suffix};
use super::{commas, flag, optional, string};
use crate::{
    Alteration, DataType, Measurement, Pairs, PathPattern, Schema, Show, TagFilter, Template,
    TemplateDevice, quote_name,
};

impl Display for Schema {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::CreateStorageGroup(path) => write!(f, "SET STORAGE GROUP TO {path}"),
            Self::DeleteStorageGroups(groups) => {
                write!(f, "DELETE STORAGE GROUP {}", commas(groups))
            }
            Self::CreateTimeseries { device, measurement } => {
                let name = quote_name(&measurement.name);
                write!(f, "CREATE TIMESERIES {device}.{name}{}", definition(measurement))
            }
            Self::CreateAlignedTimeseries { device, measurements } => {
                write!(f, "CREATE ALIGNED TIMESERIES {device}({})", commas(measurements))
            }
            Self::DeleteTimeseries(patterns) => write!(f, "DELETE TIMESERIES {}", commas(patterns)),
            Self::AlterTimeseries { path, change } => write!(f, "ALTER TIMESERIES {path} {change}"),
            Self::CreateSnapshot => f.write_str("CREATE SNAPSHOT FOR SCHEMA"),
        }
    }
}

impl Display for Measurement {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", name(&self.name), definition(self))
    }
}

/// All that follows the name.
fn definition(measurement: &Measurement) -> impl Display {
    fmt::from_fn(move |f| {
        if let Some(alias) = &measurement.alias {
            write!(f, "({})", name(alias))?;
        }
        write!(f, " {}", measurement.data_type)?;
        optional(" ENCODING=", measurement.encoding.as_deref().map(name)).fmt(f)?;
        optional(" COMPRESSOR=", measurement.compressor.as_deref().map(name)).fmt(f)?;
        measurement.properties.iter().try_for_each(|property| write!(f, " {}", pair(property)))?;
        labels(f, &measurement.tags, &measurement.attributes)
    })
}

fn labels(f: &mut Formatter<'_>, tags: &Pairs, attributes: &Pairs) -> fmt::Result {
    for (keyword, list) in [("TAGS", tags), ("ATTRIBUTES", attributes)] {
        if !list.is_empty() {
            write!(f, " {keyword}({})", pairs(list))?;
        }
    }
    Ok(())
}

fn pairs(pairs: &Pairs) -> impl Display {
    commas(pairs.iter().map(pair))
}

fn pair((key, value): &(String, String)) -> String {
    format!("{}={}", name(key), string(value))
}

impl Display for DataType {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Display for Alteration {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rename { from, to } => write!(f, "RENAME {} TO {}", name(from), name(to)),
            Self::Set(list) => write!(f, "SET {}", pairs(list)),
            Self::Drop(keys) => write!(f, "DROP {}", commas(keys.iter().map(|key| name(key)))),
            Self::AddTags(list) => write!(f, "ADD TAGS {}", pairs(list)),
            Self::AddAttributes(list) => write!(f, "ADD ATTRIBUTES {}", pairs(list)),
            Self::Upsert { alias, tags, attributes } => {
                write!(f, "UPSERT{}", optional(" ALIAS=", alias.as_deref().map(name)))?;
                labels(f, tags, attributes)
            }
        }
    }
}

impl Display for Template {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut about = |verb, template, tail: fmt::Arguments| {
            write!(f, "{verb} SCHEMA TEMPLATE {}{tail}", name(template))
        };
        match self {
            Self::Create { name, devices } => {
                let aligned = devices.iter().any(|device| device.path.is_empty() && device.aligned);
                let (aligned, devices) = (flag(aligned, " ALIGNED"), commas(devices));
                about("CREATE", name, format_args!("{aligned} ({devices})"))
            }
            Self::Drop { name } => about("DROP", name, format_args!("")),
            Self::Set { name, path } => about("SET", name, format_args!(" TO {path}")),
            Self::Unset { name, path } => about("UNSET", name, format_args!(" FROM {path}")),
            Self::ShowNodes { name } => about("SHOW NODES IN", name, format_args!("")),
            Self::ShowPathsSet { name } => about("SHOW PATHS SET", name, format_args!("")),
            Self::ShowPathsUsing { name } => about("SHOW PATHS USING", name, format_args!("")),
            Self::Activate { path } => write!(f, "CREATE TIMESERIES OF SCHEMA TEMPLATE ON {path}"),
            Self::ShowAll => f.write_str("SHOW SCHEMA TEMPLATES"),
        }
    }
}

impl Display for TemplateDevice {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.aligned && !self.path.is_empty() {
            return write!(f, "{}({})", suffix(&self.path), commas(&self.measurements));
        }
        let dotted = |measurement: &Measurement| {
            let path = suffix(self.path.iter().chain([&measurement.name]));
            format!("{path}{}", definition(measurement))
        };
        commas(self.measurements.iter().map(dotted)).fmt(f)
    }
}

impl Display for Show {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let under = |pattern: &Option<PathPattern>| optional(" ", pattern.clone());
        match self {
            Self::Functions => f.write_str("SHOW FUNCTIONS"),
            Self::StorageGroups(pattern) => write!(f, "SHOW STORAGE GROUP{}", under(pattern)),
            Self::Timeseries { latest, pattern, filter, limit, offset } => {
                write!(f, "SHOW {}TIMESERIES{}", flag(*latest, "LATEST "), under(pattern))?;
                optional(" WHERE ", filter.as_ref()).fmt(f)?;
                write!(f, "{}{}", optional(" LIMIT ", *limit), optional(" OFFSET ", *offset))
            }
            Self::Devices { pattern, with_storage_group, limit, offset } => {
                let with = flag(*with_storage_group, " WITH STORAGE GROUP");
                write!(f, "SHOW DEVICES{}{with}", under(pattern))?;
                write!(f, "{}{}", optional(" LIMIT ", *limit), optional(" OFFSET ", *offset))
            }
            Self::ChildPaths(pattern) => write!(f, "SHOW CHILD PATHS{}", under(pattern)),
            Self::ChildNodes(pattern) => write!(f, "SHOW CHILD NODES{}", under(pattern)),
            Self::CountStorageGroups(pattern) => write!(f, "COUNT STORAGE GROUP{}", under(pattern)),
            Self::CountDevices(pattern) => write!(f, "COUNT DEVICES{}", under(pattern)),
            Self::CountTimeseries { pattern, level } => {
                let level = optional(" GROUP BY LEVEL = ", *level);
                write!(f, "COUNT TIMESERIES{}{level}", under(pattern))
            }
            Self::CountNodes { pattern, level } => {
                write!(f, "COUNT NODES {pattern} LEVEL = {level}")
            }
        }
    }
}

impl Display for TagFilter {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let operator = if self.contains { "CONTAINS" } else { "=" };
        write!(f, "{} {operator} {}", name(&self.key), string(&self.value))
    }
}
