//! Collects points by device, sends them in batches, and counts what each commit has stored.

use std::sync::Arc;

use dendro::shared::Block;
use dendro_storage::{DataType, Path, Precision, Timestamp};
use foldhash::HashMap;

use super::catalog::Catalog;
use super::fault::{Checked, Kind};
use super::uplink::Uplink;
use crate::client::Result;
use crate::client::moment::Moment;
use crate::client::tally::{Tally, some};

const BATCH_BYTES: usize = 16 << 20;
/// About what a block takes for each series, beside its values.
const SERIES_BYTES: usize = 32;

/// What is to be said about the file that is being read.
#[derive(Default)]
pub struct Notes {
    /// What a dry run shows.
    pub found: Vec<String>,
    pub warnings: Vec<String>,
}

/// A first and a last time.
#[derive(Clone, Copy)]
struct Span(Timestamp, Timestamp);

impl Span {
    /// That of a column's values, and how many different times they have.
    fn of(block: &Block, column: usize, is_rising: bool) -> Option<(Self, usize)> {
        let runs = || block.times_of(column);
        if is_rising {
            let span = Self(*runs().next()?.first()?, *runs().last()?.last()?);
            return Some((span, runs().map(<[_]>::len).sum()));
        }
        let mut times: Vec<_> = runs().flatten().copied().collect();
        times.sort_unstable();
        times.dedup();
        Some((Self(*times.first()?, *times.last()?), times.len()))
    }

    fn with(self, other: Option<Self>) -> Self {
        other.map_or(self, |other| Self(self.0.min(other.0), self.1.max(other.1)))
    }

    fn meets(self, other: Option<Self>) -> bool {
        other.is_some_and(|other| self.0 <= other.1 && other.0 <= self.1)
    }
}

pub struct Series {
    pub name: Arc<str>,
    pub data_type: DataType,
    /// Whether the type is the server's, and not a file's proposal.
    pub exists: bool,
    /// Whether this file has given it a type.
    is_bound: bool,
    /// The times that this file has given it so far, and those that the earlier files have.
    written: Option<Span>,
    stored: Option<Span>,
}

pub struct Device {
    pub path: Path,
    pub aligned: bool,
    pub series: Vec<Series>,
    by_name: HashMap<Arc<str>, usize>,
    pub block: Block,
    /// The time of its last row in this file, as the file gives it and as the server will.
    pub last: Option<(Moment, Timestamp)>,
    is_in_file: bool,
    is_in_batch: bool,
}

#[derive(Default)]
struct FileState {
    tally: Tally,
    devices: Vec<usize>,
    /// How many points have been replaced by others of their batch.
    overwritten: usize,
    /// The first series whose points may have replaced some of an earlier batch or file.
    revisited: Option<Path>,
    has_cut_times: bool,
    has_twins: bool,
}

pub struct Sink {
    catalog: Catalog,
    /// None in a dry run.
    uplink: Option<Uplink>,
    pub devices: Vec<Device>,
    by_path: HashMap<Path, usize>,
    /// The devices with rows in this batch, and in the one before.
    batch: Vec<usize>,
    last_batch: Vec<usize>,
    batch_bytes: usize,
    file: FileState,
    pub notes: Notes,
    pub total: Tally,
    /// Whether the files are meant to replace each other's points, so that it needs no warning.
    pub expects_repeats: bool,
}

impl Device {
    fn find_or_add(&mut self, name: &str, data_type: DataType, exists: bool) -> usize {
        if let Some(&known) = self.by_name.get(name) {
            return known;
        }
        let (name, index) = (Arc::<str>::from(name), self.series.len());
        self.by_name.insert(name.clone(), index);
        let (is_bound, written, stored) = Default::default();
        self.series.push(Series { name, data_type, exists, is_bound, written, stored });
        index
    }
}

