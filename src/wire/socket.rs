//! A client's socket: whole messages in, and a buffer out that is written when a reply is complete.

use bytes::{Buf, BufMut, BytesMut};
use pgwire::error::PgWireError;
use pgwire::messages::extendedquery::Parse;
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use pgwire::messages::simplequery::Query;
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage};
use pgwire::tokio::TlsAcceptor;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::error::{Error, Result, SqlState, fail};

/// The largest message from a client that has not logged in, and from one that has.
const MAX_LOGIN_BYTES: usize = 10_000;
const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// How much is read or written at a time.
const BUFFER_BYTES: usize = 64 << 10;

pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

pub struct Socket {
    stream: Box<dyn Stream>,
    input: BytesMut,
    output: BytesMut,
    /// How far the start-up has come, which decides how the next message is framed.
    pub context: DecodeContext,
    pub is_logged_in: bool,
}

/// A message, and whether the text in it is UTF-8.
pub struct Received {
    pub message: PgWireFrontendMessage,
    pub is_utf8: bool,
}

fn lost(reason: impl std::fmt::Display) -> Error {
    SqlState::ConnectionFailure.error(format!("the connection is lost: {reason}"))
}

impl From<PgWireError> for Error {
    fn from(error: PgWireError) -> Self {
        SqlState::ProtocolViolation.error(error.to_string())
    }
}

impl Socket {
    pub fn new(stream: impl Stream + 'static) -> Self {
        let (input, output, context) = Default::default();
        Self { stream: Box::new(stream), input, output, context, is_logged_in: false }
    }

    async fn fill(&mut self) -> Result<()> {
        if self.input.capacity() - self.input.len() < 4096 {
            self.input.reserve(if self.is_logged_in { BUFFER_BYTES } else { 4096 });
        }
        match self.stream.read_buf(&mut self.input).await.map_err(lost)? {
            0 => Err(lost("the client closed it")),
            _ => Ok(()),
        }
    }

    /// The length of the next message, once its header has come.
    fn next_length(&self) -> Result<Option<usize>> {
        let tag = usize::from(!self.context.awaiting_frontend_startup);
        let Some(length) = self.input.get(tag..).and_then(|rest| rest.first_chunk()) else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(*length) as usize;
        let most = if self.is_logged_in { MAX_MESSAGE_BYTES } else { MAX_LOGIN_BYTES };
        if length > most {
            fail!(ProtocolViolation, "a message of {length} bytes is too long; the most is {most}");
        }
        Ok(Some(tag + length))
    }

    /// Nothing is lost if the future is dropped.
    pub async fn receive(&mut self) -> Result<Received> {
        loop {
            if let Some(length) = self.next_length()?.filter(|&length| length <= self.input.len()) {
                let received = self.decode(length)?;
                if length > 16 * BUFFER_BYTES {
                    self.input = BytesMut::from(&self.input[..]);
                }
                return Ok(received);
            }
            self.fill().await?;
        }
    }

    /// Takes the next message, all of which has come. Those that hold a statement are read here,
    /// since pgwire goes through a text byte by byte, twice.
    fn decode(&mut self, length: usize) -> Result<Received> {
        let too_short = || SqlState::ProtocolViolation.error("a message is too short");
        let tag = self.input[0];
        if !self.is_logged_in || !matches!(tag, b'Q' | b'P') {
            let message = PgWireFrontendMessage::decode(&mut self.input, &self.context)?;
            return Ok(Received { message: message.ok_or_else(too_short)?, is_utf8: true });
        }
        let message = self.input.split_to(length);
        let (mut rest, mut is_utf8) = (message.get(5..).ok_or_else(too_short)?, true);
        let mut text = || -> Result<String> {
            let bytes = &rest[..memchr::memchr(0, rest).ok_or_else(too_short)?];
            rest = &rest[bytes.len() + 1..];
            Ok(str::from_utf8(bytes).inspect_err(|_| is_utf8 = false).unwrap_or("").to_owned())
        };
        let message = if tag == b'Q' {
            PgWireFrontendMessage::Query(Query::new(text()?))
        } else {
            let (name, query) = (Some(text()?).filter(|name| !name.is_empty()), text()?);
            let count = rest.try_get_u16().map_err(|_| too_short())?;
            let types = (0..count).map(|_| rest.try_get_u32().map_err(|_| too_short()));
            PgWireFrontendMessage::Parse(Parse::new(name, query, types.collect::<Result<_>>()?))
        };
        Ok(Received { message, is_utf8 })
    }

