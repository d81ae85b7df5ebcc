//! The optional HTTP port, with `/health` and `/metrics`. Neither needs a login, and neither tells
//! anything of the data but its size.

mod metrics;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dendro_storage::Error as Storage;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::session::Database;

const MAX_CONNECTIONS: usize = 64;
/// For a request and its answer, which is all that a connection carries.
const CONNECTION_TIME: Duration = Duration::from_secs(10);
const MAX_REQUEST_BYTES: usize = 16 << 10;

pub async fn serve(
    listener: Option<TcpListener>,
    database: Arc<Database>,
    stop: CancellationToken,
) {
    let Some(listener) = listener else { return };
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            () = stop.cancelled() => return connections.shutdown().await,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => _ = connections.spawn(converse(stream, database.clone())),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
        }
    }
}

async fn converse(stream: TcpStream, database: Arc<Database>) {
    let service = service_fn(|request| {
        let (method, uri) = (request.method().clone(), request.uri().clone());
        let database = database.clone();
        async move {
            // The engine's status waits for the disk.
            let answer =
                tokio::task::spawn_blocking(move || answer(&method, uri.path(), &database));
            let (status, text) =
                answer.await.unwrap_or((StatusCode::INTERNAL_SERVER_ERROR, String::new()));
            let mut response = Response::new(Full::new(Bytes::from(text)));
            *response.status_mut() = status;
            let plain = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
            response.headers_mut().insert(CONTENT_TYPE, plain);
            Ok::<_, Infallible>(response)
        }
    });
    let connection = http1::Builder::new()
        .keep_alive(false)
        .max_buf_size(MAX_REQUEST_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    _ = tokio::time::timeout(CONNECTION_TIME, connection).await;
}

fn answer(method: &Method, path: &str, database: &Database) -> (StatusCode, String) {
    match path {
        _ if ![Method::GET, Method::HEAD].contains(method) => {
            (StatusCode::METHOD_NOT_ALLOWED, "only GET is served\n".into())
        }
        "/metrics" => (StatusCode::OK, metrics::render(database)),
        "/health" => match database.engine.status().trouble {
            None => (StatusCode::OK, "ok\n".into()),
            Some(error) => (StatusCode::SERVICE_UNAVAILABLE, format!("{}\n", summary(&error))),
        },
        _ => (StatusCode::NOT_FOUND, "there are /health and /metrics\n".into()),
    }
}

/// With no paths or addresses, which are for the log.
fn summary(trouble: &Storage) -> &'static str {
    match trouble {
        Storage::Fenced => "fenced: another writer has taken over the store",
        _ if trouble.is_disk_full() => "the disk is full",
        Storage::Store { .. } => "the store fails",
        _ => "storage fails",
    }
}
