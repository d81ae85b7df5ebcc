//! The statements, one file per family. Names are plain strings, with their quoting removed.

mod access;
mod admin;
mod copy;
mod cursor;
mod datetime;
mod expr;
mod filter;
mod insert;
mod literal;
mod path;
mod rollup;
mod schema;
mod select;
mod setting;
mod show;
mod template;
mod time;

pub use access::*;
pub use admin::*;
pub use copy::*;
pub use cursor::*;
pub use datetime::*;
pub use expr::*;
pub use filter::*;
pub use insert::*;
pub use literal::*;
pub use path::*;
pub use rollup::*;
pub use schema::*;
pub use select::*;
pub use setting::*;
pub use show::*;
pub use template::*;
pub use time::*;

#[derive(Debug, Clone, PartialEq)]
pub enum Statement {
    Select(Box<Select>),
    /// `EXPLAIN` of an IoTDB `SELECT`. That of a standard query is [`Statement::Standard`].
    Explain {
        analyze: bool,
        verbose: bool,
        select: Box<Select>,
    },
    SelectInto(Box<SelectInto>),
    Continuous(Continuous),
    Insert(Insert),
    Copy(CopyFrom),
    CopyTo(CopyTo),
    Cursor(CursorStatement),
    Delete(Delete),
    Schema(Schema),
    Template(Template),
    Show(Show),
    Access(Access),
    Admin(Admin),
    Setting(Setting),
    Standard(Box<sqlparser::ast::Statement>),
}

/// `DELETE FROM patterns [WHERE filter]`.
#[derive(Debug, Clone, PartialEq)]
pub struct Delete {
    pub from: Vec<PathPattern>,
    pub filter: Option<Filter>,
}
