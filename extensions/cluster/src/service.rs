//! The worker's end: it takes tasks from whoever has the secret.

use std::fmt::Debug;
use std::io;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_distributed::{DistributedExt, Worker, WorkerQueryContext};
use futures::stream::BoxStream;
use tokio::net::TcpListener;
use tonic::Request;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::link::{CONNECTION_WINDOW, PATIENCE, PING_INTERVAL};
use crate::task::TaskCodec;
use crate::{Failure, Secret};

pub type Rows = BoxStream<'static, Result<RecordBatch, Failure>>;

pub trait Runner: Debug + Send + Sync {
    /// The rows of a [`Job::task`](crate::Job::task), with their [`marks`](crate::marks). They are
    /// dropped when the server no longer wants them, or is lost.
    fn run(&self, task: &[u8]) -> Result<(SchemaRef, Rows), Failure>;
}

/// Runs until it is dropped. Rows that wait to be sent count against `memory`.
pub async fn serve(
    listener: TcpListener,
    secret: Secret,
    runner: Arc<dyn Runner>,
    memory: Arc<RuntimeEnv>,
) -> io::Result<()> {
    let session = move |query: WorkerQueryContext| {
        let codec = TaskCodec(Some(runner.clone()));
        std::future::ready(Ok(query.builder.with_distributed_user_codec(codec).build()))
    };
    let worker = Worker::from_session_builder(session).with_runtime_env(memory);
    // It sees the headers alone, so nothing that a stranger sends is decoded.
    let admit = move |request: Request<()>| {
        secret.check(request.metadata()).map(|()| request).inspect_err(|refusal| {
            tracing::warn!("refused a request: {}", refusal.code().description());
        })
    };
    Server::builder()
        .initial_connection_window_size(CONNECTION_WINDOW)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PATIENCE))
        .add_service(InterceptedService::new(worker.into_worker_server(), admit))
        .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)))
        .await
        .map_err(io::Error::other)
}
