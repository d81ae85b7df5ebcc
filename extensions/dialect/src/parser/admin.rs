//! Flushes, retention, partitions and running queries.

use super::cursor::Cursor;
use super::values::Values;
use super::{IotdbParser, Result};
use crate::Admin;

impl IotdbParser<'_> {
    pub(super) fn flush(&mut self) -> Result<Admin> {
        let groups = match self.peek().is_rooted(self.sql) {
            true => self.list(Self::pattern)?,
            false => {
                self.note_missed("a storage group");
                Vec::new()
            }
        };
        Ok(Admin::Flush { groups, sequence: self.choice(&[("TRUE", true), ("FALSE", false)])? })
    }

    pub(super) fn backup(&mut self) -> Result<Admin> {
        self.expect_keywords("TO")?;
        Ok(Admin::Backup { url: self.string()? })
    }

    pub(super) fn kill_query(&mut self) -> Result<Admin> {
        self.expect_keywords("QUERY")?;
        let has_id = !self.peek().ends_statement();
        Ok(Admin::KillQuery(has_id.then(|| self.integer()).transpose()?))
    }

    pub(super) fn set_ttl(&mut self) -> Result<Admin> {
        Ok(Admin::SetTtl { group: self.pattern()?, millis: self.integer()? })
    }

    pub(super) fn set_system(&mut self) -> Result<Admin> {
        let read_only = self.eat_keywords("READONLY")?;
        if !read_only {
            self.expect_keywords("WRITABLE")?;
        }
        Ok(Admin::SetSystem { read_only })
    }

    pub(super) fn delete_partitions(&mut self) -> Result<Admin> {
        let group = self.path()?;
        Ok(Admin::DeletePartitions { group, partitions: self.list(Self::signed_integer)? })
    }

    pub(super) fn show_admin(&mut self) -> Result<Option<Admin>> {
        Ok(Some(if self.at(1, "TTL") && self.eat_keywords("ALL TTL")? {
            Admin::ShowTtl { groups: Vec::new() }
        } else if self.eat_keywords("TTL ON")? {
            Admin::ShowTtl { groups: self.list(Self::pattern)? }
        } else if self.eat_keywords("PARTITIONS")? {
            Admin::ShowPartitions(self.optional_pattern()?)
        } else if self.eat_keywords("VERSION")? {
            Admin::ShowVersion
        } else if self.eat_keywords("MERGE INFO")? {
            Admin::ShowMergeInfo
        } else if self.eat_keywords("QUERY PROCESSLIST")? {
            Admin::ShowQueries
        } else {
            return Ok(None);
        }))
    }
}
