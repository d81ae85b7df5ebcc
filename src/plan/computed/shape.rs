//! What happens to rows once their values are known: `WITHOUT NULL`, `ORDER BY`, and the columns
//! that tell which time and source each is of.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use arrow::datatypes::DataType as ArrowType;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident};
use dendro_dialect::{Align, Select};
use dendro_functions::Pointwise;
use dendro_storage::{DataType, Order};

use super::binder::{Column, Key, SortKey};
use super::cuts_time;
use super::namespace::TagValues;
use crate::error::Result;
use crate::exec::{Compute, Program, Slot, Source, Step};
use crate::plan::compile::Kind;
use crate::plan::{Paging, Query, numbered};

/// A sort that keeps only its first rows cannot spill them, so it is for no more than this.
const MOST_KEPT_ROWS: usize = 10_000;

/// A query's rows as `(source, time, columns..)`, in their order. There may be more columns after those.
pub(in crate::plan) struct Computed {
    pub rows: LogicalPlan,
    pub columns: Vec<Shown>,
    pub sources: Arc<[Source]>,
    pub has_time: bool,
    /// The name of each column that tells sources apart, and its value for each.
    labels: Vec<(String, ArrayRef)>,
}

pub(in crate::plan) struct Shown {
    pub name: String,
    /// The index of its item in the select list.
    pub item: usize,
    pub data_type: DataType,
    pub is_time: bool,
    /// The first target that it reads.
    pub target: Option<usize>,
}

pub(super) struct Shape {
    /// Empty if the scan gives the order.
    keys: Vec<SortKey>,
    has_time: bool,
    labels: Vec<(String, ArrayRef)>,
}

fn ascending(key: Key) -> SortKey {
    SortKey { key, descending: false, nulls_first: false }
}

impl Shape {
    /// Where devices are a key, it sorts the sources, so that their indices can stand for them.
    pub fn new(
        select: &Select,
        grouped: bool,
        mut keys: Vec<SortKey>,
        sources: &mut [Source],
        tags: Vec<TagValues>,
    ) -> Self {
        if keys.iter().any(|it| it.key == Key::Source) {
            sources.sort_by(|a, b| a.device.cmp(&b.device));
        }
        if let [SortKey { key: Key::Source, descending: descending @ true, .. }, ..] = &mut keys[..]
        {
            sources.reverse();
            *descending = false;
        }
        if keys.is_empty() {
            let descending = crate::plan::order(select) == Order::Descending;
            keys = vec![ascending(Key::Source), SortKey { descending, ..ascending(Key::Time) }];
            if !select.tags.is_empty() {
                keys.reverse();
            }
        }
        let has_time = !grouped || cuts_time(select);
        keys.retain(|it| match it.key {
            Key::Source => sources.len() > 1,
            Key::Time => has_time,
            Key::Tag(_) | Key::Column(_) => true,
        });
        let tie_breakers = [(Key::Source, sources.len() > 1), (Key::Time, has_time)];
        for (key, _) in tie_breakers.into_iter().filter(|it| it.1) {
            if keys.iter().all(|it| it.key != key) {
                keys.push(ascending(key));
            }
        }

        let mut labels = Vec::new();
        if select.align == Align::ByDevice {
            let devices =
                StringViewArray::from_iter_values(sources.iter().map(|it| it.device.as_str()));
            labels.push(("Device".to_owned(), Arc::new(devices) as ArrayRef));
        }
        for (place, key) in select.tags.iter().enumerate() {
            let values: StringViewArray = tags.iter().map(|it| it[place].as_deref()).collect();
            labels.push((key.clone(), Arc::new(values)));
        }
        Self { keys, has_time, labels }
    }

    /// The direction to read in. If that gives the rows their order, they will not be sorted.
    pub fn read_order(&mut self, can_descend: bool) -> Order {
        let within = match &self.keys[..] {
            [SortKey { key: Key::Source, descending: false, .. }, rest @ ..] => rest,
            keys => keys,
        };
        let order = match within {
            [] | [SortKey { key: Key::Time, descending: false, .. }] => Order::Ascending,
            [SortKey { key: Key::Time, .. }] if can_descend => Order::Descending,
            _ => return Order::Ascending,
        };
        self.keys.clear();
        order
    }

