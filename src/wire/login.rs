//! From an accepted socket to a session: start-up, cancel requests and SCRAM-SHA-256.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Duration;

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
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::connection::Connection;
use super::socket::Socket;
use crate::access::{Identity, ROOT, User};
use crate::checkpoint;
use crate::error::{Result, SqlState, excerpt, fail};
use crate::session::{Database, Session};

const LOGIN_TIME: Duration = Duration::from_secs(30);
const MAX_SESSIONS: usize = 1000;
/// How long failed logins count against the next attempt.
const FAILURE_MEMORY: Duration = Duration::from_secs(60);
const MECHANISM: &str = "SCRAM-SHA-256";

pub struct Gate {
    tls: Option<TlsAcceptor>,
    database: Arc<Database>,
    stop: CancellationToken,
    last_process: AtomicI32,
    /// For each session's process id, the secret of its cancel requests and the way to interrupt it.
    sessions: Mutex<HashMap<i32, (i32, watch::Sender<()>)>>,
    /// For a client and the name that it tried, the count of failed logins and the time of the last.
    failures: Mutex<HashMap<(IpAddr, String), (u32, Instant)>>,
}

/// A session's place in [`Gate::sessions`].
struct Seat<'a>(&'a Gate, i32);

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.0.sessions.lock().remove(&self.1);
    }
}

impl Gate {
    pub fn new(tls: Option<TlsAcceptor>, database: Arc<Database>, stop: CancellationToken) -> Self {
        let (last_process, sessions, failures) = Default::default();
        Self { tls, database, stop, last_process, sessions, failures }
    }

    pub async fn serve(self: Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        _ = stream.set_nodelay(true);
        let mut socket = Socket::new(stream);
        let Err(error) = self.converse(&mut socket, peer).await else { return };
        if error.state != SqlState::ConnectionFailure
            && socket.send_error("FATAL", &error, "").is_ok()
        {
            _ = tokio::time::timeout(Duration::from_secs(1), socket.flush()).await;
        }
    }

    async fn converse(&self, socket: &mut Socket, peer: SocketAddr) -> Result<()> {
        let login = tokio::time::timeout(LOGIN_TIME, self.log_in(socket, peer));
        let session = match self.stop.run_until_cancelled(login).await {
            Some(Ok(session)) => session?,
            Some(Err(_)) => fail!(QueryCanceled, "logging in took too long"),
            None => None,
        };
        let Some(session) = session else { return Ok(()) };

        let (process, secret) =
            (self.last_process.fetch_add(1, Ordering::Relaxed) & i32::MAX, rand::random());
        let (interrupt, interrupted) = watch::channel(());
        let (_seat, seated) = {
            let mut sessions = self.sessions.lock();
            sessions.insert(process + 1, (secret, interrupt));
            (Seat(self, process + 1), sessions.len())
        };
        if seated > MAX_SESSIONS {
            fail!(
                TooManyConnections,
                "the server already has its limit of {MAX_SESSIONS} connections"
            );
        }
        let _counted = self.database.usage.connect();
        socket.is_logged_in = true;
        socket.send(Authentication::Ok)?;
        socket.send(BackendKeyData::new(process + 1, SecretKey::I32(secret)))?;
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
        tokio::time::sleep(self.record_attempt((client, excerpt(&name)), verdict.is_some())).await;
        let Some((id, signature)) = verdict else {
            tracing::warn!("failed login as {:?} from {client}", excerpt(&name));
            fail!(InvalidPassword, "password authentication failed for user \"{name}\"");
        };
        socket.send(Authentication::SASLFinal(signature.into()))?;
        Ok(Identity { name: name.into(), id })
    }

    /// How long to hold back the verdict. A success waits as well, or the wait would give it away.
    fn record_attempt(&self, attempt: (IpAddr, String), succeeded: bool) -> Duration {
        let mut failures = self.failures.lock();
        failures.retain(|_, (_, last)| last.elapsed() < FAILURE_MEMORY);
        let earlier = failures.remove(&attempt).map_or(0, |(count, _)| count);
        failures.extend((!succeeded).then(|| (attempt, (earlier + 1, Instant::now()))));
        earlier
            .checked_sub(3)
            .map_or(Duration::ZERO, |over| Duration::from_millis(250 << over.min(4)))
    }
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
