//! One client's session: its user, settings and transaction, and a handler for each family of statements.
//!
//! Nothing here knows the protocol. A statement goes in, and a [`Reply`] comes out.

mod accounts;
mod activity;
mod admin;
mod backup;
mod continuous;
mod cursors;
mod functions;
mod into;
mod labels;
mod measurement;
mod pending;
mod query;
mod release;
mod reply;
mod schema;
mod select;
mod settings;
mod show;
mod spread;
mod standard;
mod table_write;
mod template;
mod transaction;
mod usage;
mod write;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::DataType as ArrowType;
use datafusion::execution::memory_pool::MemoryReservation;
use dendro_dialect::sqlparser::ast;
use dendro_dialect::{
    Access, Admin, Continuous, CursorStatement, Parsed, Setting, Statement, Template,
};
use dendro_storage::{Engine, RemoteStore};

use self::activity::Activity;
use self::continuous::Continuity;
pub use self::continuous::run_continuous_queries;
use self::cursors::Cursors;
pub use self::release::Release;
pub use self::reply::{Column, Reply, Rows};
pub use self::settings::Settings;
pub use self::transaction::Status;
use self::transaction::Transaction;
pub use self::usage::Usage;
use crate::access::{Identity, Scope, authorize};
use crate::checkpoint::step_aside;
use crate::cluster::Cluster;
use crate::error::{Error, Result, fail};
use crate::exec::Runtime;
use crate::limits::Limits;
use crate::memory::{Account, Charge, Memory, Purpose};
use crate::plan::{Bindings, Parameter};
use crate::relational::{Environments, Tables};

/// From this length on a text is worth weighing before it is parsed.
const LONG_TEXT_BYTES: usize = 256 << 10;

/// What all sessions share.
pub struct Database {
    pub engine: Engine,
    /// The engine's store, if that is across a network.
    pub remote: Option<RemoteStore>,
    pub usage: Usage,
    pub memory: Memory,
    pub limits: Limits,
    runtime: Arc<Runtime>,
    tables: Arc<Tables>,
    environments: Environments,
    cluster: Option<Cluster>,
    activity: Arc<Activity>,
    continuity: Continuity,
}

impl Database {
    pub fn new(
        engine: Engine,
        memory: Memory,
        limits: Limits,
        cluster: Option<Cluster>,
    ) -> Result<Self> {
        let environment = memory.queries.clone();
        Ok(Self {
            engine,
            remote: None,
            usage: Usage::default(),
            limits,
            memory,
            cluster,
            environments: Environments::new(environment.clone()),
            tables: Arc::default(),
            runtime: Arc::new(Runtime::new(environment)),
            activity: Arc::default(),
            continuity: Continuity::default(),
        })
    }
}

pub struct Session {
    database: Arc<Database>,
    user: Identity,
    /// As they were when the client logged in, which is what `RESET` goes back to.
    initial_settings: Arc<Settings>,
    settings: Arc<Settings>,
    transaction: Transaction,
    /// For the transaction's pending writes.
    reserved: MemoryReservation,
    /// For all else that the connection holds.
    pub account: Account,
    cursors: Cursors,
    /// Whether a transaction has ended, and its portals are yet to go.
    pub has_ended_transaction: bool,
    /// Warnings that the client has not been sent yet.
    pub notices: Vec<Error>,
}

/// One run of a statement.
struct Call<'a> {
    text: &'a str,
    scope: Scope,
    bindings: Bindings<'a>,
}

/// What a statement takes and gives.
pub struct Description {
    /// The type that each parameter is read as, by its number, where the statement tells.
    pub parameters: BTreeMap<usize, ArrowType>,
    pub columns: Option<Arc<[Column]>>,
}

/// Whether a statement replies with rows. One that does changes nothing until they are read.
pub fn returns_rows(statement: &Statement) -> bool {
    match statement {
        Statement::Select(_) | Statement::Explain { .. } | Statement::Show(_) => true,
        Statement::Insert(_) | Statement::Copy(_) | Statement::Delete(_) | Statement::Schema(_) => {
            false
        }
        Statement::CopyTo(_) | Statement::SelectInto(_) => false,
        Statement::Continuous(it) => matches!(it, Continuous::Show),
        Statement::Cursor(it) => matches!(it, CursorStatement::Fetch { .. }),
        Statement::Template(it) => matches!(
            it,
            Template::ShowAll
                | Template::ShowNodes { .. }
                | Template::ShowPathsSet { .. }
                | Template::ShowPathsUsing { .. }
        ),
        Statement::Access(it) => matches!(
            it,
            Access::ListUsers
                | Access::ListRoles
                | Access::ListPrivileges { .. }
                | Access::ListRolesOfUser { .. }
                | Access::ListUsersOfRole { .. }
        ),
        Statement::Admin(it) => matches!(
            it,
            Admin::ShowTtl { .. }
                | Admin::ShowPartitions(_)
                | Admin::ShowVersion
                | Admin::ShowMergeInfo
                | Admin::ShowQueries
                | Admin::Backup { .. }
        ),
        Statement::Setting(it) => matches!(it, Setting::Show { .. } | Setting::ShowAll),
        Statement::Standard(it) => standard::returns_rows(it),
    }
}

/// Whether a statement may work for long before it replies, and can be dropped at any point of that.
pub fn is_interruptible(statement: &Statement) -> bool {
    match statement {
        Statement::SelectInto(_) => true,
        Statement::Cursor(it) => matches!(it, CursorStatement::Move { .. }),
        Statement::Standard(it) => {
            matches!(**it, ast::Statement::Insert(_) | ast::Statement::Query(_))
        }
        _ => false,
    }
}

