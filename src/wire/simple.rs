//! The simple query protocol: one text of statements, with results in text.

use pgwire::messages::response::EmptyQueryResponse;

use super::connection::{Connection, Outcome};
use super::encoder::{Encoder, Formats, row_description};
use super::pump::Pump;
use crate::error::Result;

impl Connection<'_> {
    pub async fn simple_query(&mut self, sql: &str) -> Result<()> {
        self.statements.remove("");
        self.portals.remove("");
        let (statements, _reserved) = self.session.parse(sql)?;
        if statements.is_empty() {
            self.session.finish().await?;
            return self.socket.send(EmptyQueryResponse::new());
        }
        for (index, parsed) in statements.iter().enumerate() {
            self.start_statement();
            let tag = match self.perform(&parsed.statement, &sql[parsed.span.clone()], &[]).await? {
                Outcome::Done(tag) => tag,
                Outcome::Rows(rows) => {
                    let formats = Formats::default();
                    self.socket.send(row_description(&rows.columns, &formats))?;
                    let mut pump =
                        Pump::start(rows, Encoder::new(formats, self.session.settings()));
                    self.send_rows(&mut pump, usize::MAX).await?.unwrap_or_default()
                }
            };
            // The last statement is not complete until its transaction is.
            if index + 1 == statements.len() {
                self.session.finish().await?;
            }
            self.complete(tag)?;
        }
        Ok(())
    }
}
