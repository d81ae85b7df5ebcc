//! The PostgreSQL protocol, on pgwire's messages and SCRAM.
//!
//! The connection loop is ours, so that nothing runs before login, rows stream through suspended
//! portals, and a pipeline costs one write.

mod cells;
mod connection;
mod copy;
mod encoder;
mod extended;
mod failures;
mod ipc;
mod lines;
mod login;
mod parameter;
mod pump;
mod sheet;
mod simple;
mod socket;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use pgwire::tokio::TlsAcceptor;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use self::encoder::{Encoder, Formats};
use self::login::Gate;
pub use self::tls::acceptor;
use crate::relational::pg::{text, types};
use crate::session::Database;

/// Serves connections until `stop` is set, and then waits a moment for them to say goodbye.
pub async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    database: Arc<Database>,
    stop: CancellationToken,
) {
    let (gate, mut connections) =
        (Arc::new(Gate::new(tls, database, stop.clone())), JoinSet::new());
    loop {
        tokio::select! {
            () = stop.cancelled() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept() => match accepted {
                Ok((stream, peer)) => _ = connections.spawn(gate.clone().serve(stream, peer)),
                Err(error) => {
                    // Most likely there are no file descriptors left, and only time can free one.
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    drop(listener);
    let all_ended = async { while connections.join_next().await.is_some() {} };
    _ = tokio::time::timeout(Duration::from_secs(2), all_ended).await;
    connections.shutdown().await;
}
