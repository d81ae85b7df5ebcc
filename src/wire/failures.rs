//! Failed logins, and how long they make a client wait for its next verdict.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// How long failed logins count against the next attempt.
const MEMORY: Duration = Duration::from_secs(60);
const FREE_FAILURES: u32 = 3;
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(4);
/// A client that has failed under this many names waits the longest under any other.
const MOST_NAMES: usize = 20;

/// For each client and name, the count of failed logins and the time of the last.
#[derive(Default)]
pub struct Failures {
    clients: HashMap<IpAddr, HashMap<String, (u32, Instant)>>,
    next_sweep: Option<Instant>,
}

impl Failures {
    /// How long to hold back the verdict. A success waits as well, or the wait would give it away.
    pub fn record(&mut self, client: IpAddr, name: String, failed: bool, now: Instant) -> Duration {
        if self.next_sweep.is_none_or(|due| due <= now) {
            self.next_sweep = Some(now + Duration::from_secs(1));
            self.clients.retain(|_, names| {
                names.retain(|_, (_, last)| now - *last < MEMORY);
                !names.is_empty()
            });
        }
        let names = self.clients.entry(client).or_default();
        let earlier = match names.remove(&name) {
            None if names.len() >= MOST_NAMES => return LONGEST_WAIT,
            known => known.map_or(0, |(count, _)| count),
        };
        names.extend(failed.then(|| (name, (earlier.saturating_add(1), now))));
        let wait = |over| FIRST_WAIT.saturating_mul(2_u32.saturating_pow(over)).min(LONGEST_WAIT);
        earlier.checked_sub(FREE_FAILURES).map_or(Duration::ZERO, wait)
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;

    const CLIENT: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
    const OTHER: IpAddr = IpAddr::V6(Ipv6Addr::LOCALHOST);

    #[test]
    fn waits_double_for_one_client_and_name_until_a_success() {
        let (mut failures, now) = (Failures::default(), Instant::now());
        let mut wait = |client, name: &str, failed| {
            failures.record(client, name.into(), failed, now).as_millis()
        };
        let waits = [(); 9].map(|()| wait(CLIENT, "ann", true));
        assert_eq!(waits, [0, 0, 0, 250, 500, 1000, 2000, 4000, 4000]);
        assert_eq!([wait(OTHER, "ann", false), wait(CLIENT, "bob", false)], [0, 0]);
        assert_eq!([wait(CLIENT, "ann", false), wait(CLIENT, "ann", false)], [4000, 0]);
    }

    #[test]
    fn many_names_are_slowed_and_kept_few_and_forgotten() {
        let (mut failures, now) = (Failures::default(), Instant::now());
        for name in 0..100 {
            let expected = if name < MOST_NAMES { Duration::ZERO } else { LONGEST_WAIT };
            assert_eq!(failures.record(CLIENT, name.to_string(), true, now), expected);
        }
        assert_eq!(failures.clients[&CLIENT].len(), MOST_NAMES);
        assert_eq!(failures.record(CLIENT, "ann".into(), false, now + MEMORY), Duration::ZERO);
    }
}
