//! A client's socket: whole messages in, and a buffer out that is written when a reply is complete.

use std::time::Duration;

use bytes::{Buf, BufMut, BytesMut};
use pgwire::error::PgWireError;
use pgwire::messages::copy::CopyData;
use pgwire::messages::extendedquery::Parse;
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use pgwire::messages::simplequery::Query;
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage};
use pgwire::tokio::TlsAcceptor;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::error::{Error, Result, SqlState, fail};
use crate::memory::{Account, Charge, Purpose};

/// The largest message from a client that has not logged in, and from one that has.
const MAX_LOGIN_BYTES: usize = 10_000;
const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// How much is read or written at a time.
const BUFFER_BYTES: usize = 64 << 10;
/// A longer message is charged for, or comes in pieces of this size if it is the data of a `COPY`.
const LONG_BYTES: usize = 1 << 20;
/// How long a client has to take the error that ends its connection.
const FAREWELL: Duration = Duration::from_secs(5);

pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

pub struct Socket {
    stream: Box<dyn Stream>,
    input: BytesMut,
    output: BytesMut,
    /// How far the start-up has come, which decides how the next message is framed.
    pub context: DecodeContext,
    /// Set once the client has logged in.
    pub account: Option<Account>,
    long: Option<Long>,
}

/// A long message that is on its way.
enum Long {
    Charged(Charge),
    /// The bytes that are yet to be passed on.
    Data(usize),
    /// The bytes that are yet to be dropped, and what then stands for the message.
    Refused(usize, Box<Received>),
}

pub struct Received {
    pub message: PgWireFrontendMessage,
    /// Set if the message could not be read, and is only of the right kind.
    pub refusal: Option<Error>,
    pub _charge: Option<Charge>,
}

impl From<PgWireFrontendMessage> for Received {
    fn from(message: PgWireFrontendMessage) -> Self {
        Self { message, refusal: None, _charge: None }
    }
}

impl Received {
    fn refused(tag: u8, refusal: Error) -> Self {
        let message = match tag {
            b'Q' => PgWireFrontendMessage::Query(Query::new(String::new())),
            _ => PgWireFrontendMessage::Parse(Parse::new(None, String::new(), Vec::new())),
        };
        Self { refusal: Some(refusal), ..message.into() }
    }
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
        Self { stream: Box::new(stream), input, output, context, account: None, long: None }
    }

    async fn fill(&mut self) -> Result<()> {
        if self.input.capacity() - self.input.len() < 4096 {
            self.input.reserve(if self.account.is_some() { BUFFER_BYTES } else { 4096 });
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
        let most = if self.account.is_some() { MAX_MESSAGE_BYTES } else { MAX_LOGIN_BYTES };
        if length > most {
            fail!(ProtocolViolation, "a message of {length} bytes is too long; the most is {most}");
        }
        Ok(Some(tag + length))
    }

    /// Nothing is lost if the future is dropped.
    pub async fn receive(&mut self) -> Result<Received> {
        loop {
            if let Some(received) = self.take()? {
                return Ok(received);
            }
            self.fill().await?;
        }
    }

    /// The next message or piece of data, if it has come.
    fn take(&mut self) -> Result<Option<Received>> {
        match self.long.take() {
            Some(Long::Data(left)) => Ok(self.take_data(left)),
            Some(Long::Refused(left, received)) => Ok(self.drop_refused(left, received)),
            Some(Long::Charged(charge)) => {
                if self.next_length()?.is_none_or(|length| length > self.input.len()) {
                    self.long = Some(Long::Charged(charge));
                    return Ok(None);
                }
                let received = self.take_whole()?;
                self.input = BytesMut::from(&self.input[..]);
                // A statement is charged for anew as it is parsed.
                let is_bind = |it: &Received| matches!(it.message, PgWireFrontendMessage::Bind(_));
                let _charge = Some(charge).filter(|_| received.as_ref().is_some_and(is_bind));
                Ok(received.map(|it| Received { _charge, ..it }))
            }
            None => match (self.next_length()?, &self.account) {
                (Some(length), Some(account)) if length > LONG_BYTES => {
                    self.long = Some(self.begin_long(length, account.clone()));
                    self.take()
                }
                _ => self.take_whole(),
            },
        }
    }

    fn begin_long(&mut self, length: usize, account: Account) -> Long {
        const HEADER_BYTES: usize = 5;
        let tag = self.input[0];
        if tag == b'd' {
            self.input.advance(HEADER_BYTES);
            return Long::Data(length - HEADER_BYTES);
        }
        // It is copied once as it is decoded.
        match account.charge(Purpose::Statement, 2 * length) {
            Ok(charge) => {
                self.input.reserve((length + BUFFER_BYTES).saturating_sub(self.input.len()));
                Long::Charged(charge)
            }
            Err(error) => Long::Refused(length, Received::refused(tag, error).into()),
        }
    }

    fn take_data(&mut self, left: usize) -> Option<Received> {
        let wanted = left.min(LONG_BYTES);
        if self.input.len() < wanted {
            self.input.reserve(wanted - self.input.len());
            self.long = Some(Long::Data(left));
            return None;
        }
        self.long = (wanted < left).then(|| Long::Data(left - wanted));
        let data = CopyData::new(self.input.split_to(wanted).freeze());
        Some(PgWireFrontendMessage::CopyData(data).into())
    }

    fn drop_refused(&mut self, left: usize, received: Box<Received>) -> Option<Received> {
        let dropped = left.min(self.input.len());
        self.input.advance(dropped);
        if dropped == left {
            return Some(*received);
        }
        self.long = Some(Long::Refused(left - dropped, received));
        None
    }

    fn take_whole(&mut self) -> Result<Option<Received>> {
        let length = self.next_length()?.filter(|&length| length <= self.input.len());
        length.map(|length| self.decode(length)).transpose()
    }

    /// Takes the next message, all of which has come. Those that hold a statement are read here,
    /// since pgwire goes through a text byte by byte, twice.
    fn decode(&mut self, length: usize) -> Result<Received> {
        let too_short = || SqlState::ProtocolViolation.error("a message is too short");
        let tag = self.input[0];
        if self.account.is_none() || !matches!(tag, b'Q' | b'P') {
            let message = PgWireFrontendMessage::decode(&mut self.input, &self.context)?;
            return message.map(Received::from).ok_or_else(too_short);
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
        let refusal = || SqlState::CharacterNotInRepertoire.error("the statement is not UTF-8");
        Ok(if is_utf8 { message.into() } else { Received::refused(tag, refusal()) })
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

    /// Sends the error that ends the connection. To close with input unread would reset it, and a
    /// client that is still sending a message would learn of nothing else.
    pub async fn end_with(mut self, error: &Error) {
        let farewell = async {
            self.send_error("FATAL", error, "")?;
            self.flush().await?;
            if self.account.is_some() && error.state == SqlState::ProtocolViolation {
                self.stream.shutdown().await?;
                tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await?;
            }
            Ok::<_, Error>(())
        };
        _ = tokio::time::timeout(FAREWELL, farewell).await;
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