impl Session {
    /// `settings` are those of the client's start-up message.
    pub fn new<'a>(
        database: Arc<Database>,
        user: Identity,
        settings: impl Iterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self> {
        let mut own = Settings::new(&user.name, database.engine.precision());
        if database.engine.check_owner().is_err() {
            own.stand_by();
        }
        own.adopt(&database.limits)?;
        for (name, value) in settings {
            own.set(name, value)?;
        }
        let settings = Arc::new(own);
        let (transaction, initial_settings) = (Transaction::new(&settings), settings.clone());
        Ok(Self {
            reserved: database.memory.for_transactions(),
            account: database.memory.for_connection(),
            database,
            user,
            initial_settings,
            settings,
            transaction,
            cursors: Cursors::default(),
            has_ended_transaction: false,
            notices: Vec::new(),
        })
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.settings
    }

    /// The statements of a text and, if it is long or they are to be `kept`, the charge for them.
    pub fn parse(&self, sql: &str, kept: bool) -> Result<(Vec<Parsed>, Option<Charge>)> {
        let is_long = sql.len() >= LONG_TEXT_BYTES;
        if is_long {
            step_aside();
        }
        let purpose = if is_long { Purpose::Statement } else { Purpose::Prepared };
        let charge = || self.account.charge(purpose, dendro_dialect::footprint(sql));
        let charge = (is_long || kept).then(charge).transpose()?;
        Ok((dendro_dialect::parse(sql)?, charge))
    }

    /// Checks that a statement may run now, for this user.
    pub fn check_may_run(&self, statement: &Statement) -> Result<Scope> {
        if self.status() == Status::Failed && !transaction::ends_failure(statement) {
            fail!(
                InFailedTransaction,
                "current transaction is aborted, commands ignored until end of transaction block"
            );
        }
        let scope = Scope::new(self.database.engine.snapshot().schema(), &self.user)?;
        authorize(statement, &scope)?;
        Ok(scope)
    }

    fn call<'a>(
        &self,
        statement: &Statement,
        text: &'a str,
        values: Option<&'a [Parameter]>,
    ) -> Result<Call<'a>> {
        let (settings, now) = (&self.settings, self.database.engine.now());
        let (time_type, matches) =
            (settings.time_type.clone(), self.account.open(Purpose::Matches));
        let bindings = Bindings::new(values, settings.calendar, now, time_type, matches);
        Ok(Call { text, scope: self.check_may_run(statement)?, bindings })
    }

    /// Runs a statement. Its writes wait for `COMMIT` or, outside a transaction block, for
    /// [`finish`](Self::finish). After an error the caller must call [`fail`](Self::fail).
    pub async fn execute(
        &mut self,
        statement: &Statement,
        text: &str,
        parameters: &[Parameter],
    ) -> Result<Reply> {
        let call = self.call(statement, text, Some(parameters))?;
        let mark = self.transaction.pending.mark();
        let reply = self.dispatch(statement, &call).await?;
        if self.transaction.pending.mark() > mark {
            self.make_room().await?;
        }
        Ok(reply)
    }

    /// `stand_ins` has a NULL of the type that the client gave each parameter.
    pub async fn describe(
        &mut self,
        statement: &Statement,
        text: &str,
        stand_ins: &[Parameter],
    ) -> Result<Description> {
        let mut call = self.call(statement, text, None)?;
        call.bindings.stand_ins = stand_ins;
        let mut columns = None;
        // With no values bound, a write stops short of writing.
        let writes = matches!(
            statement,
            Statement::Insert(_) | Statement::Delete(_) | Statement::SelectInto(_)
        ) || matches!(statement, Statement::Standard(it) if matches!(**it, ast::Statement::Insert(_) | ast::Statement::Delete(_)));
        let holds_query = matches!(
            statement,
            Statement::CopyTo(_) | Statement::Cursor(CursorStatement::Declare { .. })
        );
        if (writes || holds_query || returns_rows(statement))
            && let Reply::Rows(rows) = self.dispatch(statement, &call).await?
        {
            columns = Some(rows.columns);
        }
        Ok(Description { parameters: call.bindings.into_wanted(), columns })
    }

    async fn dispatch(&mut self, statement: &Statement, call: &Call<'_>) -> Result<Reply> {
        match statement {
            Statement::Select(select) => self.select(select, call).await,
            Statement::Explain { analyze, verbose, select } => {
                Box::pin(self.explain(select, *analyze, *verbose, call)).await
            }
            Statement::SelectInto(query) => Box::pin(self.select_into(query, call)).await,
            Statement::Continuous(statement) => Box::pin(self.continuous(statement, call)).await,
            Statement::Insert(insert) => self.insert(insert, call),
            Statement::Copy(copy) => self.start_copy(copy, call),
            Statement::CopyTo(copy) => {
                let format = crate::transfer::Format::new(&copy.options)?;
                let rows = Box::pin(self.inner_query(&copy.query, call)).await?;
                Ok(Reply::CopyOut(Rows { tag: "COPY", ..rows }, format))
            }
            Statement::Cursor(statement) => Box::pin(self.cursor(statement, call)).await,
            Statement::Delete(delete) => self.delete(delete, call),
            Statement::Schema(statement) => Box::pin(self.define(statement, call)).await,
            Statement::Template(statement) => Box::pin(self.template(statement, call)).await,
            Statement::Show(statement) => self.show(statement, call),
            Statement::Access(statement) => Box::pin(self.access(statement, call)).await,
            Statement::Admin(statement) => Box::pin(self.administer(statement, call)).await,
            Statement::Setting(statement) => self.setting(statement),
            Statement::Standard(statement) => Box::pin(self.standard(statement, call)).await,
        }
    }
}
