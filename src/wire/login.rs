//! From an accepted socket to a session: start-up, cancel requests and SCRAM-SHA-256.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pgwire::api::auth::sasl::scram::ScramServerAuth;
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, PasswordMessageFamily, SecretKey,
    Startup,
};
use pgwire::messages::{
    PgWireFrontendMessage as Frontend, ProtocolVersion, SslNegotiationMetaMessage,
};
use pgwire::tokio::TlsAcceptor;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::connection::{Connection, until};
use super::failures::Failures;
use super::socket::Socket;
use crate::access::{Identity, ROOT, User};
use crate::checkpoint;
use crate::error::{Error, Result, SqlState, excerpt, fail};
use crate::session::{Database, Session};

/// A client whose machine is gone is let go of after two minutes of silence.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(10))
    .with_retries(6);
const MECHANISM: &str = "SCRAM-SHA-256";

pub struct Gate {
    tls: Option<TlsAcceptor>,
    database: Arc<Database>,
    stop: CancellationToken,
    last_socket: AtomicU64,
    /// The sockets that have yet to log in, oldest first, and the way to turn each away.
    arrivals: Mutex<BTreeMap<u64, CancellationToken>>,
    /// For each session's process id, the secret of its cancel requests and the way to interrupt it.
    sessions: Mutex<HashMap<i32, (i32, watch::Sender<()>)>>,
    failures: Mutex<Failures>,
}

/// A socket's place in [`Gate::arrivals`].
struct Arrival<'a> {
    gate: &'a Gate,
    number: u64,
    turned_away: CancellationToken,
}

impl Drop for Arrival<'_> {
    fn drop(&mut self) {
        self.gate.arrivals.lock().remove(&self.number);
    }
}

/// A session's place in [`Gate::sessions`].
struct Seat<'a> {
    gate: &'a Gate,
    process: i32,
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.gate.sessions.lock().remove(&self.process);
    }
}

impl Gate {
    pub fn new(tls: Option<TlsAcceptor>, database: Arc<Database>, stop: CancellationToken) -> Self {
        let (last_socket, arrivals, sessions, failures) = Default::default();
        Self { tls, database, stop, last_socket, arrivals, sessions, failures }
    }