    pub fn finish(
        self,
        mut rows: LogicalPlan,
        columns: &[Column],
        without_null: Option<(bool, Vec<usize>)>,
        sources: Arc<[Source]>,
        paging: Paging,
    ) -> Result<Computed> {
        let shown = |it: &Column| {
            let (name, is_time) = (it.name.clone(), it.kind == Kind::Time);
            Some(Shown {
                name,
                item: it.item?,
                data_type: it.data_type,
                is_time,
                target: it.target,
            })
        };
        let shown: Vec<_> = columns.iter().filter_map(shown).collect();
        if without_null.is_some() || !self.keys.is_empty() {
            let mut program = Program::default();
            let mut outputs = vec![(program.add(Step::Source), ArrowType::UInt32)];
            outputs.push((program.add(Step::Time), ArrowType::Int64));
            let input = |(place, it): (usize, &Column)| {
                (program.add(Step::Input(place, None)), it.data_type.arrow())
            };
            outputs.extend(columns.iter().enumerate().map(input));
            let condition = without_null.and_then(|(any, places)| {
                has_values(&mut program, places.iter().map(|place| outputs[2 + place].0), any)
            });
            let mut keys = Vec::new();
            for SortKey { key, descending, nulls_first } in &self.keys {
                let place = self.place_of(*key, &mut program, &mut outputs);
                keys.push(ident(format!("c{place}")).sort(!descending, *nulls_first));
            }
            let (outputs, types): (Vec<_>, Vec<_>) = outputs.into_iter().unzip();
            rows = Compute { program, outputs, condition, schema: numbered(types) }.over(rows)?;
            if !keys.is_empty() {
                let kept = paging.rows().filter(|rows| (1..=MOST_KEPT_ROWS).contains(rows));
                rows = LogicalPlanBuilder::new(rows).sort_with_limit(keys, kept)?.build()?;
            }
        }
        Ok(Computed { rows, columns: shown, sources, has_time: self.has_time, labels: self.labels })
    }

    /// The output to sort by for a key, which is added if need be.
    fn place_of(
        &self,
        key: Key,
        program: &mut Program,
        outputs: &mut Vec<(Slot, ArrowType)>,
    ) -> usize {
        let added = match key {
            Key::Source => return 0,
            Key::Time => return 1,
            Key::Tag(tag) => (Step::OfSource(self.labels[tag].1.clone()), ArrowType::Utf8View),
            Key::Column(column) if outputs[2 + column].1.is_floating() => {
                // Arrow tells zeros and NaNs apart by their signs.
                let plain = |value: f64| if value.is_nan() { f64::NAN } else { value + 0.0 };
                let double = Step::Apply(Pointwise::Cast(DataType::Double), outputs[2 + column].0);
                (Step::Apply(Pointwise::Math(plain), program.add(double)), ArrowType::Float64)
            }
            Key::Column(column) => return 2 + column,
        };
        outputs.push((program.add(added.0), added.1));
        outputs.len() - 1
    }
}

/// Whether a row has all of some values, or else any of them.
fn has_values(program: &mut Program, slots: impl Iterator<Item = Slot>, all: bool) -> Option<Slot> {
    let nulls: Vec<_> = slots.map(|slot| program.add(Step::IsNull(slot))).collect();
    let join = if all { Step::Or } else { Step::And };
    let lacking = nulls.into_iter().reduce(|a, b| program.add(join(a, b)))?;
    Some(program.add(Step::Not(lacking)))
}

impl Computed {
    /// The rows as a client sees them.
    pub fn present(self, time_type: &ArrowType) -> Result<Query> {
        let time = self.has_time.then(|| ("Time".to_owned(), Step::Time, time_type.clone()));
        let label = |(name, values)| (name, Step::OfSource(values), ArrowType::Utf8View);
        let column = |(place, Shown { name, data_type, is_time, .. })| {
            let shown = if is_time { time_type.clone() } else { DataType::arrow(data_type) };
            (name, Step::Input(place, None), shown)
        };
        let labels = self.labels.into_iter().map(label);
        let all =
            time.into_iter().chain(labels).chain(self.columns.into_iter().enumerate().map(column));
        let mut program = Program::default();
        let (names, outputs, types): (Vec<_>, Vec<_>, Vec<_>) =
            all.map(|(name, step, shown)| (name, program.add(step), shown)).collect();
        let plan = Compute { program, outputs, condition: None, schema: numbered(types) }
            .over(self.rows)?;
        Ok(Query { plan, names })
    }
}
