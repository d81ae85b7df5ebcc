//! The limits on connections that an operator sets. `docs/limits.md` lists these and all others.

use std::time::Duration;

/// For the WAL, chunk files, spilled sorts and the listener.
const OWN_FILES: u64 = 256;

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The most clients that may be logged in at once.
    pub max_connections: usize,
    pub login_timeout: Option<Duration>,
    /// These two are what sessions start with, and each may set its own.
    pub statement_timeout: Option<Duration>,
    pub idle_transaction_timeout: Option<Duration>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_connections: 1000,
            login_timeout: Some(Duration::from_secs(30)),
            statement_timeout: None,
            idle_transaction_timeout: None,
        }
    }
}

impl Limits {
    /// The most sockets that may be on their way to logging in.
    pub(crate) fn arrivals(&self) -> usize {
        self.max_connections.max(100)
    }

    /// Raises the process's limit on open files as far as it may, since the usual 1,024 would let
    /// sockets take those that the engine needs.
    pub(crate) fn claim_files(&self) {
        let mut files = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: each call takes a pointer to a struct that outlives it.
        unsafe {
            libc::getrlimit(libc::RLIMIT_NOFILE, &mut files);
            libc::setrlimit(
                libc::RLIMIT_NOFILE,
                &libc::rlimit { rlim_cur: files.rlim_max, ..files },
            );
            libc::getrlimit(libc::RLIMIT_NOFILE, &mut files);
        }
        let needed = (self.max_connections + self.arrivals()) as u64 + OWN_FILES;
        if files.rlim_cur < needed {
            tracing::warn!(
                "{} connections can take {needed} open files, but only {} are allowed; \
                 raise `ulimit -n` or lower --max-connections",
                self.max_connections,
                files.rlim_cur
            );
        }
    }
}
