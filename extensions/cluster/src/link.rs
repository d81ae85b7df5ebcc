//! The server's end: a connection to each worker, and which of them are answering.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use datafusion::common::{Result, config_datafusion_err, internal_datafusion_err};
use datafusion::physical_plan::PlanProperties;
use datafusion::prelude::SessionConfig;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{ChannelResolver, DistributedExt, WorkerChannel};
use parking_lot::Mutex;
use tonic::transport::{Channel, Endpoint};
use url::Url;

use crate::gather::GatherExec;
use crate::task::{Plan, TaskCodec, route};
use crate::{Job, Secret};

pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(2);
/// How long the other end may take to accept a connection, or to answer a ping.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// How long a lost worker is left out.
const REST: Duration = Duration::from_secs(10);
/// The most that HTTP/2 allows. Each stream has a window of its own, and with a small one for them
/// all, a few clients that do not fetch would stall every query.
pub(crate) const CONNECTION_WINDOW: u32 = i32::MAX as u32;
/// How far a worker's rows may arrive ahead of their turn.
const BYTES_AHEAD: usize = 4 << 20;

#[derive(Debug)]
pub(crate) struct Link {
    /// `HOST:PORT`.
    pub address: String,
    pub url: Url,
    channel: Channel,
    lost_at: Mutex<Option<Instant>>,
}

impl Link {
    fn new(address: &str) -> Result<Self> {
        let invalid = || config_datafusion_err!("a worker's address is HOST:PORT, not '{address}'");
        let has_port = address.rsplit_once(':').is_some_and(|it| it.1.parse::<u16>().is_ok());
        let url = Url::parse(&format!("http://{address}")).ok();
        let url = url.filter(|_| has_port && !address.contains(['/', '@', '?', '#']));
        let url = url.ok_or_else(invalid)?;
        let channel = Endpoint::from_shared(url.to_string())
            .map_err(|_| invalid())?
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PATIENCE)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .connect_lazy();
        Ok(Self { address: address.into(), url, channel, lost_at: Mutex::default() })
    }

    pub fn note_loss(&self) {
        *self.lost_at.lock() = Some(Instant::now());
    }
}

struct Channels(Vec<Arc<Link>>);

#[async_trait]
impl ChannelResolver for Channels {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let link = self.0.iter().find(|link| link.url == *url);
        let link = link.ok_or_else(|| internal_datafusion_err!("{url} is not a worker"))?;
        Ok(create_worker_client(BoxCloneSyncChannel::new(link.channel.clone())))
    }
}

pub struct Workers {
    links: Vec<Arc<Link>>,
    config: Arc<SessionConfig>,
    small_jobs: AtomicUsize,
}

/// The workers that a query is planned for. There is at least one.
pub struct Team<'a> {
    workers: &'a Workers,
    links: Vec<Arc<Link>>,
}

impl Workers {
    /// Connects when there is work, on the caller's runtime.
    pub fn new(addresses: &[String], secret: &Secret) -> Result<Self> {
        let links = addresses.iter().map(|address| Link::new(address).map(Arc::new));
        let links = links.collect::<Result<Vec<_>>>()?;
        let config = SessionConfig::new()
            .with_distributed_channel_resolver(Channels(links.clone()))
            .with_distributed_route_tasks_handler(route)
            .with_distributed_user_codec(TaskCodec(None))
            .with_distributed_passthrough_headers(secret.headers().into_headers())?
            .with_distributed_metrics_collection(false)?
            .with_distributed_worker_connection_buffer_budget_bytes(BYTES_AHEAD)?;
        Ok(Self { links, config: Arc::new(config), small_jobs: AtomicUsize::new(0) })
    }

    /// Those that have not been lost lately, if there are any.
    pub fn team(&self) -> Option<Team<'_>> {
        let is_up = |link: &&Arc<Link>| link.lost_at.lock().is_none_or(|at| at.elapsed() > REST);
        let links: Vec<_> = self.links.iter().filter(is_up).cloned().collect();
        (!links.is_empty()).then_some(Team { workers: self, links })
    }
}

impl Team<'_> {
    pub fn size(&self) -> usize {
        self.links.len()
    }

    /// A plan that has the team do a job of at least one piece, whose rows have these `properties`.
    /// `EXPLAIN` gives the stage this number, and shows `work` as what is done of each piece.
    pub fn gather(
        &self,
        job: Arc<dyn Job>,
        properties: Arc<PlanProperties>,
        stage: usize,
        work: Plan,
    ) -> Result<Plan> {
        let (mut links, pieces) = (self.links.clone(), job.pieces());
        if pieces < links.len() {
            let first = self.workers.small_jobs.fetch_add(pieces, Ordering::Relaxed) % links.len();
            links.rotate_left(first);
            links.truncate(pieces);
        }
        GatherExec::create(job, links, self.workers.config.clone(), properties, (stage, work))
    }
}
