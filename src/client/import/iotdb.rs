//! Loads IoTDB's own files, from the one that every other overrides to the one that overrides all.

use std::borrow::Cow;
use std::path::PathBuf;

use dendro_storage::{DataType, Path, Value};
use dendro_tsfile::{Page, Problem, Series, TsFile, Values};

use super::Import;
use super::columns::{check_names, given_device};
use super::fault::{Checked, Kind};
use super::options::Options;
use super::table::{Cell, SHOWN_ROWS};
use super::times::{TimeFormat, likely_unit};
use super::values::{convert, text_cell};
use crate::client::Result;
use crate::client::moment::Moment;

pub fn load_all(import: &mut Import, paths: &[PathBuf], options: &Options) -> Result<()> {
    let mut paths = paths.to_vec();
    dendro_tsfile::sort_by_precedence(&mut paths);
    // A missing file could let an overwritten point stand, so all are looked at before any is stored.
    let (mut problems, mut units) = (Vec::new(), std::collections::BTreeSet::new());
    let mut counts = vec![0; paths.len()];
    for (path, count) in paths.iter().zip(&mut counts) {
        let see = |series: &Series| {
            *count += series.count();
            units.insert(likely_unit(series.first_time() as f64));
            Ok::<_, dendro_tsfile::Error>(())
        };
        let outcome = TsFile::open(path, options.reach).and_then(|file| file.each_series(see));
        problems.extend(outcome.err().map(|error| match error.problem {
            Problem::OpenReach(_) => format!("{error}: give --iotdb-version"),
            _ => error.to_string(),
        }));
    }
    if !problems.is_empty() {
        return Err(format!("{}\nNothing was stored.", problems.join("\n")).into());
    }
    // The files do not record their unit. IoTDB has none coarser than milliseconds.
    let likely: Vec<_> = units.into_iter().flatten().filter(|&unit| unit > 1).collect();
    let per_second = match (&options.time_format, &likely[..]) {
        (Some(TimeFormat::Epoch(unit)), _) | (_, [unit]) => *unit,
        (_, []) => import.sink.precision().ticks_per_second(),
        _ => {
            return Err(
                "the TsFiles' times do not tell their unit: give --time-format ms, us or ns".into(),
            );
        }
    };
    for (path, count) in paths.iter().zip(counts) {
        let length = path.metadata()?.len();
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let parent = given_device(options, &stem)?.unwrap_or_else(Path::root);
        import.file(&path.display().to_string(), length, |import| {
            let file = TsFile::open(path, options.reach)?;
            let unit = TimeFormat::Epoch(per_second);
            import
                .sink
                .notes
                .found
                .push(format!("TsFile version {}, with times in {unit}", file.version()));
            let mut loader = Loader { import, options, parent, per_second, shown: 0 };
            file.each_series(|series| {
                loader
                    .import
                    .progress
                    .inc((series.count() as f64 / count as f64 * length as f64) as u64);
                loader.series(&file, series)
            })
        })?;
    }
    Ok(())
}

struct Loader<'a> {
    import: &'a mut Import,
    options: &'a Options,
    /// Where devices go that do not start with `root`.
    parent: Path,
    per_second: i64,
    shown: usize,
}

impl Loader<'_> {
    fn series(&mut self, file: &TsFile, series: &Series) -> Result<()> {
        let nodes: Vec<String> = match series.device.split_first() {
            Some((root, below)) if root == "root" => below.to_vec(),
            _ => self.parent.names().map(Into::into).chain(series.device.iter().cloned()).collect(),
        };
        let path = Path::new(&nodes);
        let name = path.child(&series.name);
        check_names(nodes.iter().chain([&series.name]))
            .map_err(|problem| format!("{name}: {problem}"))?;
        let device = self.import.sink.device(&path)?;
        self.import.sink.devices[device].aligned |= series.is_aligned;
        file.each_page(series, |page| self.page(device, series, &name, page))
    }

    fn page(&mut self, device: usize, series: &Series, name: &Path, page: Page) -> Result<()> {
        let own = match page.values {
            Values::Boolean(_) => DataType::Boolean,
            Values::Int32(_) => DataType::Int32,
            Values::Int64(_) => DataType::Int64,
            Values::Float(_) => DataType::Float,
            Values::Double(_) => DataType::Double,
            Values::Text(_) | Values::Blob(_) | Values::Date(_) => DataType::Text,
        };
        let (column, data_type) = self.import.sink.series(device, &series.name, own);
        for (index, &ticks) in page.times.iter().enumerate() {
            let time = Moment::of_ticks(ticks, self.per_second);
            let mut add = || {
                let cell = convert(self.cell(&page.values, index)?, data_type)?;
                let sink = &mut self.import.sink;
                if sink.is_dry_run() && index == 0 && self.shown < SHOWN_ROWS {
                    let time = time.show(self.import.zone);
                    sink.notes
                        .found
                        .push(format!("point: {time} {name}={} ({data_type})", cell.show()));
                    self.shown += 1;
                }
                let ticks = sink.ticks(time)?;
                let block = &mut sink.devices[device].block;
                block.start_row(ticks);
                let bytes = cell.put(block, column);
                sink.end_row(device, (time, ticks), bytes)
            };
            add().map_err(|fault| format!("{name} at {ticks}: {}", fault.message))?;
            self.import.sink.send_if_full()?;
        }
        Ok(())
    }

    fn cell<'v>(&self, values: &Values<'v>, index: usize) -> Checked<Cell<'v>> {
        let text: Cow<str> = match values {
            Values::Boolean(values) => return Ok(Cell::Value(Value::Boolean(values[index]))),
            Values::Int32(values) => return Ok(Cell::Value(values[index].into())),
            Values::Int64(values) => return Ok(Cell::Value(values[index].into())),
            Values::Float(values) => return Ok(Cell::Value(values[index].into())),
            Values::Double(values) => return Ok(Cell::Value(values[index].into())),
            Values::Date(dates) => {
                let date = dates[index];
                format!("{:04}-{:02}-{:02}", date / 10_000, date / 100 % 100, date % 100).into()
            }
            Values::Blob(blobs) => {
                let digits = blobs[index].iter().map(|byte| format!("{byte:02x}"));
                format!("0x{}", digits.collect::<String>()).into()
            }
            Values::Text(texts) => {
                let encoding = self.options.encoding.unwrap_or(encoding_rs::UTF_8);
                let text =
                    encoding.decode_without_bom_handling_and_without_replacement(texts[index]);
                text.ok_or_else(|| {
                    Kind::Bad
                        .because(format!("the text is not {}; see --encoding", encoding.name()))
                })?
            }
        };
        text_cell(text)
    }
}
