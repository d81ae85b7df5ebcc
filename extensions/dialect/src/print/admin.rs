//! Statements that operate the server or change a session's settings.

use std::fmt::{self, Display, Formatter};

use super::{commas, double_quoted, flag, optional, string};
use crate::{Admin, Setting};

impl Display for Admin {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flush { groups, sequence } => {
                let space = flag(!groups.is_empty(), " ");
                write!(f, "FLUSH{space}{}{}", commas(groups), optional(" ", *sequence))
            }
            Self::Merge { full } => write!(f, "{}MERGE", flag(*full, "FULL ")),
            Self::ClearCache => f.write_str("CLEAR CACHE"),
            Self::Backup { url } => write!(f, "BACKUP TO {}", string(url)),
            Self::SetTtl { group, millis } => write!(f, "SET TTL TO {group} {millis}"),
            Self::UnsetTtl { group } => write!(f, "UNSET TTL TO {group}"),
            Self::ShowTtl { groups } if groups.is_empty() => f.write_str("SHOW ALL TTL"),
            Self::ShowTtl { groups } => write!(f, "SHOW TTL ON {}", commas(groups)),
            Self::DeletePartitions { group, partitions } => {
                write!(f, "DELETE PARTITION {group} {}", commas(partitions))
            }
            Self::ShowPartitions(pattern) => {
                write!(f, "SHOW PARTITIONS{}", optional(" ", pattern.as_ref()))
            }
            Self::ShowVersion => f.write_str("SHOW VERSION"),
            Self::ShowMergeInfo => f.write_str("SHOW MERGE INFO"),
            Self::ShowQueries => f.write_str("SHOW QUERY PROCESSLIST"),
            Self::KillQuery(id) => write!(f, "KILL QUERY{}", optional(" ", *id)),
            Self::SetSystem { read_only: true } => f.write_str("SET SYSTEM TO READONLY"),
            Self::SetSystem { read_only: false } => f.write_str("SET SYSTEM TO WRITABLE"),
        }
    }
}

/// The name is always quoted, since so many words after `SET` and `SHOW` are keywords.
impl Display for Setting {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Set { name, value } | Self::SetLocal { name, value } => {
                let local = flag(matches!(self, Self::SetLocal { .. }), "LOCAL ");
                let value = value.as_deref().map_or_else(|| "DEFAULT".to_owned(), string);
                write!(f, "SET {local}{} = {value}", double_quoted(name))
            }
            Self::Show { name } => write!(f, "SHOW {}", double_quoted(name)),
            Self::ShowAll => f.write_str("SHOW ALL"),
            Self::Reset { name } => write!(f, "RESET {}", double_quoted(name)),
            Self::ResetAll => f.write_str("RESET ALL"),
        }
    }
}
