//! `SET`, `SHOW` and `RESET` of session settings, as PostgreSQL writes them.

use super::cursor::{Cursor, EQUALS};
use super::values::Values;
use super::{IotdbParser, Result};
use crate::Setting;
use crate::lexer::{Kind, names};

const SETTING: &str = "the name of a setting";

impl IotdbParser<'_> {
    pub(super) fn set_setting(&mut self) -> Result<Setting> {
        let local = self.choice(&[("SESSION", false), ("LOCAL", true)])? == Some(true);
        let (name, value) = self.assignment()?;
        Ok(if local { Setting::SetLocal { name, value } } else { Setting::Set { name, value } })
    }

    fn assignment(&mut self) -> Result<(String, Option<String>)> {
        if self.eat_keywords("TIME ZONE")? {
            return Ok(("timezone".to_owned(), self.time_zone()?));
        }
        let name = if self.eat_keywords("NAMES")? {
            "client_encoding".to_owned()
        } else {
            let name = self.setting_name()?;
            if !self.eat(EQUALS) {
                self.expect_keywords("TO")?;
            }
            name
        };
        if self.eat_keywords("DEFAULT")? {
            return Ok((name, None));
        }
        Ok((name, Some(self.list(Self::text_value)?.join(", "))))
    }

    fn time_zone(&mut self) -> Result<Option<String>> {
        if self.choice(&[("DEFAULT", ()), ("LOCAL", ())])?.is_some() {
            Ok(None)
        } else if self.eat_keywords("INTERVAL")? {
            let offset = self.string()?;
            self.eat_keywords("HOUR TO MINUTE")?;
            Ok(Some(offset))
        } else {
            self.text_value().map(Some)
        }
    }

    pub(super) fn show_setting(&mut self) -> Result<Setting> {
        if self.eat_keywords("ALL")? {
            self.note_missed("TTL");
            return Ok(Setting::ShowAll);
        }
        if let Some(name) = self.spelt_out_name()? {
            return Ok(Setting::Show { name });
        }
        // A setting's name ends the statement, so this is more likely a misspelt listing.
        if !self.peek_nth(1).ends_statement() {
            return Err(self.expected(SETTING));
        }
        Ok(Setting::Show { name: self.setting_name()? })
    }

    pub(super) fn reset(&mut self) -> Result<Setting> {
        if self.eat_keywords("ALL")? {
            return Ok(Setting::ResetAll);
        }
        let name = self.spelt_out_name()?.map_or_else(|| self.setting_name(), Ok)?;
        Ok(Setting::Reset { name })
    }

    fn spelt_out_name(&mut self) -> Result<Option<String>> {
        let name = self.choice(&[
            ("TIME ZONE", "timezone"),
            ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
            ("SESSION AUTHORIZATION", "session_authorization"),
        ])?;
        Ok(name.map(str::to_owned))
    }

    fn setting_name(&mut self) -> Result<String> {
        let lexeme = self.peek();
        let text = lexeme.text(self.sql);
        let name = if lexeme.kind == Kind::Path && !text.contains(['*', '`']) {
            names::checked(self.advance().text(self.sql).to_owned(), lexeme.start)?
        } else {
            self.name(SETTING)?
        };
        Ok(name.to_ascii_lowercase())
    }
}
