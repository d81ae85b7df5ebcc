//! The `COPY` sub-protocol.

use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::copy::CopyInResponse;

use super::connection::Connection;
use crate::error::{Result, excerpt, fail};
use crate::transfer::Loader;

impl Connection<'_> {
    /// Takes the client's data to its end. Returns the command tag.
    pub async fn copy_in(&mut self, mut loader: Loader) -> Result<String> {
        let Ok(width) = i16::try_from(loader.width()) else {
            fail!(TooManyColumns, "COPY takes at most {} columns", i16::MAX);
        };
        self.socket.send(CopyInResponse::new(0, width, vec![0; loader.width()]))?;
        self.socket.flush().await?;
        loop {
            let received = tokio::select! {
                received = self.socket.receive() => received?,
                error = self.watchdog.barks() => return Err(error),
            };
            match received.message {
                Frontend::CopyData(data) => loader.feed(&data.data)?,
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
