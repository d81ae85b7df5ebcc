//! Statements in standard SQL.

use dendro_dialect::sqlparser::ast::{CloseCursor, Set, Statement};

use super::{Call, Release, Reply, Session};
use crate::error::{Result, SqlState};
use crate::relational::name_of;

pub(super) fn returns_rows(statement: &Statement) -> bool {
    matches!(statement, Statement::Query(_) | Statement::Explain { .. })
}

impl Session {
    pub(super) async fn standard(
        &mut self,
        statement: &Statement,
        call: &Call<'_>,
    ) -> Result<Reply> {
        match statement {
            Statement::Query(query) => self.query(query, call).await.map(Reply::Rows),
            Statement::Insert(insert) => self.insert_rows(insert, call).await,
            Statement::Delete(delete) => self.delete_rows(delete, call),
            Statement::Explain { statement, analyze, verbose, options, format: None, .. } => {
                let options = options.as_deref().unwrap_or_default();
                self.explain_query(statement, (*analyze, *verbose), options, call).await
            }
            Statement::StartTransaction { modes, statements, .. } if statements.is_empty() => {
                self.begin(modes)
            }
            Statement::Commit { chain, .. } => self.end_block(true, *chain).await,
            Statement::Rollback { chain, savepoint: None } => self.end_block(false, *chain).await,
            Statement::Rollback { savepoint: Some(name), .. } => self.roll_back_to(&name_of(name)),
            Statement::Savepoint { name } => self.savepoint(name_of(name)),
            Statement::ReleaseSavepoint { name } => self.release(&name_of(name)),
            Statement::Set(Set::SetTransaction { modes, snapshot: None, session: false }) => {
                self.set_modes(modes)?;
                Reply::done("SET")
            }
            Statement::Set(Set::SetTransaction { modes, snapshot: None, session: true }) => {
                self.set_default_modes(modes)?;
                Reply::done("SET")
            }
            Statement::Close { cursor: CloseCursor::All } => self.close(None),
            Statement::Close { cursor: CloseCursor::Specific { name } } => {
                self.close(Some(name_of(name)))
            }
            Statement::Deallocate { name, .. } => Ok(Reply::Release(match name_of(name) {
                all if all == "all" && name.quote_style.is_none() => Release::Statements,
                name => Release::Statement(name),
            })),
            Statement::Discard { object_type } => self.discard(object_type),
            // There is no LISTEN, so there is never a channel to leave.
            Statement::UNLISTEN { .. } => Reply::done("UNLISTEN"),
            _ => Err(SqlState::FeatureNotSupported
                .error("this statement is not supported")
                .with_hint(
                    "A query reads paths under root, as in SELECT * FROM root.plant.pump1.",
                )),
        }
    }
}
