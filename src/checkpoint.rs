//! Stopping work that never awaits, and keeping it from holding up others.
//!
//! DataFusion's planner and a regular expression can run for long within one poll, where neither a
//! timeout nor a cancel request reaches them. So they pass [`checkpoint`]s. Most of those are in
//! callbacks that cannot return an error, so a checkpoint unwinds, up to [`caught`].

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio_util::sync::CancellationToken;

use crate::error::{Error, Result, fail};

/// How long work may keep a thread that serves sockets, and one that runs queries.
const SOCKET_PATIENCE: Duration = Duration::from_millis(5);
const WORKER_PATIENCE: Duration = Duration::from_millis(20);
/// Time for another thread to wake up.
const HANDOVER: Duration = Duration::from_micros(300);

type Check = Box<dyn Fn() -> Result<()> + Send>;

struct Watch {
    check: Option<Check>,
    patience: Duration,
    /// Unset until the first checkpoint, so that work which passes none never reads the clock.
    next_look: Option<Instant>,
    can_block: bool,
}

tokio::task_local! {
    static WATCH: RefCell<Watch>;
}

/// Runs a connection, whose statements each say [what stops them](stop_if).
pub fn on_socket<F: Future>(work: F) -> impl Future<Output = F::Output> {
    let can_block = Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread;
    let watch = Watch { check: None, patience: SOCKET_PATIENCE, next_look: None, can_block };
    WATCH.scope(watch.into(), work)
}

/// Runs a part of a query on the workers, until `stop` is set.
pub fn on_worker<F: Future>(stop: CancellationToken, work: F) -> impl Future<Output = F::Output> {
    let check: Check = Box::new(move || match stop.is_cancelled() {
        true => fail!(QueryCanceled, "canceling statement due to KILL QUERY"),
        false => Ok(()),
    });
    let (check, patience) = (Some(check), WORKER_PATIENCE);
    WATCH.scope(Watch { check, patience, next_look: None, can_block: true }.into(), work)
}

/// From now on, this task's checkpoints end its work once `check` fails.
pub fn stop_if(check: impl Fn() -> Result<()> + Send + 'static) {
    _ = WATCH.try_with(|watch| {
        let watch = &mut *watch.borrow_mut();
        watch.check = Some(Box::new(check));
        watch.next_look = None;
    });
}

/// Whether the work has had its thread for long enough. If so, and it is to stop, this unwinds.
fn is_overdue() -> bool {
    let look = |watch: &RefCell<Watch>| {
        let (watch, now) = (&mut *watch.borrow_mut(), Instant::now());
        (now > *watch.next_look.get_or_insert(now + watch.patience)).then(|| {
            watch.next_look = Some(now + watch.patience);
            watch.check.as_ref().map_or(Ok(()), |check| check())
        })
    };
    match WATCH.try_with(look) {
        Ok(Some(Err(error))) => resume_unwind(Box::new(error)),
        Ok(Some(Ok(()))) => true,
        Ok(None) | Err(_) => false,
    }
}

/// Costs a look at the clock. No lock may be held, nor anything be half changed.
pub fn checkpoint() {
    if is_overdue() {
        step_aside();
    }
}

/// A [`checkpoint`] for work that can await. Tokio counts steps and not their time, so it alone would
/// let a hundred slow batches go by.
pub async fn pace() {
    if is_overdue() { tokio::task::yield_now().await } else { tokio::task::consume_budget().await }
}

/// Comes before long work. Tokio gives the other tasks of a thread that blocks to a new thread,
/// which keeps them if it has begun by the time that the block ends.
pub fn step_aside() {
    if WATCH.try_with(|watch| watch.borrow().can_block).unwrap_or(false) {
        tokio::task::block_in_place(|| std::thread::sleep(HANDOVER));
    }
}

/// Makes an error of a panic in the work, or of a checkpoint that stopped it.
pub fn caught<T>(work: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
    AssertUnwindSafe(work).catch_unwind().map(|outcome| {
        outcome.unwrap_or_else(|cause| {
            Err(cause.downcast().map_or_else(|_| Error::panicked(), |it| *it))
        })
    })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;
    use crate::error::SqlState;

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn endless_work_lets_the_only_thread_run_the_task_that_stops_it() {
        static IS_STOPPED: AtomicBool = AtomicBool::new(false);
        let endless = async {
            tokio::spawn(async { IS_STOPPED.store(true, Ordering::Relaxed) });
            stop_if(|| match IS_STOPPED.load(Ordering::Relaxed) {
                true => fail!(QueryCanceled, "stopped"),
                false => Ok(()),
            });
            loop {
                checkpoint();
            }
        };
        let outcome = tokio::spawn(on_socket(caught::<()>(endless))).await.unwrap();
        assert_eq!(outcome.unwrap_err().state, SqlState::QueryCanceled);
    }

    #[tokio::test]
    async fn a_panic_is_an_error() {
        let outcome = caught::<()>(async { panic!("a bug") }).await;
        assert_eq!(outcome.unwrap_err().state, SqlState::InternalError);
    }
}
