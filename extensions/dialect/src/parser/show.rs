//! `SHOW` and `COUNT` listings of the schema.

use super::cursor::{Cursor, EQUALS};
use super::values::Values;
use super::{IotdbParser, Result};
use crate::{Show, TagFilter};

impl IotdbParser<'_> {
    pub(super) fn show_listing(&mut self) -> Result<Option<Show>> {
        let timeseries = self.choice(&[("TIMESERIES", false), ("LATEST TIMESERIES", true)])?;
        Ok(Some(if let Some(latest) = timeseries {
            let pattern = self.optional_pattern()?;
            let filter = self.after("WHERE", Self::tag_filter)?;
            let [limit, offset] = self.counts(["LIMIT", "OFFSET"])?;
            Show::Timeseries { latest, pattern, filter, limit, offset }
        } else if self.eat_keywords("DEVICES")? {
            let pattern = self.optional_pattern()?;
            let with_storage_group = self.eat_keywords("WITH")?;
            if with_storage_group && !self.eat_storage_group()? {
                return Err(self.expected("DATABASE"));
            }
            let [limit, offset] = self.counts(["LIMIT", "OFFSET"])?;
            Show::Devices { pattern, with_storage_group, limit, offset }
        } else if self.eat_keywords("FUNCTIONS")? {
            Show::Functions
        } else if self.eat_storage_group()? {
            Show::StorageGroups(self.optional_pattern()?)
        } else if !self.eat_keywords("CHILD")? {
            return Ok(None);
        } else if self.eat_keywords("PATHS")? {
            Show::ChildPaths(self.optional_pattern()?)
        } else {
            self.expect_keywords("NODES")?;
            Show::ChildNodes(self.optional_pattern()?)
        }))
    }

    pub(super) fn count_listing(&mut self) -> Result<Show> {
        if self.eat_keywords("TIMESERIES")? {
            let pattern = self.optional_pattern()?;
            Ok(Show::CountTimeseries { pattern, level: self.after("GROUP BY", Self::level)? })
        } else if self.eat_keywords("DEVICES")? {
            Ok(Show::CountDevices(self.optional_pattern()?))
        } else if self.eat_storage_group()? {
            Ok(Show::CountStorageGroups(self.optional_pattern()?))
        } else {
            self.expect_keywords("NODES")?;
            Ok(Show::CountNodes { pattern: self.pattern()?, level: self.level()? })
        }
    }

    fn level(&mut self) -> Result<usize> {
        self.expect_keywords("LEVEL")?;
        self.expect(EQUALS)?;
        self.integer()
    }

    fn tag_filter(&mut self) -> Result<TagFilter> {
        let key = self.label("a tag")?;
        let contains = !self.eat(EQUALS);
        if contains {
            self.expect_keywords("CONTAINS")?;
        }
        Ok(TagFilter { key, contains, value: self.text_value()? })
    }
}
