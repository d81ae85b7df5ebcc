//! The queries that are running, so that they can be listed and killed.

use std::collections::BTreeMap;
use std::sync::Arc;

use dendro_storage::Timestamp;
use futures::StreamExt;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::usage::beginning;
use super::{Call, Rows};
use crate::access::{Identity, Scope};

#[derive(Default)]
pub(super) struct Activity(Mutex<State>);

#[derive(Default)]
struct State {
    last_id: u64,
    running: BTreeMap<u64, Query>,
}

#[derive(Clone)]
pub(super) struct Query {
    pub id: u64,
    pub started: Timestamp,
    pub text: String,
    user: Identity,
    killed: CancellationToken,
}

/// Takes a query off the list when its rows are dropped.
struct Listed(Arc<Activity>, u64);

impl Drop for Listed {
    fn drop(&mut self) {
        self.0.0.lock().running.remove(&self.1);
    }
}

impl Query {
    fn is_open_to(&self, scope: &Scope) -> bool {
        scope.is_root() || self.user == scope.user
    }
}

impl Activity {
    /// Lists a query for as long as its rows are being made.
    pub fn track(self: &Arc<Self>, mut rows: Rows, call: &Call) -> Rows {
        let killed = CancellationToken::new();
        let text = beginning(call.text).to_owned();
        let mut state = self.0.lock();
        state.last_id += 1;
        let (id, started, user) = (state.last_id, call.bindings.now, call.scope.user.clone());
        state.running.insert(id, Query { id, started, text, user, killed: killed.clone() });
        drop(state);
        let listed = Listed(self.clone(), id);
        rows.batches = rows.batches.inspect(move |_| _ = &listed).boxed();
        rows.killed = Some(killed);
        rows
    }

    pub fn queries(&self, scope: &Scope) -> Vec<Query> {
        self.0.lock().running.values().filter(|query| query.is_open_to(scope)).cloned().collect()
    }

    /// Kills one query, or all that the user may. Returns how many that was.
    pub fn kill(&self, id: Option<u64>, scope: &Scope) -> usize {
        let doomed = |own: &u64, query: &mut Query| {
            id.is_none_or(|id| id == *own) && query.is_open_to(scope)
        };
        self.0.lock().running.extract_if(.., doomed).map(|(_, query)| query.killed.cancel()).count()
    }
}
