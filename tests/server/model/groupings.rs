//! Random queries whose groups are segments, windows with no range or tags, and what each should give.

use std::collections::BTreeSet;
use std::fmt;

use rand::prelude::*;

use super::answers::{Row, aggregate, number, time};
use super::queries::{FUNCTIONS, Filter, maybe};
use super::{DEVICES, MEASUREMENTS, Model, Value};

const STATISTICS: [&str; 8] =
    ["median", "variance", "mode", "time_duration", "integral", "increase", "max_by", "count_if"];
/// The indices of the measurements that are numbers.
const NUMBERS: std::ops::Range<usize> = 1..4;

#[derive(Clone, Copy)]
enum Cut {
    Session(i64),
    Variation(f64),
    /// The control is above zero on at least this many rows.
    Condition(usize),
    Count(usize),
    Windows(i64),
}

pub struct Grouped {
    /// A function, a measurement, and whether the function takes that less `i`.
    items: Vec<(&'static str, usize, bool)>,
    devices: Vec<usize>,
    filter: Option<Filter>,
    cut: Cut,
    control: usize,
    ignore_null: bool,
    /// `TAGS(side)` beside windows, and otherwise `ALIGN BY DEVICE`.
    by_tags: bool,
    /// `HAVING count(d) >= this`.
    least: Option<usize>,
    descending: bool,
}

type Points = Vec<(i64, Value)>;

/// A function of the points of some series.
fn statistic(function: &str, series: &[Points]) -> Option<Value> {
    let mut all: Vec<_> = series.iter().flatten().map(|(time, value)| (*time, value)).collect();
    if FUNCTIONS.contains(&function) {
        return aggregate(function, &all);
    }
    if function == "count_if" {
        let runs = series.iter().flat_map(|points| points.split(|point| number(&point.1) <= 0.0));
        return time(runs.filter(|run| run.len() >= 2).count() as i64);
    }
    all.sort_by_key(|point| point.0);
    let (first, mut values) =
        (all.first()?.0, all.iter().map(|it| number(it.1)).collect::<Vec<_>>());
    values.sort_by(f64::total_cmp);
    let (count, pairs) = (values.len(), series.iter().flat_map(|points| points.windows(2)));
    let pairs =
        pairs.map(|pair| (number(&pair[0].1), number(&pair[1].1), (pair[1].0 - pair[0].0) as f64));
    let mean = values.iter().sum::<f64>() / count as f64;
    let frequency = |value: &Value| all.iter().filter(|point| point.1 == value).count();
    Some(Value::Number(match function {
        "median" => (values[(count - 1) / 2] + values[count / 2]) / 2.0,
        "variance" if count < 2 => return None,
        "variance" => values.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / (count - 1) as f64,
        "mode" => {
            let ranks = all.iter().map(|it| (-(frequency(it.1) as i64), it.0, number(it.1)));
            ranks.min_by(|a, b| a.partial_cmp(b).unwrap())?.2
        }
        "time_duration" => (all[count - 1].0 - first) as f64,
        "integral" => pairs.map(|(a, b, ticks)| (a + b) / 2.0 * ticks / 1000.0).sum(),
        "increase" => pairs.map(|(a, b, _)| if b < a { b } else { b - a }).sum(),
        _ => all.iter().find(|point| number(point.1) == values[count - 1])?.0 as f64,
    }))
}

impl Grouped {
    pub fn random(rng: &mut StdRng) -> Self {
        let size = rng.random_range(1..6);
        let cuts = [
            Cut::Session(size as i64),
            Cut::Variation((size - 1) as f64 * 2.5),
            Cut::Condition(size.min(3)),
            Cut::Count(size),
            Cut::Windows(size as i64 * 10),
            Cut::Windows(size as i64 * 10),
        ];
        let cut = *cuts.choose(rng).unwrap();
        let by_tags = matches!(cut, Cut::Windows(_)) && rng.random();
        let is_basic = rng.random_bool(0.2);
        let item = |_| {
            let functions: &[_] =
                if is_basic || rng.random_bool(0.3) { &FUNCTIONS } else { &STATISTICS };
            (
                *functions.choose(rng).unwrap(),
                rng.random_range(NUMBERS),
                !is_basic && rng.random_bool(0.3),
            )
        };
        let items = (0..3).map(item).collect();
        let mut devices = vec![0, 1, 2];
        devices.retain(|&device| device == 1 || rng.random());
        // Windows would take their range from a filter on time.
        let filters = if matches!(cut, Cut::Windows(_)) { 0.0 } else { 0.4 };
        Self {
            items,
            devices,
            filter: maybe(rng, filters, |rng| Filter::random(rng, 1, true)),
            cut,
            control: rng.random_range(NUMBERS),
            ignore_null: rng.random(),
            by_tags,
            least: maybe(rng, 0.3, |rng| rng.random_range(1..3)),
            descending: rng.random_bool(0.3),
        }
    }

    fn has_control(&self) -> bool {
        !matches!(self.cut, Cut::Session(_) | Cut::Windows(_))
    }

    /// The times at which a series that the query reads has a point that passes.
    fn times(&self, model: &Model, device: usize) -> BTreeSet<i64> {
        let items = self.items.iter().flat_map(|&(_, own, less)| [Some(own), less.then_some(2)]);
        let others = [self.has_control().then_some(self.control), self.least.map(|_| 1)];
        let times =
            items.chain(others).flatten().flat_map(|it| model[&(device, it)].keys().copied());
        let passes = |at: &i64| {
            self.filter.as_ref().is_none_or(|it| it.holds(model, &[device], *at) == Some(true))
        };
        times.filter(passes).collect()
    }

