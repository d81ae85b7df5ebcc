//! `BACKUP TO`, the one statement that names a place outside the database.

use arrow::array::RecordBatch;
use dendro_storage::Backup;
use futures::StreamExt;

use super::reply::integers;
use super::{Call, Reply, Rows, Session};
use crate::error::{Result, fail};
use crate::store::StoreUrl;

fn report(Backup { files, bytes, copied_files, copied_bytes }: Backup) -> Result<RecordBatch> {
    let names = ["files", "bytes", "copied files", "copied bytes"];
    let counts = [files, bytes, copied_files, copied_bytes].map(|count| integers([count as i64]));
    Ok(RecordBatch::try_from_iter(names.into_iter().zip(counts))?)
}

impl Session {
    /// It runs as its row is read, so it is listed and cancelled like a query.
    pub(super) async fn back_up(&mut self, url: &str, call: &Call<'_>) -> Result<Reply> {
        let (url, engine) = (url.parse::<StoreUrl>()?, self.database.engine.clone());
        if matches!(&url, StoreUrl::Directory(path) if path.is_relative()) {
            fail!(
                InvalidParameterValue,
                "a backup goes to s3://bucket/prefix or file:///directory"
            );
        }
        engine.check_owner()?;
        if call.bindings.is_bound() {
            self.settle().await?;
        }
        let backup = futures::stream::once(async move {
            let backup = engine.back_up(&*url.open()?).await?;
            let Backup { files, copied_files, copied_bytes, .. } = backup;
            tracing::info!(to = %url, files, copied_files, copied_bytes, "backup");
            report(backup)
        });
        let rows = Rows::new(&report(Backup::default())?.schema(), backup.boxed());
        Ok(Reply::Rows(self.database.activity.track(rows, call)))
    }
}
