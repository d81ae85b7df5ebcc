//! The threads that run queries, apart from those that serve sockets.

use std::sync::LazyLock;
use std::task::{Context, Waker};

use datafusion::common::runtime::SpawnedTask;
use tokio::runtime::{Builder, Runtime};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::checkpoint;

/// DataFusion and sqlparser recurse over a statement's tree, with large frames in a debug build.
pub const STACK_BYTES: usize = 64 << 20;

static WORKERS: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = Builder::new_multi_thread();
    builder.thread_name("query").thread_stack_size(STACK_BYTES).enable_all();
    builder.build().expect("the system lets the server start threads")
});

/// Work on the workers. Dropping it stops the work, at its next await or checkpoint.
pub struct Task {
    _running: SpawnedTask<()>,
    _stop: DropGuard,
}

/// Runs work on the caller's thread until it first waits or yields, and from there on the workers.
/// So a small query hops to no other thread, and a large one holds up no socket. Its
/// checkpoints there also heed `killed`.
pub fn start(
    killed: &CancellationToken,
    work: impl Future<Output = ()> + Send + 'static,
) -> Option<Task> {
    let (mut work, _context) = (Box::pin(work), WORKERS.enter());
    // The task is polled again as soon as it is spawned, so no wake-up is lost.
    let is_pending = work.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending();
    is_pending.then(|| {
        let stop = killed.child_token();
        let _running = SpawnedTask::spawn(checkpoint::on_worker(stop.clone(), work));
        Task { _running, _stop: stop.drop_guard() }
    })
}
