//! `CLOSE`, `DEALLOCATE` and `DISCARD`, with which a pool makes a connection as good as new.

use dendro_dialect::sqlparser::ast::DiscardObject;

use super::{Reply, Session, Status};
use crate::error::{Result, fail};

/// What the protocol is to let go of. Prepared statements and portals are its own.
pub enum Release {
    Portal(String),
    Portals,
    Statement(String),
    Statements,
    Everything,
}

impl Session {
    /// With no name, all are closed.
    pub(super) fn close(&mut self, name: Option<String>) -> Result<Reply> {
        match name {
            Some(name) if self.close_cursor(&name) => Reply::done("CLOSE CURSOR"),
            Some(name) => Ok(Reply::Release(Release::Portal(name))),
            None => {
                self.cursors.clear();
                Ok(Reply::Release(Release::Portals))
            }
        }
    }

    pub(super) fn discard(&mut self, object: &DiscardObject) -> Result<Reply> {
        match object {
            DiscardObject::ALL if self.status() != Status::Implicit => {
                fail!(ActiveTransaction, "DISCARD ALL cannot run inside a transaction block")
            }
            DiscardObject::ALL => {
                self.cursors.clear();
                self.reset_all();
                Ok(Reply::Release(Release::Everything))
            }
            // A connection keeps no plans, sequences or temporary tables.
            DiscardObject::PLANS => Reply::done("DISCARD PLANS"),
            DiscardObject::SEQUENCES => Reply::done("DISCARD SEQUENCES"),
            DiscardObject::TEMP => Reply::done("DISCARD TEMP"),
        }
    }
}
