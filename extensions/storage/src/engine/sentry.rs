//! Lets a commit that is expected to be quick block its runtime thread without telling the runtime.
//!
//! Telling it costs two wake-ups, which is as much as a fast disk's sync. But the thread that blocks
//! may be the one that watched the sockets and timers, while the others sleep. So a thread of our own
//! looks on, and wakes one of them if a commit turns out to be slow.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use tokio::runtime::Handle;

/// A commit is noticed within twice this time.
const ROUND: Duration = Duration::from_millis(2);

pub(super) struct Sentry {
    /// Counts the starts and ends of blocking, so it is odd during one.
    marks: Option<Arc<AtomicU64>>,
    thread: Thread,
}

impl Sentry {
    /// There is none for a runtime that has no second thread to wake.
    pub fn post(runtime: &Handle) -> Option<Self> {
        if runtime.metrics().num_workers() < 2 {
            return None;
        }
        let (marks, runtime) = (Arc::default(), runtime.clone());
        let watched = Arc::downgrade(&marks);
        let thread = thread::Builder::new().name("sentry".into());
        let thread = thread.spawn(move || look_on(&watched, &runtime)).ok()?.thread().clone();
        Some(Self { marks: Some(marks), thread })
    }

    /// Runs work that blocks, for one caller at a time.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.mark();
        self.thread.unpark();
        let outcome = work();
        self.mark();
        outcome
    }

    fn mark(&self) {
        self.marks.as_ref().inspect(|marks| _ = marks.fetch_add(1, Ordering::Relaxed));
    }
}

impl Drop for Sentry {
    fn drop(&mut self) {
        self.marks = None;
        self.thread.unpark();
    }
}

fn look_on(marks: &Weak<AtomicU64>, runtime: &Handle) {
    let mut seen = 0;
    while let Some(now) = marks.upgrade().map(|marks| marks.load(Ordering::Relaxed)) {
        if now != std::mem::replace(&mut seen, now) {
            thread::sleep(ROUND);
        } else if now % 2 == 1 {
            // The thread that wakes for this task goes on to do the blocked one's work.
            runtime.spawn(async {});
            thread::sleep(ROUND);
        } else {
            thread::park();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn timers_go_on_while_the_thread_that_watched_them_is_blocked() {
        let sentry = Sentry::post(&Handle::current()).unwrap();
        let blocker = async move {
            for _ in 0..5 {
                let (release, held) = std::sync::mpsc::channel();
                tokio::spawn(async move {
                    tokio::time::sleep(Duration::from_millis(40)).await;
                    release.send(())
                });
                // Whichever thread watches the timers runs this task when it wakes.
                tokio::time::sleep(Duration::from_millis(20)).await;
                sentry.during(|| held.recv_timeout(Duration::from_secs(60))).unwrap();
            }
        };
        tokio::spawn(blocker).await.unwrap();
    }
}
