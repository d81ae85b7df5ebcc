//! What each query should give, worked out in the plainest way.

use std::collections::{BTreeMap, BTreeSet};

use super::queries::{Fill, Filter, Query, Shape, Window};
use super::{DEVICES, Kind, MEASUREMENTS, Model, Series, Value, path};

pub type Row = Vec<Option<Value>>;
type Points = BTreeMap<i64, Value>;

pub fn time(time: i64) -> Option<Value> {
    Some(Value::Number(time as f64))
}

pub fn number(value: &Value) -> f64 {
    match value {
        Value::Number(number) => *number,
        Value::Boolean(truth) => f64::from(*truth),
        Value::Text(_) => unreachable!(),
    }
}

fn compare<T: PartialOrd>(a: T, comparison: &str, b: T) -> bool {
    match comparison {
        "=" => a == b,
        "!=" => a != b,
        "<" => a < b,
        "<=" => a <= b,
        ">" => a > b,
        _ => a >= b,
    }
}

/// `None` is SQL's unknown.
fn all(parts: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let parts: Vec<_> = parts.collect();
    if parts.contains(&Some(false)) {
        Some(false)
    } else {
        parts.into_iter().all(|it| it.is_some()).then_some(true)
    }
}

impl Filter {
    pub fn holds(&self, model: &Model, devices: &[usize], at: i64) -> Option<bool> {
        let not = |truth: Option<bool>| truth.map(|truth| !truth);
        match self {
            Self::Time(comparison, time) => Some(compare(at, comparison, *time)),
            Self::Value(device, measurement, comparison, constant)
            | Self::Shifted(device, measurement, comparison, constant) => {
                let devices = if device.is_some() { device.as_slice() } else { devices };
                all(devices.iter().map(|&it| {
                    Some(compare(model[&(it, *measurement)].get(&at)?, comparison, constant))
                }))
            }
            Self::Not(inner) => not(inner.holds(model, devices, at)),
            Self::And(pair) => all(pair.iter().map(|it| it.holds(model, devices, at))),
            Self::Or(pair) => not(all(pair.iter().map(|it| not(it.holds(model, devices, at))))),
        }
    }

    fn is_about_time(&self) -> bool {
        match self {
            Self::Time(..) => true,
            Self::Value(..) | Self::Shifted(..) => false,
            Self::Not(inner) => inner.is_about_time(),
            Self::And(pair) | Self::Or(pair) => pair.iter().all(Self::is_about_time),
        }
    }

    /// The times at which it holds, if it is only about time.
    fn instants(&self, model: &Model) -> Option<Vec<i64>> {
        let holds = |&at: &i64| self.holds(model, &[], at) == Some(true);
        self.is_about_time().then(|| (-1_000..1_000).filter(holds).collect())
    }
}

/// Of several points at the first or the last time, that of the first series counts.
pub fn aggregate(function: &str, points: &[(i64, &Value)]) -> Option<Value> {
    let values = || points.iter().map(|point| point.1);
    let best = |key: fn(f64) -> (f64, f64)| {
        values().max_by(|a, b| key(number(a)).partial_cmp(&key(number(b))).unwrap())
    };
    let sum = || values().map(number).reduce(|a, b| a + b);
    match function {
        "count" => time(points.len() as i64),
        "sum" => sum().map(Value::Number),
        "avg" => sum().map(|sum| Value::Number(sum / points.len() as f64)),
        "min_value" => best(|it| (-it, 0.0)).cloned(),
        "max_value" => best(|it| (it, 0.0)).cloned(),
        "extreme" => best(|it| (it.abs(), it)).cloned(),
        "first_value" => points.iter().min_by_key(|point| point.0).map(|point| point.1.clone()),
        "last_value" => points.iter().min_by_key(|point| -point.0).map(|point| point.1.clone()),
        "min_time" => time(points.iter().map(|point| point.0).min()?),
        _ => time(points.iter().map(|point| point.0).max()?),
    }
}