    /// Ends when the client hangs up, so that no query runs on for nobody.
    pub async fn hung_up(&mut self) -> Error {
        while self.input.len() < BUFFER_BYTES {
            if let Err(error) = self.fill().await {
                return error;
            }
        }
        std::future::pending().await
    }

    pub fn send(&mut self, message: impl Message) -> Result<()> {
        Ok(message.encode(&mut self.output)?)
    }

    /// Answers a request for encryption with no.
    pub fn decline(&mut self) {
        self.output.put_u8(b'N');
    }

    /// Answers a request for TLS with yes, and shakes hands.
    pub async fn encrypt(&mut self, tls: &TlsAcceptor) -> Result<()> {
        // Anyone on the path could have put these bytes here, to pass for the client's.
        if !self.input.is_empty() {
            fail!(ProtocolViolation, "unencrypted data followed the request for TLS");
        }
        self.output.put_u8(b'S');
        self.flush().await?;
        let plain = std::mem::replace(&mut self.stream, Box::new(tokio::io::empty()));
        self.stream = Box::new(tls.accept(plain).await.map_err(lost)?);
        self.context.awaiting_frontend_ssl = false;
        Ok(())
    }

    /// Sends messages that are already encoded.
    pub async fn send_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        if bytes.len() < BUFFER_BYTES {
            self.output.extend_from_slice(bytes);
            return self.flush_if_full().await;
        }
        self.flush().await?;
        self.stream.write_all(bytes).await.map_err(lost)
    }

    /// `sql` is the text that the error's offset counts in.
    pub fn send_error(&mut self, severity: &str, error: &Error, sql: &str) -> Result<()> {
        self.send(ErrorResponse::new(fields(severity, error, sql)))
    }

    pub fn send_warning(&mut self, warning: &Error) -> Result<()> {
        self.send(NoticeResponse::new(fields("WARNING", warning, "")))
    }

    pub async fn flush_if_full(&mut self) -> Result<()> {
        if self.output.len() < BUFFER_BYTES { Ok(()) } else { self.flush().await }
    }

    pub async fn flush(&mut self) -> Result<()> {
        self.stream.write_all_buf(&mut self.output).await.map_err(lost)?;
        self.stream.flush().await.map_err(lost)
    }
}

/// The error by which drivers know to prepare a statement again.
pub fn result_changed() -> Error {
    SqlState::FeatureNotSupported.error(RESULT_CHANGED)
}

const RESULT_CHANGED: &str = "cached plan must not change result type";

fn fields(severity: &str, error: &Error, sql: &str) -> Vec<(u8, String)> {
    let position = error
        .offset
        .and_then(|offset| sql.get(..offset))
        .map(|it| (it.chars().count() + 1).to_string());
    let fields = [
        (b'S', Some(severity)),
        (b'V', Some(severity)),
        (b'C', Some(error.state.code())),
        (b'M', Some(&error.message)),
        (b'H', error.hint.as_deref()),
        (b'P', position.as_deref()),
        (b'W', error.context.as_deref()),
        (b'R', (error.message == RESULT_CHANGED).then_some("RevalidateCachedQuery")),
    ];
    // A zero byte would end the field, and let a user's text pass for further ones.
    fields
        .into_iter()
        .filter_map(|(code, text)| Some((code, text?.replace('\0', "\u{fffd}"))))
        .collect()
}
