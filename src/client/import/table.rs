//! Leads the cells of a CSV or Parquet row to their series. A row goes in whole or not at all.

use std::borrow::Cow;

use dendro::shared::Zone;
use dendro_storage::{DataType, Path, Timestamp, Value};
use foldhash::HashMap;

use super::columns::Columns;
use super::fault::{Checked, Kind};
use super::sink::Sink;
use super::times::{Repeated, When};
use crate::client::moment::Moment;
use crate::client::{Result, explain};

/// How many rows a dry run shows.
pub const SHOWN_ROWS: usize = 5;

pub enum Cell<'a> {
    Null,
    /// Of the series' type.
    Value(Value),
    Text(Cow<'a, str>),
}

impl Cell<'_> {
    /// Adds it to the last row of a block. Returns about how many bytes that takes.
    #[inline(always)]
    pub fn put(&self, block: &mut dendro::shared::Block, column: usize) -> usize {
        match self {
            Self::Null => return 0,
            Self::Value(value) => block.push(column, value),
            Self::Text(text) => block.push_text(column, text),
        }
        8 + if let Self::Text(text) = self { text.len() } else { 0 }
    }

    pub fn show(&self) -> String {
        match self {
            Self::Null => "NULL".into(),
            Self::Value(value) => super::values::constant(value).to_string(),
            Self::Text(text) => format!("{text:?}"),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Lane {
    /// Its place among the file's measurements, and among its fields.
    pub index: usize,
    pub field: usize,
    pub data_type: DataType,
    /// Its place in the device's block.
    column: usize,
}

/// The cells of a row that go to one device.
struct Route {
    device: usize,
    lanes: Vec<Lane>,
    /// The last row's time, and how many bytes it added.
    added: ((Moment, Timestamp), usize),
}

pub struct Table<'a> {
    columns: &'a Columns,
    /// The type of each measurement's new series.
    types: Vec<DataType>,
    /// First those that every row takes, and then one for each text of the device column.
    routes: Vec<Route>,
    common: usize,
    by_text: HashMap<Box<str>, usize>,
    repeated: Option<Repeated>,
    zone: Zone,
    /// How many rows are still to be shown.
    to_show: usize,
}

impl<'a> Table<'a> {
    pub fn new(
        columns: &'a Columns,
        types: Vec<DataType>,
        repeated: Option<Repeated>,
        zone: Zone,
        sink: &mut Sink,
    ) -> Result<Self> {
        let to_show = if sink.is_dry_run() { SHOWN_ROWS } else { 0 };
        let (routes, by_text) = Default::default();
        let mut table =
            Self { columns, types, routes, common: 0, by_text, repeated, zone, to_show };
        let mut by_device = std::collections::BTreeMap::<_, Vec<_>>::new();
        for (index, measurement) in columns.measurements.iter().enumerate() {
            measurement
                .device
                .iter()
                .for_each(|path| by_device.entry(path).or_default().push(index));
        }
        for (path, indices) in by_device {
            table.add_route(path, indices, sink)?;
        }
        table.common = table.routes.len();
        sink.notes.warnings.extend(columns.warnings.iter().cloned());
        sink.notes
            .found
            .extend(columns.device.map(|it| format!("device: column {}", columns.names[it])));
        Ok(table)
    }

    fn add_route(&mut self, path: &Path, indices: Vec<usize>, sink: &mut Sink) -> Result<()> {
        let (device, mut lanes) = (sink.device(path)?, Vec::new());
        for index in indices {
            let measurement = &self.columns.measurements[index];
            let (column, data_type) = sink.series(device, &measurement.name, self.types[index]);
            lanes.push(Lane { index, field: measurement.field, data_type, column });
            sink.warn_of_twin(device, column);
            if self.to_show > 0 {
                let age = if sink.devices[device].series[column].exists { "exists" } else { "new" };
                sink.notes
                    .found
                    .push(format!("series: {} {data_type} ({age})", path.child(&measurement.name)));
            }
        }
        self.routes.push(Route { device, lanes, added: Default::default() });
        Ok(())
    }

    #[cold]
    fn learn_device(&mut self, text: &str, sink: &mut Sink) -> Checked<usize> {
        let columns = self.columns;
        let is_lacking_flag =
            columns.parent.is_none() && self.by_text.is_empty() && !text.is_empty();
        let kind = if is_lacking_flag { Kind::Fatal } else { Kind::Bad };
        let path = columns.device_of(text).map_err(|problem| kind.because(problem))?;
        let own =
            (0..columns.measurements.len()).filter(|&it| columns.measurements[it].device.is_none());
        self.add_route(&path, own.collect(), sink)
            .map_err(|it| Kind::Fatal.because(explain(&*it, "", 0)))?;
        self.by_text.insert(text.into(), self.routes.len() - 1);
        Ok(self.routes.len() - 1)
    }

    /// `device` is the text of the device column, if there is one.
    #[inline]
    pub fn add_row<'c>(
        &mut self,
        when: When,
        device: Option<&str>,
        cell: impl Fn(Lane) -> Checked<Cell<'c>>,
        sink: &mut Sink,
    ) -> Checked<()> {
        let own = match device.zip(self.columns.device) {
            Some((text, field)) => Some(match self.by_text.get(text) {
                Some(&known) => known,
                None => self.learn_device(text, sink).map_err(|fault| fault.at(field))?,
            }),
            None => None,
        };
        let routes = (0..self.common).chain(own);
        for index in routes.clone() {
            if let Err(fault) = self.fill(index, when, &cell, sink) {
                let filled = routes.take_while(|&it| it != index).map(|it| &self.routes[it]);
                filled
                    .filter(|it| it.added.1 > 0)
                    .for_each(|it| sink.devices[it.device].block.undo_row());
                return Err(fault);
            }
        }
        for route in routes.map(|it| &self.routes[it]).filter(|it| it.added.1 > 0) {
            sink.end_row(route.device, route.added.0, route.added.1)?;
            if self.to_show > 0 {
                self.show(route, &cell, sink);
            }
        }
        self.to_show = self.to_show.saturating_sub(1);
        Ok(())
    }

    /// Adds a row to one device's block, unless it is bad or has no value.
    #[inline(always)]
    fn fill<'c>(
        &mut self,
        index: usize,
        when: When,
        cell: &impl Fn(Lane) -> Checked<Cell<'c>>,
        sink: &mut Sink,
    ) -> Checked<()> {
        let (route, time_field) = (&mut self.routes[index], self.columns.time);
        let last = sink.devices[route.device].last.map(|it| it.0);
        let time =
            when.settle(self.repeated, last, self.zone).map_err(|fault| fault.at(time_field))?;
        let ticks = sink.ticks(time).map_err(|fault| fault.at(time_field))?;
        let (block, mut bytes) = (&mut sink.devices[route.device].block, 0);
        block.start_row(ticks);
        for &lane in &route.lanes {
            match cell(lane) {
                Ok(cell) => bytes += cell.put(block, lane.column),
                Err(fault) => {
                    block.undo_row();
                    return Err(fault.at(lane.field));
                }
            }
        }
        if bytes == 0 {
            block.undo_row();
        }
        route.added = ((time, ticks), bytes);
        Ok(())
    }

    #[cold]
    fn show<'c>(&self, route: &Route, cell: &dyn Fn(Lane) -> Checked<Cell<'c>>, sink: &mut Sink) {
        let mut line =
            format!("row: {} {}", route.added.0.0.show(self.zone), sink.devices[route.device].path);
        for &lane in &route.lanes {
            let name = Path::quote(&self.columns.measurements[lane.index].name);
            line.extend(cell(lane).map(|cell| format!(" {name}={}", cell.show())));
        }
        sink.notes.found.push(line);
    }
}