impl Fill {
    /// The value at `at`, in a column that has the `known` ones.
    fn value(fill: Option<Self>, kind: Kind, known: &Points, at: i64) -> Option<Value> {
        let before = |limit: Option<i64>| {
            known.range(..at).next_back().filter(|it| limit.is_none_or(|limit| at - it.0 <= limit))
        };
        let after = |limit: Option<i64>| {
            known.range(at..).next().filter(|it| limit.is_none_or(|limit| it.0 - at <= limit))
        };
        known.get(&at).cloned().or_else(|| match fill? {
            Self::Previous(limit) => Some(before(limit)?.1.clone()),
            Self::UntilLast(limit) => after(None).and(before(limit)).map(|it| it.1.clone()),
            Self::Linear(limits) if kind.is_numeric() => {
                let ((start, a), (end, b)) = (before(limits.unzip().0)?, after(limits.unzip().1)?);
                let part = (number(b) - number(a)) * (at - start) as f64 / (end - start) as f64;
                Some(Value::Number(
                    number(a) + if kind == Kind::Double { part } else { part.trunc() },
                ))
            }
            Self::Seven if kind.is_numeric() => time(7),
            Self::Seven if kind == Kind::Text => Some(Value::Text("7".into())),
            _ => None,
        })
    }
}

impl Window {
    fn count(&self) -> i64 {
        (self.end - self.start + self.step - 1) / self.step
    }

    /// A window's label, and its first and last time. The range cuts those that do not lie after it.
    fn get(&self, index: i64) -> (i64, std::ops::RangeInclusive<i64>) {
        let start = self.start + index * self.step;
        let end = if index < self.count() {
            self.end.min(start + self.interval)
        } else {
            start + self.interval
        };
        if self.right_closed { (end, start + 1..=end) } else { (start, start..=end - 1) }
    }
}

impl Query {
    pub fn answer(&self, model: &Model) -> Vec<Row> {
        let rows: Vec<Row> = match self.shape {
            Shape::ByTime | Shape::ByLevel => self.table(model, &self.devices),
            Shape::Unaligned => self.unaligned(model),
            Shape::Last => self.last(model),
            Shape::ByDevice => {
                let timed = self.items[0].1.is_none() || self.window.is_some();
                let mut rows = Vec::new();
                for &device in &self.devices {
                    for mut row in self.table(model, &[device]) {
                        row.insert(timed.into(), Some(Value::Text(DEVICES[device].into())));
                        rows.push(row);
                    }
                }
                rows
            }
        };
        let (offset, limit) = self.page.unwrap_or((0, usize::MAX));
        rows.into_iter().skip(offset).take(limit).collect()
    }

    fn ordered<T>(&self, mut rows: Vec<T>) -> Vec<T> {
        if self.descending {
            rows.reverse();
        }
        rows
    }

    fn passing(&self, model: &Model, series: Series, devices: &[usize]) -> Points {
        let passes = |at: i64| {
            self.filter.as_ref().is_none_or(|it| it.holds(model, devices, at) == Some(true))
        };
        model[&series].clone().into_iter().filter(|point| passes(point.0)).collect()
    }

    /// The aggregate and the series of each column.
    fn columns(&self, devices: &[usize]) -> Vec<(Option<&'static str>, Vec<Series>)> {
        let mut columns = Vec::new();
        if self.shape != Shape::ByLevel {
            for &(measurement, function) in &self.items {
                columns
                    .extend(devices.iter().map(|&device| (function, vec![(device, measurement)])));
            }
            return columns;
        }
        let is_west = |device: usize| DEVICES[device].contains("west");
        for west in [is_west(devices[0]), !is_west(devices[0])] {
            for &(measurement, function) in &self.items {
                let series =
                    devices.iter().filter(|&&it| is_west(it) == west).map(|&it| (it, measurement));
                columns.push((function, series.collect()));
            }
        }
        columns.retain(|(_, series)| !series.is_empty());
        columns
    }

