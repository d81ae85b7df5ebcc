//! Random queries of every shape, and their SQL.

use std::fmt;

use rand::prelude::*;

use super::{DEVICES, Kind, MEASUREMENTS, TIMES, Value};

pub const FUNCTIONS: [&str; 10] = [
    "count",
    "first_value",
    "last_value",
    "min_time",
    "max_time",
    "min_value",
    "max_value",
    "extreme",
    "sum",
    "avg",
];
pub const COMPARISONS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    ByTime,
    ByDevice,
    /// `GROUP BY LEVEL = 2`.
    ByLevel,
    Unaligned,
    Last,
}

pub enum Filter {
    Time(&'static str, i64),
    /// A measurement of one device, or of those in `FROM`.
    Value(Option<usize>, usize, &'static str, Value),
    /// The same, of a number, written as an expression.
    Shifted(Option<usize>, usize, &'static str, Value),
    Not(Box<Filter>),
    And(Box<[Filter; 2]>),
    Or(Box<[Filter; 2]>),
}

pub struct Window {
    pub start: i64,
    pub end: i64,
    pub interval: i64,
    pub step: i64,
    pub right_closed: bool,
}

#[derive(Clone, Copy)]
pub enum Fill {
    Previous(Option<i64>),
    UntilLast(Option<i64>),
    Linear(Option<(i64, i64)>),
    Seven,
}

pub struct Query {
    pub shape: Shape,
    /// A measurement, and its aggregate in a query that has them.
    pub items: Vec<(usize, Option<&'static str>)>,
    pub devices: Vec<usize>,
    pub filter: Option<Filter>,
    pub window: Option<Window>,
    pub fill: Option<Fill>,
    pub descending: bool,
    /// `OFFSET` and `LIMIT`.
    pub page: Option<(usize, usize)>,
}

pub fn maybe<T>(rng: &mut StdRng, chance: f64, make: impl FnOnce(&mut StdRng) -> T) -> Option<T> {
    rng.random_bool(chance).then(|| make(rng))
}

impl Filter {
    pub fn random(rng: &mut StdRng, depth: u32, on_values: bool) -> Self {
        let comparison = *COMPARISONS[1..].choose(rng).unwrap();
        let mut inner =
            || Self::random(&mut StdRng::from_rng(rng), depth.saturating_sub(1), on_values);
        let (first, second) = if depth > 0 { (Some(inner()), Some(inner())) } else { (None, None) };
        match (rng.random_range(0..8), first.zip(second)) {
            (0, Some((inner, _))) => Self::Not(Box::new(inner)),
            (1 | 2, Some(pair)) => Self::And(Box::new(pair.into())),
            (3, Some(pair)) => Self::Or(Box::new(pair.into())),
            _ if on_values && rng.random_bool(0.6) => {
                let (device, measurement) =
                    (maybe(rng, 0.3, |it| it.random_range(0..3)), rng.random_range(0..5));
                let comparison = *COMPARISONS.choose(rng).unwrap();
                let kind = MEASUREMENTS[measurement].1;
                // Integers are compared with fractions too.
                let constant =
                    if kind.is_numeric() && rng.random() { Kind::Double } else { kind }.random(rng);
                let is_shifted = kind.is_numeric() && rng.random_bool(0.3);
                let leaf = if is_shifted { Self::Shifted } else { Self::Value };
                leaf(device, measurement, comparison, constant)
            }
            _ => Self::Time(comparison, rng.random_range(TIMES)),
        }
    }
}

impl Query {
    pub fn random(rng: &mut StdRng) -> Self {
        use Shape::*;
        let shape =
            *[ByTime, ByTime, ByTime, ByDevice, ByDevice, ByDevice, ByLevel, Unaligned, Last]
                .choose(rng)
                .unwrap();
        let aggregates =
            shape == ByLevel || (matches!(shape, ByTime | ByDevice) && rng.random_bool(0.6));
        let mut items = Vec::new();
        for _ in 0..rng.random_range(1..4) {
            let measurement = rng.random_range(0..MEASUREMENTS.len());
            let takes = match MEASUREMENTS[measurement].1 {
                Kind::Text => 5,
                Kind::Boolean => 8,
                _ => 10,
            };
            let item = (measurement, aggregates.then(|| FUNCTIONS[rng.random_range(0..takes)]));
            items.extend((!items.contains(&item)).then_some(item));
        }
        let mut devices = vec![0, 1, 2];
        devices.shuffle(rng);
        devices.truncate(rng.random_range(1..=3));

        let window = maybe(rng, if aggregates { 0.75 } else { 0.0 }, |rng| {
            let (start, interval) =
                (rng.random_range(TIMES), *[1, 3, 7, 20, 90].choose(rng).unwrap());
            let step = maybe(rng, 0.4, |rng| rng.random_range(1..40)).unwrap_or(interval);
            Window {
                start,
                end: start + rng.random_range(1..200),
                interval,
                step,
                right_closed: rng.random(),
            }
        });
        // The model knows a window by its label, which overlapping ones can share at the range's end.
        let has_own_labels = |it: &Window| !it.right_closed || it.step >= it.interval;
        let fills = window.as_ref().is_some_and(has_own_labels)
            || (!aggregates && matches!(shape, ByTime | ByDevice));
        let fill = maybe(rng, if fills { 0.45 } else { 0.0 }, |rng| {
            let limits = maybe(rng, 0.5, |rng| (rng.random_range(1..60), rng.random_range(1..60)));
            let before = limits.map(|limits| limits.0);
            *[Fill::Previous(before), Fill::UntilLast(before), Fill::Linear(limits), Fill::Seven]
                .choose(rng)
                .unwrap()
        });
        let filter = match fill {
            Some(_) if !aggregates && rng.random() => {
                Some(Filter::Time("=", rng.random_range(TIMES)))
            }
            _ => maybe(rng, 0.6, |rng| Filter::random(rng, 2, !matches!(shape, Unaligned | Last))),
        };
        let page = maybe(rng, 0.25, |rng| (rng.random_range(0..3), rng.random_range(1..30)));
        Self { shape, items, devices, filter, window, fill, descending: rng.random_bool(0.4), page }
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(comparison, time) => write!(f, "time {comparison} {time}"),
            Self::Value(device, measurement, comparison, constant)
            | Self::Shifted(device, measurement, comparison, constant) => {
                let prefix = device.map_or(String::new(), |device| format!("{}.", DEVICES[device]));
                let shift = if matches!(self, Self::Shifted(..)) { " + 1" } else { "" };
                let name = MEASUREMENTS[*measurement].0;
                write!(f, "{prefix}{name}{shift} {comparison} {}{shift}", constant.sql())
            }
            Self::Not(inner) => write!(f, "NOT ({inner})"),
            Self::And(pair) => write!(f, "({} AND {})", pair[0], pair[1]),
            Self::Or(pair) => write!(f, "({} OR {})", pair[0], pair[1]),
        }
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let item = |&(measurement, function): &(usize, Option<&str>)| {
            let name = MEASUREMENTS[measurement].0;
            function.map_or(name.into(), |function| format!("{function}({name})"))
        };
        let items: Vec<_> = self.items.iter().map(item).collect();
        let from: Vec<_> = self.devices.iter().map(|&device| DEVICES[device]).collect();
        let last = if self.shape == Shape::Last { "LAST " } else { "" };
        write!(f, "SELECT {last}{} FROM {}", items.join(", "), from.join(", "))?;
        self.filter.iter().try_for_each(|filter| write!(f, " WHERE {filter}"))?;
        let window =
            self.window.as_ref().map(|Window { start, end, interval, step, right_closed }| {
                let (open, close) = if *right_closed { ('(', ']') } else { ('[', ')') };
                format!("({open}{start}, {end}{close}, {interval}ms, {step}ms)")
            });
        let groups: Vec<_> = window
            .into_iter()
            .chain((self.shape == Shape::ByLevel).then(|| "LEVEL = 2".into()))
            .collect();
        if !groups.is_empty() {
            write!(f, " GROUP BY {}", groups.join(", "))?;
        }
        let limit =
            |limit: Option<i64>| limit.map_or(String::new(), |limit| format!(", {limit}ms"));
        match self.fill {
            Some(Fill::Previous(before)) => write!(f, " FILL(previous{})", limit(before))?,
            Some(Fill::UntilLast(before)) => {
                write!(f, " FILL(previousuntillast{})", limit(before))?
            }
            Some(Fill::Linear(limits)) => {
                write!(f, " FILL(linear{}{})", limit(limits.unzip().0), limit(limits.unzip().1))?
            }
            Some(Fill::Seven) => write!(f, " FILL(7)")?,
            None => {}
        }
        write!(f, " ORDER BY time {}", if self.descending { "DESC" } else { "ASC" })?;
        self.page
            .iter()
            .try_for_each(|(offset, limit)| write!(f, " LIMIT {limit} OFFSET {offset}"))?;
        f.write_str(match self.shape {
            Shape::ByDevice => " ALIGN BY DEVICE",
            Shape::Unaligned => " DISABLE ALIGN",
            _ => "",
        })
    }
}
