//! The threads that run queries, apart from those that serve sockets.

use std::sync::LazyLock;
use std::task::{Context, Waker};

use datafusion::common::runtime::SpawnedTask;
use tokio::runtime::{Builder, Runtime};

/// DataFusion and sqlparser recurse over a statement's tree, with large frames in a debug build.
pub const STACK_BYTES: usize = 64 << 20;

static WORKERS: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = Builder::new_multi_thread();
    builder.thread_name("query").thread_stack_size(STACK_BYTES).enable_all();
    builder.build().expect("the system lets the server start threads")
});

/// Runs work on the caller's thread until it first waits or yields, and from there on the workers.
/// So a small query hops to no other thread, and a large one holds up no socket. Dropping the
/// handle stops the work.
pub fn start(work: impl Future<Output = ()> + Send + 'static) -> Option<SpawnedTask<()>> {
    let (mut work, _context) = (Box::pin(work), WORKERS.enter());
    // The task is polled again as soon as it is spawned, so no wake-up is lost.
    let is_pending = work.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending();
    is_pending.then(|| SpawnedTask::spawn(work))
}