impl Sink {
    pub fn new(catalog: Catalog, uplink: Option<Uplink>) -> Self {
        let (devices, by_path, batch, last_batch, batch_bytes, file, notes, total) =
            Default::default();
        Self {
            catalog,
            uplink,
            devices,
            by_path,
            batch,
            last_batch,
            batch_bytes,
            file,
            notes,
            total,
            expects_repeats: false,
        }
    }

    pub fn is_dry_run(&self) -> bool {
        self.uplink.is_none()
    }

    pub fn precision(&self) -> Precision {
        self.catalog.precision
    }

    /// The index of a device.
    pub fn device(&mut self, path: &Path) -> Result<usize> {
        if !self.by_path.contains_key(path) {
            let (aligned, series, by_name, block, last, is_in_file, is_in_batch) =
                Default::default();
            let mut device = Device {
                path: path.clone(),
                aligned,
                series,
                by_name,
                block,
                last,
                is_in_file,
                is_in_batch,
            };
            for (name, data_type) in self.catalog.series_of(path)? {
                device.find_or_add(&name, data_type, true);
            }
            self.by_path.insert(path.clone(), self.devices.len());
            self.devices.push(device);
        }
        let index = self.by_path[path];
        if !std::mem::replace(&mut self.devices[index].is_in_file, true) {
            self.file.devices.push(index);
        }
        Ok(index)
    }

    /// A series' column in its device's block, and its type. A new series gets the one that is proposed.
    pub fn series(&mut self, device: usize, name: &str, proposed: DataType) -> (usize, DataType) {
        let device = &mut self.devices[device];
        let column = device.find_or_add(name, proposed, false);
        let series = &mut device.series[column];
        if !std::mem::replace(&mut series.is_bound, true) && !series.exists {
            series.data_type = proposed;
        }
        device.block.widen(column + 1);
        (column, series.data_type)
    }

    /// Warns, once in a file, of a new series whose name differs from an existing one's only in case.
    pub fn warn_of_twin(&mut self, device: usize, column: usize) {
        let Device { path, series, .. } = &self.devices[device];
        let new = &series[column];
        if !new.exists
            && !self.file.has_twins
            && let Some(twin) = series
                .iter()
                .take_while(|it| it.exists)
                .find(|it| it.name.eq_ignore_ascii_case(&new.name))
        {
            self.file.has_twins = true;
            let (new, twin) = (path.child(&new.name), Path::quote(&twin.name));
            self.notes
                .warnings
                .push(format!("{new} is a new series beside {twin}: names keep their case"));
        }
    }

    /// The time as the server counts it.
    #[inline]
    pub fn ticks(&mut self, time: Moment) -> Checked<Timestamp> {
        let precision = self.catalog.precision;
        let mut ticks = i128::from(time.seconds) * i128::from(precision.ticks_per_second());
        if time.nanos > 0 {
            let unit = precision.nanos_per_tick() as u32;
            self.file.has_cut_times |= !time.nanos.is_multiple_of(unit);
            ticks += i128::from(time.nanos / unit);
        }
        Timestamp::try_from(ticks).map_err(|_| {
            Kind::Bad.because(format!("the time is out of range at precision {precision}"))
        })
    }

    /// Comes after the values of a device's row have gone into its block, where they took about `bytes`.
    #[inline]
    pub fn end_row(
        &mut self,
        index: usize,
        time: (Moment, Timestamp),
        bytes: usize,
    ) -> Checked<()> {
        let device = &mut self.devices[index];
        if let Some(last) = device.last.replace(time)
            && last.1 == time.1
            && last.0 != time.0
            && device.block.shared_columns() > 0
        {
            return Err(Kind::Fatal.because(format!(
                "two times of {} are the same at the server's precision ({}), so a point would be lost. \
                 Import into a server that was first started with a finer --time-precision",
                device.path, self.catalog.precision
            )));
        }
        if !std::mem::replace(&mut device.is_in_batch, true) {
            self.batch.push(index);
            self.batch_bytes += device.series.len() * SERIES_BYTES;
        }
        self.batch_bytes += bytes + size_of::<Timestamp>();
        Ok(())
    }

