//! Resolves a select list against the schema: the result's columns, and the series behind each.

mod by_device;
mod by_time;

use dendro_dialect::{Align, Expr, Literal, PathRef, Select};
use dendro_functions::Aggregate;
use dendro_storage::{DataType, SeriesRef};

pub(super) use self::by_device::DeviceFilters;
pub(super) use self::by_time::{keeps_name, level_label};
use super::{Planner, filter, order};
use crate::error::{Result, SqlState, fail};
use crate::exec::{Selection, Source};

pub(super) struct Layout {
    pub selection: Selection,
    /// For each target, the type that holds the values of all its lanes, if one does.
    pub targets: Vec<Option<DataType>>,
    pub columns: Vec<Column>,
}

pub(super) struct Column {
    pub name: String,
    pub content: Content,
}

pub(super) enum Content {
    /// The points that go to a target, or an aggregate of them.
    Target(usize, Option<Aggregate>),
    Constant(String),
}

/// What the two ways to align make of a select list.
struct Resolved {
    sources: Vec<Source>,
    targets: Vec<Option<DataType>>,
    columns: Vec<Column>,
}

/// An aggregate, and its name as the statement spells it.
type Call<'a> = Option<(Aggregate, &'a str)>;

impl Layout {
    /// The target and aggregate of each column that is no constant.
    pub fn contents(&self) -> impl Iterator<Item = (usize, Option<Aggregate>)> {
        self.columns.iter().filter_map(|column| match column.content {
            Content::Target(target, function) => Some((target, function)),
            Content::Constant(_) => None,
        })
    }
}

impl Planner<'_> {
    pub(super) fn layout(&self, select: &Select) -> Result<Layout> {
        let (times, condition) = filter::split(select.filter.as_ref(), self.bindings)?;
        if condition.is_some() && select.align == Align::Disabled {
            fail!(FeatureNotSupported, "DISABLE ALIGN can filter only on time");
        }
        let Resolved { sources, targets, columns } = match select.align {
            Align::ByDevice => self.by_device(select, condition)?,
            _ => self.by_time(select, condition)?,
        };
        let (snapshot, sources) = (self.snapshot.clone(), sources.into());
        Ok(Layout {
            selection: Selection { snapshot, sources, times, order: order(select) },
            targets,
            columns,
        })
    }

    /// Applies `SLIMIT` and `SOFFSET`.
    pub(super) fn page_columns<T>(&self, select: &Select, columns: &mut Vec<T>) -> Result<()> {
        let limit = self.bindings.count(select.slimit)?;
        let offset = self.bindings.count(select.soffset)?.unwrap_or(0);
        if limit == Some(0) {
            fail!(InvalidParameterValue, "SLIMIT must be above zero");
        }
        if offset >= columns.len() && !columns.is_empty() {
            fail!(
                InvalidParameterValue,
                "SOFFSET {offset} skips all of the {} columns",
                columns.len()
            );
        }
        columns.drain(..offset.min(columns.len()));
        columns.truncate(limit.unwrap_or(usize::MAX));
        Ok(())
    }
}

/// The path of a select item and its aggregate, or the text of a constant. Any other item is not for a layout.
pub(super) fn parts(expr: &Expr) -> Option<Result<(&PathRef, Call<'_>), &str>> {
    Some(match expr {
        Expr::Literal(Literal::String(text)) => Err(text),
        Expr::Path(path) => Ok((path, None)),
        Expr::Call(call) if call.attributes.is_empty() => {
            let [Expr::Path(path)] = &call.arguments[..] else { return None };
            Ok((path, Some((Aggregate::from_name(&call.function)?, &call.function))))
        }
        _ => return None,
    })
}

fn column_name(call: Call, path: &str) -> String {
    call.map_or_else(|| path.to_owned(), |(_, function)| format!("{function}({path})"))
}

pub(super) fn check_alias(alias: &str, columns: usize) -> Result<()> {
    if columns > 1 {
        fail!(AmbiguousColumn, "AS {alias} must name one column, but its path gives {columns}");
    }
    Ok(())
}

fn check_accepts(call: Call, series: &SeriesRef) -> Result<()> {
    match call {
        Some((aggregate, function)) if !aggregate.accepts(series.data_type()) => {
            let (path, data_type) = (series.path(), series.data_type());
            fail!(DatatypeMismatch, "{function} does not take {path}: the series is {data_type}")
        }
        _ => Ok(()),
    }
}

/// Whether a column has the type of its series.
fn keeps_type(call: Call) -> bool {
    call.is_none_or(|(aggregate, _)| aggregate.result(DataType::Int32) == DataType::Int32)
}

fn type_clash(column: &str, a: &SeriesRef, b: &SeriesRef) -> crate::Error {
    let [a, b] = [a, b].map(|series| format!("{} is {}", series.path(), series.data_type()));
    SqlState::DatatypeMismatch.error(format!("column {column} cannot have two types: {a}, but {b}"))
}