    pub async fn serve(self: Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        _ = stream.set_nodelay(true);
        _ = SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE);
        let (mut socket, mut seat) = (Socket::new(stream), None);
        match self.converse(&mut socket, peer, &mut seat).await {
            Err(error) if error.state != SqlState::ConnectionFailure => {
                socket.end_with(&error).await
            }
            _ => {}
        }
    }

    /// When too many wait, the oldest goes, so that sockets which say nothing cannot keep others out.
    fn arrive(&self) -> Arrival<'_> {
        let (mut arrivals, turned_away) = (self.arrivals.lock(), CancellationToken::new());
        if arrivals.len() >= self.database.limits.arrivals() {
            arrivals.pop_first().inspect(|(_, oldest)| oldest.cancel());
        }
        let number = self.last_socket.fetch_add(1, Ordering::Relaxed);
        arrivals.insert(number, turned_away.clone());
        Arrival { gate: self, number, turned_away }
    }

    fn seat(&self, arrival: Arrival, canceller: (i32, watch::Sender<()>)) -> Result<Seat<'_>> {
        let (mut sessions, most) = (self.sessions.lock(), self.database.limits.max_connections);
        if sessions.len() >= most {
            return Err(crowded(format!("the server already has its limit of {most} connections")));
        }
        let ids = (arrival.number..).map(|number| (number % i32::MAX as u64) as i32 + 1);
        let process = { ids }.find(|id| !sessions.contains_key(id)).expect("there is no last id");
        sessions.insert(process, canceller);
        Ok(Seat { gate: self, process })
    }

    /// The `seat` is the caller's, so that it lasts as long as the socket.
    async fn converse<'a>(
        &'a self,
        socket: &mut Socket,
        peer: SocketAddr,
        seat: &mut Option<Seat<'a>>,
    ) -> Result<()> {
        let (arrival, timeout) = (self.arrive(), self.database.limits.login_timeout);
        let session = tokio::select! {
            session = self.log_in(socket, peer) => session?,
            () = self.stop.cancelled() => None,
            () = arrival.turned_away.cancelled() => {
                return Err(crowded("too many clients are logging in at once".into()));
            }
            () = until(timeout.and_then(|it| tokio::time::Instant::now().checked_add(it))) => {
                fail!(QueryCanceled, "logging in took too long")
            }
        };
        let Some(session) = session else { return Ok(()) };

        let (secret, (interrupt, interrupted)) = (rand::random(), watch::channel(()));
        let process = seat.insert(self.seat(arrival, (secret, interrupt))?).process;
        socket.account = Some(session.account.clone());
        let _counted = self.database.usage.connect();
        socket.send(Authentication::Ok)?;
        socket.send(BackendKeyData::new(process, SecretKey::I32(secret)))?;
        let connection = Connection::new(socket, session, interrupted, self.stop.child_token());
        checkpoint::on_socket(Box::pin(connection.run())).await
    }

    /// No session comes of a cancel request.
    async fn log_in(&self, socket: &mut Socket, peer: SocketAddr) -> Result<Option<Session>> {
        socket.context.protocol_version = ProtocolVersion::PROTOCOL3_0;
        let startup = loop {
            match socket.receive().await?.message {
                Frontend::SslNegotiation(SslNegotiationMetaMessage::None) => {
                    socket.context.awaiting_frontend_ssl = false;
                }
                Frontend::SslNegotiation(SslNegotiationMetaMessage::PostgresSsl(_))
                    if let Some(tls) = &self.tls =>
                {
                    socket.encrypt(tls).await?
                }
                Frontend::SslNegotiation(_) => {
                    socket.decline();
                    socket.flush().await?;
                }
                Frontend::CancelRequest(request) => {
                    let sessions = self.sessions.lock();
                    let found = sessions
                        .get(&request.pid)
                        .filter(|it| request.secret_key.as_i32() == Some(it.0));
                    found.inspect(|(_, interrupt)| interrupt.send_replace(()));
                    return Ok(None);
                }
                Frontend::Startup(startup) => break startup,
                _ => fail!(ProtocolViolation, "expected a start-up message"),
            }
        };
        socket.context.awaiting_frontend_startup = false;
        let mut parameters = negotiate(socket, startup)?;
        let Some(name) = parameters.remove("user") else {
            fail!(InvalidAuthorization, "no user name was given")
        };
        let user = self.authenticate(socket, name, peer.ip()).await?;

        parameters.remove("database");
        let options =
            parameters.remove("options").map_or(Ok(Vec::new()), |it| command_line_settings(&it))?;
        let settings = options.iter().map(|(name, value)| (name, value)).chain(&parameters);
        Session::new(self.database.clone(), user, settings.map(|(name, value)| (&**name, &**value)))
            .map(Some)
    }

    /// A user who does not exist goes through the same steps as one who gives a wrong password.
    async fn authenticate(
        &self,
        socket: &mut Socket,
        name: String,
        client: IpAddr,
    ) -> Result<Identity> {
        let schema = self.database.engine.snapshot().schema().clone();
        let decoy = User::get(&schema, ROOT)?.verifier.decoy(&name);
        let (id, verifier) =
            User::find(&schema, &name)?.map_or((None, decoy), |it| (Some(it.id), it.verifier));

        socket.send(Authentication::SASL(vec![MECHANISM.into()]))?;
        let first = password_message(socket).await?.into_sasl_initial_response()?;
        if first.auth_method != MECHANISM {
            fail!(ProtocolViolation, "the client must log in with {MECHANISM}");
        }
        let (challenge, exchange) = ScramServerAuth::new().on_client_first_message_with_secret(
            &first.data.unwrap_or_default(),
            verifier.into_secret(),
        )?;
        socket.send(Authentication::SASLContinue(challenge.into()))?;
        let proof = password_message(socket).await?.into_sasl_response()?;

        let verdict = id.zip(exchange.on_client_final_message(&proof.data).ok());
        let wait =
            self.failures.lock().record(client, excerpt(&name), verdict.is_none(), Instant::now());
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        let Some((id, signature)) = verdict else {
            tracing::warn!("failed login as {:?} from {client}", excerpt(&name));
            fail!(InvalidPassword, "password authentication failed for user \"{name}\"");
        };
        socket.send(Authentication::SASLFinal(signature.into()))?;
        Ok(Identity { name: name.into(), id })
    }
}

fn crowded(message: String) -> Error {
    SqlState::TooManyConnections.error(message).with_hint("Use a pool, or raise --max-connections.")
}

async fn password_message(socket: &mut Socket) -> Result<PasswordMessageFamily> {
    socket.flush().await?;
    match socket.receive().await?.message {
        Frontend::PasswordMessageFamily(message) => Ok(message),
        _ => fail!(ProtocolViolation, "expected a SASL response"),
    }
}

/// Settles on protocol 3.0 with no extensions, and returns the client's other parameters.
fn negotiate(socket: &mut Socket, mut startup: Startup) -> Result<BTreeMap<String, String>> {
    if startup.protocol_number_major != 3 {
        fail!(FeatureNotSupported, "the server speaks version 3.0 of the protocol");
    }
    let extensions = startup.parameters.extract_if(.., |name, _| name.starts_with("_pq_."));
    let extensions: Vec<_> = extensions.map(|(name, _)| name).collect();
    if startup.protocol_number_minor > 0 || !extensions.is_empty() {
        socket
            .send(NegotiateProtocolVersion::new(ProtocolVersion::PROTOCOL3_0.into(), extensions))?;
    }
    Ok(startup.parameters)
}

/// Reads the `options` parameter: `-c name=value --name=value`, with `\ ` for a space in a value.
fn command_line_settings(options: &str) -> Result<Vec<(String, String)>> {
    let options = options.replace("\\ ", "\0");
    let setting = |word: &str| match word
        .strip_prefix("-c")
        .or(word.strip_prefix("--"))
        .unwrap_or(word)
        .split_once('=')
    {
        Some((name, value)) => Ok((name.replace('-', "_"), value.replace('\0', " "))),
        None => fail!(SyntaxError, "options must be settings, written as -c name=value"),
    };
    options.split_whitespace().filter(|word| *word != "-c").map(setting).collect()
}