    /// Comes between rows.
    #[inline]
    pub fn send_if_full(&mut self) -> Result<()> {
        if self.batch_bytes < BATCH_BYTES { Ok(()) } else { self.send() }
    }

    fn send(&mut self) -> Result<()> {
        // A file may never come back to a device, so its buffers are kept for one batch only.
        for index in self.last_batch.drain(..) {
            let device = &mut self.devices[index];
            if !device.is_in_batch {
                device.block = Block::default();
                device.block.widen(device.series.len());
            }
        }
        let mut blocks = Vec::with_capacity(std::mem::take(&mut self.batch_bytes) * 9 / 8);
        let moment = |ticks| Moment::of_ticks(ticks, self.catalog.precision.ticks_per_second());
        for &index in &self.batch {
            let Device { path, aligned, series, block, is_in_batch, .. } = &mut self.devices[index];
            let is_rising = block.times().is_sorted_by(|earlier, later| earlier < later);
            for (column, (series, count)) in series.iter_mut().zip(block.counts()).enumerate() {
                let Some((span, distinct)) = Span::of(block, column, is_rising) else { continue };
                if span.meets(series.written) || span.meets(series.stored) {
                    self.file.revisited.get_or_insert_with(|| path.child(&series.name));
                }
                series.written = Some(span.with(series.written));
                self.file.overwritten += count - distinct;
                self.file.tally.points += distinct;
                self.file.tally.cover((moment(span.0), moment(span.1)));
            }
            block.write(
                path,
                *aligned,
                series.iter().map(|it| (&*it.name, it.data_type)),
                &mut blocks,
            );
            *is_in_batch = false;
        }
        std::mem::swap(&mut self.batch, &mut self.last_batch);
        match &mut self.uplink {
            Some(uplink) if !blocks.is_empty() => uplink.send(blocks),
            _ => Ok(()),
        }
    }

    pub fn commit(&mut self) -> Result<()> {
        self.send()?;
        self.uplink.as_mut().map_or(Ok(()), |uplink| uplink.end("COMMIT"))?;
        let file = self.close_file(true);
        self.total.points += file.tally.points;
        file.tally.range.into_iter().for_each(|range| self.total.cover(range));
        let repeats = match (file.overwritten, file.revisited) {
            (0, None) => None,
            (0, Some(series)) => Some(format!(
                "times of {series} lie among those of earlier rows or files, and of two points at one time \
                 the later is kept. If they are different devices', see --device and --device-column"
            )),
            (count, _) => Some(format!(
                "{} gave way to a later row with the same time. If a column tells such rows apart, name \
                 it with --device-column",
                some(count, "point")
            )),
        };
        self.notes.warnings.extend(repeats.filter(|_| !self.expects_repeats));
        if file.tally.points == 0 {
            self.notes.warnings.push("the file gave no points".into());
        }
        if file.has_cut_times {
            let precision = self.precision();
            self.notes
                .warnings
                .push(format!("times were cut to the server's precision ({precision})"));
        }
        Ok(())
    }

    /// Forgets the file, so that it can be read again.
    pub fn roll_back(&mut self) -> Result<()> {
        self.close_file(false);
        self.notes = Notes::default();
        self.uplink.as_mut().map_or(Ok(()), |uplink| uplink.end("ROLLBACK"))
    }

    fn close_file(&mut self, is_stored: bool) -> FileState {
        let file = std::mem::take(&mut self.file);
        (self.batch, self.last_batch, self.batch_bytes) = Default::default();
        for &index in &file.devices {
            let device = &mut self.devices[index];
            (device.block, device.last, device.is_in_file, device.is_in_batch) = Default::default();
            for series in &mut device.series {
                series.is_bound = false;
                if let Some(written) = series.written.take().filter(|_| is_stored) {
                    self.total.series += usize::from(series.stored.is_none());
                    (series.exists, series.stored) = (true, Some(written.with(series.stored)));
                }
            }
        }
        file
    }
}
