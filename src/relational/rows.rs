//! The rows of a table: one device after another, by the bytes of their paths, each in time order.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use arrow::compute::{cast, interleave};
use arrow::datatypes::{DataType as ArrowType, SchemaRef};
use dendro_storage::{DataType, Order, Timestamp, Value};
use futures::{StreamExt, TryStreamExt};

use super::provider::Outermost;
use crate::error::Result;
use crate::exec::{Batches, RowColumn, RowScan, Scan, Selection, batch, morsels, time_array};

#[derive(Debug)]
pub struct TableRows {
    /// With `outermost`, it reads one device at a time, so that each has its limit to itself.
    rows: Arc<RowScan>,
    outermost: Option<Outermost>,
    /// Whether each device gives one row, which the index can answer.
    is_leading: bool,
}

impl TableRows {
    pub(super) fn new(mut rows: RowScan, outermost: Option<Outermost>) -> Self {
        if let Some(Outermost::Rows(count)) = outermost {
            rows.limit = Some(count);
        }
        let is_leading = matches!(outermost, Some(Outermost::Rows(1) | Outermost::Points))
            && rows.selection.sources.iter().all(|source| source.filter.is_none());
        Self { rows: Arc::new(rows), outermost, is_leading }
    }

    /// The scan that it is, unless it reads only one end of each device.
    pub fn all(&self) -> Option<Arc<RowScan>> {
        self.outermost.is_none().then(|| self.rows.clone())
    }

    /// A row for each of the sources that has any.
    async fn leading(self: Arc<Self>, sources: Range<usize>) -> Result<RecordBatch> {
        let RowScan { selection, columns, schema, .. } = &*self.rows;
        let Selection { snapshot, times, order, .. } = selection;
        let sources = &selection.sources[sources];
        let series: Vec<_> = sources.iter().flat_map(|it| &it.lanes).map(|it| &it.series).collect();
        let points = snapshot.reader().leading_each(&series, times, *order).await?;

        let (mut rows, mut rest) = (Vec::with_capacity(sources.len()), &points[..]);
        for source in sources {
            let own: &[Option<(Timestamp, Value)>];
            (own, rest) = rest.split_at(source.lanes.len());
            let time = own.iter().flatten().map(|point| point.0).min_by_key(|&it| order.key(it));
            rows.extend(time.map(|time| (source, time, own)));
        }
        let is_any_time = self.outermost == Some(Outermost::Points);
        let array = |column: &RowColumn, shown: &ArrowType| match *column {
            RowColumn::Target(target) => {
                let values = rows.iter().map(|(source, time, own)| {
                    let (at, value) = own[source.lane_to(target)?].as_ref()?;
                    (is_any_time || at == time).then_some(value)
                });
                array_of(&values.collect::<Vec<_>>(), shown)
            }
            RowColumn::Time => Ok(time_array(rows.iter().map(|row| row.1).collect(), None, shown)),
            _ => {
                let devices = rows.iter().map(|row| row.0.device.as_str());
                Ok(Arc::new(StringViewArray::from_iter_values(devices)) as ArrayRef)
            }
        };
        let arrays = columns.iter().zip(schema.fields()).map(|(it, to)| array(it, to.data_type()));
        batch(schema, arrays.collect::<Result<_>>()?, rows.len())
    }

    /// No more than `count` rows of one source. A scan with a filter may overshoot its limit.
    fn first_rows(&self, source: usize, mut count: usize) -> Batches {
        let batches = self.rows.clone().read(source..source + 1).map_ok(move |batch| {
            let batch = batch.slice(0, batch.num_rows().min(count));
            count -= batch.num_rows();
            batch
        });
        batches.boxed()
    }
}

/// Values of a column whose series may differ in type.
fn array_of(values: &[Option<&Value>], shown: &ArrowType) -> Result<ArrayRef> {
    let of_type = |data_type: DataType| {
        let own = values.iter().map(|value| value.filter(|it| it.data_type() == data_type));
        cast(&Value::array(data_type, own), shown)
    };
    let mut types = Vec::new();
    for data_type in values.iter().flatten().map(|value| value.data_type()) {
        if !types.contains(&data_type) {
            types.push(data_type);
        }
    }
    if types.len() <= 1 {
        return Ok(of_type(types.pop().unwrap_or(DataType::Text))?);
    }
    let arrays = types.iter().map(|&it| of_type(it)).collect::<Result<Vec<_>, _>>()?;
    let place = |value: &Option<&Value>| {
        types.iter().position(|&it| Some(it) == value.map(Value::data_type))
    };
    let picks: Vec<_> = values.iter().map(|it| place(it).unwrap_or(0)).zip(0..).collect();
    Ok(interleave(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &picks)?)
}

impl Scan for TableRows {
    fn name(&self) -> &'static str {
        if self.is_leading { "EdgeScan" } else { self.rows.name() }
    }

    fn schema(&self) -> SchemaRef {
        self.rows.schema()
    }

    fn ordering(&self) -> Vec<(usize, bool)> {
        let RowScan { selection, columns, .. } = &*self.rows;
        if selection.sources.len() <= 1 {
            return self.rows.ordering();
        }
        let keys =
            [(RowColumn::Device, false), (RowColumn::Time, selection.order == Order::Descending)];
        let placed = |(key, descends)| Some((columns.iter().position(|it| *it == key)?, descends));
        keys.into_iter().map_while(placed).collect()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        let sources = self.rows.selection.sources.len();
        match self.outermost {
            _ if self.is_leading => morsels(sources, 64, 512),
            Some(_) => morsels(sources, 1, 32),
            None => self.rows.morsels(),
        }
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        match self.outermost {
            _ if self.is_leading => futures::stream::once(self.leading(sources)).boxed(),
            Some(Outermost::Rows(count)) => futures::stream::iter(sources)
                .flat_map(move |it| self.first_rows(it, count))
                .boxed(),
            _ => self.rows.clone().read(sources),
        }
    }
}

impl fmt::Display for TableRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each = self.outermost.is_some() && self.rows.selection.sources.len() > 1;
        match self.outermost {
            Some(Outermost::Points) => write!(f, "{}, a point of each series", self.rows),
            _ => write!(f, "{}{}", self.rows, if each { " each" } else { "" }),
        }
    }
}
