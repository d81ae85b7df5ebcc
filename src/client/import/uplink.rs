//! A file's transaction. One batch is on its way to the server while the next is being read.

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use futures::SinkExt;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio_postgres::Client;

use crate::client::Result;

const MESSAGE_BYTES: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
#[error(
    "the commit was not answered, so the file is stored whole or not at all; importing it again does no harm"
)]
pub struct Uncertain(#[source] tokio_postgres::Error);

pub struct Uplink {
    client: Arc<Client>,
    is_open: bool,
    sending: Option<JoinHandle<Result<()>>>,
}

async fn copy(client: Arc<Client>, begins: bool, mut blocks: Bytes) -> Result<()> {
    if begins {
        client.batch_execute("BEGIN").await?;
    }
    let mut sink = pin!(client.copy_in("COPY root FROM STDIN (FORMAT blocks)").await?);
    while !blocks.is_empty() {
        sink.send(blocks.split_to(MESSAGE_BYTES.min(blocks.len()))).await?;
    }
    sink.finish().await?;
    Ok(())
}

impl Uplink {
    pub fn new(client: Client) -> Self {
        Self { client: Arc::new(client), is_open: false, sending: None }
    }

    fn wait(&mut self) -> Result<()> {
        self.sending.take().map_or(Ok(()), |task| Handle::current().block_on(task)?)
    }

    pub fn send(&mut self, blocks: Vec<u8>) -> Result<()> {
        self.wait()?;
        let begins = !std::mem::replace(&mut self.is_open, true);
        self.sending = Some(tokio::spawn(copy(self.client.clone(), begins, blocks.into())));
        Ok(())
    }

    /// `COMMIT` or `ROLLBACK`.
    pub fn end(&mut self, statement: &str) -> Result<()> {
        self.wait()?;
        if !std::mem::take(&mut self.is_open) {
            return Ok(());
        }
        match Handle::current().block_on(self.client.batch_execute(statement)) {
            Err(error) if error.code().is_none() && statement == "COMMIT" => {
                Err(Uncertain(error).into())
            }
            outcome => Ok(outcome?),
        }
    }
}
