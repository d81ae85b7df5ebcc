//! Creating, altering and deleting series.

use super::cursor::{Cursor, EQUALS};
use super::{IotdbParser, Result};
use crate::lexer::Kind;
use crate::{Alteration, DataType, Measurement, Pairs, Schema};

const KEY: &str = "a key";

impl IotdbParser<'_> {
    pub(super) fn create_timeseries(&mut self) -> Result<Schema> {
        let lexeme = self.peek();
        let mut device = self.path()?;
        let Some(name) = device.nodes.pop() else {
            return Err(self.error_at(lexeme, "expected the whole path of a series"));
        };
        let alias = self.alias()?;
        Ok(Schema::CreateTimeseries { device, measurement: self.measurement(name, alias)? })
    }

    pub(super) fn create_aligned_timeseries(&mut self) -> Result<Schema> {
        let device = self.path()?;
        let measurements = self.parenthesized(|parser| {
            parser.list(|parser| {
                let (name, alias) = (parser.measurement_name()?, parser.alias()?);
                parser.measurement(name, alias)
            })
        })?;
        Ok(Schema::CreateAlignedTimeseries { device, measurements })
    }

    pub(super) fn delete_from_schema(&mut self) -> Result<Option<Schema>> {
        if self.eat_keywords("TIMESERIES")? {
            return Ok(Some(Schema::DeleteTimeseries(self.list(Self::pattern)?)));
        }
        let groups = self.eat_storage_group()?.then(|| self.list(Self::pattern)).transpose()?;
        Ok(groups.map(Schema::DeleteStorageGroups))
    }

    /// `STORAGE GROUP`, or `DATABASE` as later versions of IoTDB call it, if that is next.
    pub(super) fn eat_storage_group(&mut self) -> Result<bool> {
        let is_database = self.eat_word("DATABASE") || self.eat_word("DATABASES");
        Ok(is_database || self.eat_keywords("STORAGE GROUP")?)
    }

    pub(super) fn alter_timeseries(&mut self) -> Result<Schema> {
        let path = self.path()?;
        let change = if self.eat_keywords("RENAME")? {
            let from = self.label(KEY)?;
            self.expect_keywords("TO")?;
            Alteration::Rename { from, to: self.label(KEY)? }
        } else if self.eat_keywords("SET")? {
            Alteration::Set(self.list(Self::pair)?)
        } else if self.eat_keywords("DROP")? {
            Alteration::Drop(self.list(|parser| parser.label(KEY))?)
        } else if self.eat_keywords("ADD")? {
            if self.eat_keywords("TAGS")? {
                Alteration::AddTags(self.list(Self::pair)?)
            } else {
                self.expect_keywords("ATTRIBUTES")?;
                Alteration::AddAttributes(self.list(Self::pair)?)
            }
        } else {
            self.expect_keywords("UPSERT")?;
            let alias = self.after("ALIAS", |parser| {
                parser.expect(EQUALS)?;
                parser.label("an alias")
            })?;
            let tags = self.after("TAGS", Self::pairs)?.unwrap_or_default();
            let attributes = self.after("ATTRIBUTES", Self::pairs)?.unwrap_or_default();
            Alteration::Upsert { alias, tags, attributes }
        };
        Ok(Schema::AlterTimeseries { path, change })
    }

    fn alias(&mut self) -> Result<Option<String>> {
        let present = self.peek().kind == Kind::LeftParen;
        present.then(|| self.parenthesized(|parser| parser.label("an alias"))).transpose()
    }

    /// What follows a measurement's name: its type and options, with or without commas.
    pub(super) fn measurement(
        &mut self,
        name: String,
        alias: Option<String>,
    ) -> Result<Measurement> {
        self.eat_keywords("WITH")?;
        let mut data_type = (!self.at_property(0)).then(|| self.data_type()).transpose()?;
        let (mut encoding, mut compressor, mut tags, mut attributes) = (None, None, None, None);
        let mut properties = Pairs::new();
        loop {
            // Any other comma comes before the next measurement of a list.
            if self.peek().kind == Kind::Comma && (self.at_property(1) || self.at_labels(1)) {
                self.advance();
            }
            let first = self.peek();
            let repeated = if self.at_property(0) {
                let key = self.label(KEY)?.to_ascii_uppercase();
                self.expect(EQUALS)?;
                let mut upper_value = || self.label("a name").map(|name| name.to_ascii_uppercase());
                match key.as_str() {
                    "ENCODING" => encoding.replace(upper_value()?).is_some(),
                    "COMPRESSOR" | "COMPRESSION" => compressor.replace(upper_value()?).is_some(),
                    "DATATYPE" => data_type.replace(self.data_type()?).is_some(),
                    _ => {
                        properties.push((key, self.text_value()?));
                        false
                    }
                }
            } else if self.eat_keywords("TAGS")? {
                tags.replace(self.pairs()?).is_some()
            } else if self.eat_keywords("ATTRIBUTES")? {
                attributes.replace(self.pairs()?).is_some()
            } else {
                break;
            };
            if repeated {
                return Err(self.error_at(first, "expected each option only once"));
            }
        }
        self.note_missed("an option such as ENCODING=PLAIN");
        Ok(Measurement {
            name,
            alias,
            data_type: data_type.ok_or_else(|| self.expected("DATATYPE"))?,
            encoding,
            compressor,
            properties,
            tags: tags.unwrap_or_default(),
            attributes: attributes.unwrap_or_default(),
        })
    }

    fn at_property(&self, n: usize) -> bool {
        self.peek_nth(n + 1).kind == EQUALS
    }

    /// Tells `tags(a=b)` from a template's group of measurements named `tags`.
    fn at_labels(&self, n: usize) -> bool {
        self.at_any(n, &["TAGS", "ATTRIBUTES"])
            && self.peek_nth(n + 1).kind == Kind::LeftParen
            && self.at_property(n + 2)
    }

    pub(super) fn data_type(&mut self) -> Result<DataType> {
        let choices = DataType::ALL.map(|data_type| (data_type.name(), data_type));
        self.choice(&choices)?.ok_or_else(|| self.expected(DataType::Text.name()))
    }

    fn pairs(&mut self) -> Result<Pairs> {
        self.parenthesized(|parser| parser.list(Self::pair))
    }

    fn pair(&mut self) -> Result<(String, String)> {
        let key = self.label(KEY)?;
        self.expect(EQUALS)?;
        Ok((key, self.text_value()?))
    }
}