    /// The times of each segment's rows.
    fn segments(&self, model: &Model, device: usize) -> Vec<Vec<i64>> {
        let control = |at: i64| model[&(device, self.control)].get(&at).map(number);
        let mut times: Vec<_> = self.times(model, device).into_iter().collect();
        times.retain(|&at| !(self.has_control() && self.ignore_null) || control(at).is_some());
        match self.cut {
            Cut::Session(gap) => times.chunk_by(|a, b| b - a <= gap).map(Vec::from).collect(),
            Cut::Count(size) => times.chunks_exact(size).map(Vec::from).collect(),
            Cut::Condition(least) => {
                let runs = times.split(|&at| control(at).is_none_or(|value| value <= 0.0));
                runs.filter(|run| run.len() >= least).map(Vec::from).collect()
            }
            Cut::Variation(delta) => {
                let mut segments: Vec<Vec<i64>> = Vec::new();
                for at in times {
                    let is_near = |first: i64| match (control(first), control(at)) {
                        (Some(a), Some(b)) => (a - b).abs() <= delta,
                        (a, b) => a == b,
                    };
                    match segments.last_mut().filter(|segment| is_near(segment[0])) {
                        Some(segment) => segment.push(at),
                        None => segments.push(vec![at]),
                    }
                }
                segments
            }
            Cut::Windows(length) => {
                let all: BTreeSet<_> =
                    self.devices.iter().flat_map(|&it| self.times(model, it)).collect();
                let (Some(first), Some(&last)) = (all.first(), all.last()) else {
                    return Vec::new();
                };
                let starts = (first - first.rem_euclid(length)..=last).step_by(length as usize);
                starts.map(|start| (start..=last.min(start + length - 1)).collect()).collect()
            }
        }
    }

    fn row(&self, model: &Model, (label, devices): (&str, &[usize]), times: &[i64]) -> Option<Row> {
        let points = |measurement: usize, less: bool| -> Vec<Points> {
            let point = |device: usize, at: i64| {
                let value = |it: usize| model[&(device, it)].get(&at).map(number);
                Some((at, Value::Number(value(measurement)? - if less { value(2)? } else { 0.0 })))
            };
            devices
                .iter()
                .map(|&it| times.iter().filter_map(|&at| point(it, at)).collect())
                .collect()
        };
        let keys = [time(times[0]), Some(Value::Text(label.into())), time(times[times.len() - 1])];
        let values =
            self.items.iter().map(|&(function, own, less)| statistic(function, &points(own, less)));
        (points(1, false).concat().len() >= self.least.unwrap_or(0))
            .then(|| keys.into_iter().chain(values).collect())
    }

    pub fn answer(&self, model: &Model) -> Vec<Row> {
        let sides = self.devices.chunk_by(|a, b| self.by_tags && a / 2 == b / 2);
        let mut rows = Vec::new();
        for (place, devices) in sides.enumerate() {
            let device = DEVICES[devices[0]];
            let label = if self.by_tags { device.split('.').nth(2).unwrap() } else { device };
            for times in self.segments(model, devices[0]) {
                let key = if self.descending { -times[0] } else { times[0] };
                let key = if self.by_tags { (key, place as i64) } else { (place as i64, key) };
                rows.extend(self.row(model, (label, devices), &times).map(|row| (key, row)));
            }
        }
        rows.sort_by_key(|(key, _)| *key);
        rows.into_iter().map(|(_, row)| row).collect()
    }
}

impl fmt::Display for Grouped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SELECT __endTime")?;
        for &(function, measurement, less) in &self.items {
            let argument =
                format!("{}{}", MEASUREMENTS[measurement].0, if less { " - i" } else { "" });
            match function {
                "max_by" => write!(f, ", max_by(time, {argument})"),
                "count_if" => write!(f, ", count_if({argument} > 0, 2)"),
                _ => write!(f, ", {function}({argument})"),
            }?;
        }
        let from: Vec<_> = self.devices.iter().map(|&device| DEVICES[device]).collect();
        write!(f, " FROM {}", from.join(", "))?;
        self.filter.iter().try_for_each(|filter| write!(f, " WHERE {filter}"))?;
        let (control, nulls) =
            (MEASUREMENTS[self.control].0, format!("ignoreNull={}", self.ignore_null));
        match self.cut {
            Cut::Session(gap) => write!(f, " GROUP BY SESSION({gap}ms)"),
            Cut::Variation(delta) => write!(f, " GROUP BY VARIATION({control}, {delta}, {nulls})"),
            Cut::Condition(least) => {
                write!(f, " GROUP BY CONDITION({control} > 0, KEEP >= {least}, {nulls})")
            }
            Cut::Count(size) => write!(f, " GROUP BY COUNT({control}, {size}, {nulls})"),
            Cut::Windows(length) if self.by_tags => write!(f, " GROUP BY ({length}ms), TAGS(side)"),
            Cut::Windows(length) => write!(f, " GROUP BY ({length}ms)"),
        }?;
        self.least.iter().try_for_each(|least| write!(f, " HAVING count(d) >= {least}"))?;
        write!(f, " ORDER BY time {}", if self.descending { "DESC" } else { "ASC" })?;
        f.write_str(if self.by_tags { "" } else { " ALIGN BY DEVICE" })
    }
}
