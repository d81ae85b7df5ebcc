//! Workers for a test's server: real processes, on loopback.

use std::io::{BufRead, BufReader, Lines};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use dendro::{Config, Secret};

pub const SECRET: &str = "what the crew knows";

pub struct Worker {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    pub address: String,
}

impl Worker {
    pub fn command(store: &Path, listen: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dendro"));
        command.args(["worker", "--listen", listen, "--store"]).arg(store);
        command.env_clear().env("DENDRO_WORKER_SECRET", SECRET);
        command
    }

    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut worker = Self { child, lines, address: String::new() };
        worker.address = worker.line("The worker is ready on ");
        worker
    }

    fn line(&mut self, start: &str) -> String {
        self.lines.next().unwrap().unwrap().strip_prefix(start).unwrap().to_owned()
    }

    pub fn signal(&self, signal: i32) {
        // SAFETY: the call takes plain numbers, and the id is that of a child that has not been waited for.
        unsafe { libc::kill(self.child.id() as i32, signal) };
    }

    /// The processor time that it has used, in the kernel's ticks.
    pub fn ticks(&self) -> u64 {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        fields.skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    }

    /// Returns how many tasks it has taken.
    pub fn stop(mut self) -> u64 {
        self.signal(libc::SIGTERM);
        let tasks = self.line("Tasks taken: ").parse().unwrap();
        assert!(self.child.wait().unwrap().success());
        tasks
    }
}

/// Kills it.
impl Drop for Worker {
    fn drop(&mut self) {
        _ = (self.child.kill(), self.child.wait());
    }
}

#[derive(Default)]
pub struct Crew(pub Vec<Worker>);

impl Crew {
    /// Two workers, of which the server is told.
    pub fn of(config: &mut Config) -> Self {
        Self::with(config, |_| {})
    }

    /// The same, with a change to how the second is started.
    pub fn with(config: &mut Config, change: impl FnOnce(&mut Command)) -> Self {
        let mut commands =
            [(); 2].map(|()| Worker::command(&config.data_dir.join("store"), "127.0.0.1:0"));
        change(&mut commands[1]);
        let workers = Vec::from(commands.each_mut().map(Worker::start));
        let addresses = workers.iter().map(|worker| worker.address.clone()).collect();
        config.workers = Some((addresses, Secret::new(SECRET.as_bytes())));
        Self(workers)
    }

    /// Returns how many tasks each has taken.
    pub fn stop(self) -> Vec<u64> {
        self.0.into_iter().map(Worker::stop).collect()
    }
}
