//! The simple query protocol: one text of statements, with results in text.

use std::time::Instant;

use dendro_dialect::Statement;
use pgwire::messages::response::EmptyQueryResponse;

use super::connection::{Connection, Outcome};
use super::encoder::{Encoder, Formats, row_description};
use super::pump::Pump;
use crate::error::Result;

impl Connection<'_> {
    pub async fn simple_query(&mut self, sql: &str) -> Result<()> {
        self.statements.remove("");
        self.portals.remove("");
        let (statements, _charge) = self.session.parse(sql, false)?;
        if statements.is_empty() {
            self.session.finish().await?;
            return self.socket.send(EmptyQueryResponse::new());
        }
        for (index, parsed) in statements.iter().enumerate() {
            let (text, began) = (&sql[parsed.span.clone()], Instant::now());
            let tag = self.answer(&parsed.statement, text, index + 1 == statements.len()).await;
            self.session.count_statement(&parsed.statement, text, began.elapsed(), tag.is_err());
            self.complete(tag?)?;
            self.socket.flush_if_full().await?;
        }
        Ok(())
    }

    /// Runs a statement and sends its rows. Returns the command tag.
    async fn answer(&mut self, statement: &Statement, text: &str, is_last: bool) -> Result<String> {
        self.start_statement();
        let tag = match self.perform(statement, text, &[]).await? {
            Outcome::Done(tag) => tag,
            Outcome::Rows(rows) => {
                let formats = Formats::default();
                self.socket.send(row_description(&rows.columns, &formats))?;
                let mut pump = Pump::start(rows, Encoder::new(formats, self.session.settings()));
                self.send_rows(&mut pump, usize::MAX).await?.unwrap_or_default()
            }
        };
        // The last statement is not complete until its transaction is.
        if is_last {
            self.session.finish().await?;
        }
        Ok(tag)
    }
}
