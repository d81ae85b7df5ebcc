//! The `COPY` sub-protocol.

use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::copy::{CopyData, CopyDone, CopyInResponse, CopyOutResponse};

use super::connection::Connection;
use super::encoder::Encoder;
use super::ipc::{END_OF_STREAM, Ipc};
use super::lines::Lines;
use super::pump::Pump;
use crate::error::{Result, excerpt, fail};
use crate::session::Rows;
use crate::transfer::{BINARY_HEADER, Format, Loader};

/// The bytes of a message's type and length.
const ENVELOPE_BYTES: usize = 5;
const BINARY_TRAILER: &[u8] = &[0xff, 0xff];

fn column_count(width: usize) -> Result<i16> {
    let Ok(count) = i16::try_from(width) else {
        fail!(TooManyColumns, "COPY takes at most {} columns", i16::MAX);
    };
    Ok(count)
}

impl Connection<'_> {
    /// Sends all the rows. Returns the command tag.
    pub async fn copy_out(&mut self, rows: Rows, format: Format) -> Result<String> {
        if matches!(format, Format::Blocks) {
            fail!(FeatureNotSupported, "FORMAT blocks is for COPY FROM");
        }
        let (width, binary) = (rows.columns.len(), !matches!(format, Format::Lines { .. }));
        self.socket.send(CopyOutResponse::new(
            binary.into(),
            column_count(width)?,
            vec![binary.into(); width],
        ))?;
        if matches!(format, Format::Arrow) {
            return self.copy_out_batches(rows).await;
        }
        let mut lines = None;
        if let Format::Lines { syntax, header } = format {
            let lines = lines.insert(Lines::new(syntax));
            if header {
                self.send_data(&[&lines.header(rows.columns.iter().map(|it| &*it.name))])?;
            }
        }
        let mut pump = Pump::start(rows, Encoder::for_copy(lines, self.session.settings()));
        // Drivers expect the binary header in one message with what follows it, as PostgreSQL sends it.
        let mut preface = BINARY_HEADER;
        if binary && self.refill(&mut pump).await? {
            self.send_data(&[std::mem::take(&mut preface), &pump.take(1).0[ENVELOPE_BYTES..]])?;
        }
        let count = usize::from(preface.is_empty()) + self.stream(&mut pump, usize::MAX).await?;
        if binary {
            self.send_data(&[preface, BINARY_TRAILER])?;
        }
        self.socket.send(CopyDone::new())?;
        Ok(format!("COPY {count}"))
    }

    async fn copy_out_batches(&mut self, rows: Rows) -> Result<String> {
        let mut ipc = Ipc::new(&rows.columns)?;
        self.socket.send_bytes(&ipc.take_messages()).await?;
        let count = self.stream(&mut Pump::of_batches(rows, ipc), usize::MAX).await?;
        self.send_data(&[END_OF_STREAM])?;
        self.socket.send(CopyDone::new())?;
        Ok(format!("COPY {count}"))
    }

    fn send_data(&mut self, parts: &[&[u8]]) -> Result<()> {
        self.socket.send(CopyData::new(parts.concat().into()))
    }

    /// Takes the client's data to its end. Returns the command tag.
    pub async fn copy_in(&mut self, mut loader: Loader) -> Result<String> {
        let (width, binary) = (loader.width(), loader.is_binary());
        self.socket.send(CopyInResponse::new(
            binary.into(),
            column_count(width)?,
            vec![binary.into(); width],
        ))?;
        self.socket.flush().await?;
        loop {
            let received = tokio::select! {
                received = self.socket.receive() => received?,
                error = self.watchdog.barks() => return Err(error),
            };
            match received.message {
                Frontend::CopyData(data) => self.session.feed_copy(&mut loader, &data.data).await?,
                Frontend::CopyDone(_) => return self.session.finish_copy(loader),
                Frontend::CopyFail(fail) => {
                    fail!(QueryCanceled, "COPY from stdin failed: {}", excerpt(&fail.message))
                }
                // Drivers send these after every Execute, before they know that it starts a COPY.
                Frontend::Flush(_) | Frontend::Sync(_) => {}
                _ => fail!(ProtocolViolation, "only data may be sent during COPY from stdin"),
            }
        }
    }
}