    fn table(&self, model: &Model, devices: &[usize]) -> Vec<Row> {
        let columns = self.columns(devices);
        let points = |series: &Series| self.passing(model, *series, devices);
        if self.items[0].1.is_none() {
            let instants =
                self.fill.and(self.filter.as_ref()).and_then(|filter| filter.instants(model));
            let instant = instants.filter(|instants| instants.len() == 1);
            let known = |series: &Series| {
                if instant.is_some() { model[series].clone() } else { points(series) }
            };
            let known: Vec<_> =
                columns.iter().map(|it| (MEASUREMENTS[it.1[0].1].1, known(&it.1[0]))).collect();
            let all_times =
                || known.iter().flat_map(|it| it.1.keys().copied()).collect::<BTreeSet<_>>();
            let row = |at| {
                [time(at)]
                    .into_iter()
                    .chain(known.iter().map(|it| Fill::value(self.fill, it.0, &it.1, at)))
                    .collect()
            };
            return self.ordered(
                instant.map_or_else(all_times, BTreeSet::from_iter).into_iter().map(row).collect(),
            );
        }

        let shown = self.window.as_ref().map_or(0..1, |window| 0..window.count());
        let mut rows: Vec<Row> = shown
            .clone()
            .map(|it| self.window.iter().map(|window| time(window.get(it).0)).collect())
            .collect();
        for (function, series) in &columns {
            let (function, points): (_, Vec<_>) =
                (function.unwrap(), series.iter().map(points).collect());
            let result = |index| {
                let times =
                    self.window.as_ref().map_or(i64::MIN..=i64::MAX, |window| window.get(index).1);
                let inside = points
                    .iter()
                    .flat_map(|it| it.range(times.clone()))
                    .map(|(time, value)| (*time, value));
                aggregate(function, &inside.collect::<Vec<_>>())
            };
            let kind = match function {
                "sum" | "avg" => Kind::Double,
                "count" | "min_time" | "max_time" => Kind::Int64,
                _ => MEASUREMENTS[series[0].1].1,
            };
            for (index, row) in shown.clone().zip(&mut rows) {
                row.push(
                    result(index)
                        .or_else(|| self.filled(self.window.as_ref()?, kind, index, result)),
                );
            }
        }
        self.ordered(rows)
    }

    /// An empty window's value, from the nearest windows that have one. Those outside the range
    /// count only on a side for which the fill has a limit.
    fn filled(
        &self,
        window: &Window,
        kind: Kind,
        index: i64,
        result: impl Fn(i64) -> Option<Value>,
    ) -> Option<Value> {
        let (before, after) = match self.fill? {
            Fill::Previous(before) | Fill::UntilLast(before) => (before, None),
            Fill::Linear(limits) => limits.unzip(),
            Fill::Seven => (None, None),
        };
        let (first, end) = (before.map_or(0, |_| -200), window.count() + after.map_or(0, |_| 200));
        let point = |index| Some((window.get(index).0, result(index)?));
        let near = (first..index)
            .rev()
            .find_map(point)
            .into_iter()
            .chain((index + 1..end).find_map(point));
        Fill::value(self.fill, kind, &near.collect(), window.get(index).0)
    }

    fn unaligned(&self, model: &Model) -> Vec<Row> {
        let points = |series| self.ordered(self.passing(model, series, &[]).into_iter().collect());
        let columns: Vec<_> =
            self.columns(&self.devices).iter().map(|column| points(column.1[0])).collect();
        let pair = |point: Option<&(i64, Value)>| {
            point.map_or([None, None], |it| [time(it.0), Some(it.1.clone())])
        };
        let rows = 0..columns.iter().map(Vec::len).max().unwrap();
        rows.map(|row| columns.iter().flat_map(|points| pair(points.get(row))).collect()).collect()
    }

    fn last(&self, model: &Model) -> Vec<Row> {
        let last = |series| Some((self.passing(model, series, &[]).pop_last()?, series));
        let mut found: Vec<_> =
            self.columns(&self.devices).iter().filter_map(|it| last(it.1[0])).collect();
        found.sort_by_key(|((at, _), series)| {
            (if self.descending { -at } else { *at }, path(*series))
        });
        let row = |((at, value), series): ((i64, Value), Series)| {
            let data_type = format!("{:?}", MEASUREMENTS[series.1].1).to_uppercase();
            vec![
                time(at),
                Some(Value::Text(path(series))),
                Some(value),
                Some(Value::Text(data_type)),
            ]
        };
        found.into_iter().map(row).collect()
    }
}
