//! Random commits, on so few series and times that they keep running into one another.

use std::sync::Arc;
use std::time::Duration;

use dendro_storage::{
    Compressor, DataType, Encoding, Measurement, Options, TimeRange, Timestamp, Value,
};
use rand::prelude::*;

use crate::fixture::{ManualClock, tiny};
use crate::model::{Cells, Model, ModelSeries, Step, group_of};

const DEVICES: [&str; 3] = ["a.d1", "a.d2", "b.d1"];
const NAMES: [&str; 3] = ["s1", "s2", "s3"];
const EXTREMES: [Timestamp; 4] = [i64::MIN, i64::MIN + 1, i64::MAX - 1, i64::MAX];

pub struct Workload {
    pub rng: StdRng,
    pub now: Timestamp,
    pub options: Options,
    clock: Arc<ManualClock>,
}

impl Workload {
    pub fn new(seed: u64) -> Self {
        let (mut rng, clock) = (StdRng::seed_from_u64(seed), Arc::<ManualClock>::default());
        let options = Options {
            partition: Duration::from_millis(*[16, 50, 1 << 40].choose(&mut rng).unwrap()),
            page_points: *[1, 3, 4, 8, 64].choose(&mut rng).unwrap(),
            memtable_bytes: *[6 << 10, 1 << 20].choose(&mut rng).unwrap(),
            index_cache_bytes: *[1, 1 << 20, 1 << 20].choose(&mut rng).unwrap(),
            clock: clock.clone(),
            ..tiny()
        };
        Self { rng, now: 0, options, clock }
    }

    pub fn let_time_pass(&mut self) {
        let later = self.now + self.rng.random_range(1..15);
        self.set_time(later);
    }

    pub fn set_time(&mut self, now: Timestamp) {
        self.now = now;
        self.clock.set(now);
    }

    pub fn time(&mut self) -> Timestamp {
        if self.rng.random_ratio(1, 40) {
            self.one_of(&EXTREMES)
        } else {
            self.now + self.rng.random_range(-50..30)
        }
    }

    /// Up to three ranges, which may overlap.
    pub fn ranges(&mut self) -> Vec<TimeRange> {
        let count = self.rng.random_range(1..=3);
        let range = |_| {
            let time = self.time();
            match self.rng.random_range(0..10) {
                0 => TimeRange::new(i64::MIN, time),
                1 => TimeRange::new(time, i64::MAX),
                _ => TimeRange::new(time, time.saturating_add(self.rng.random_range(0..20))),
            }
        };
        (0..count).map(range).collect()
    }

    /// The steps of a valid commit, each of which is logged, and the model after it.
    pub fn commit(&mut self, before: &Model) -> (Vec<Step>, Model) {
        let (mut steps, mut after) = (Vec::new(), before.clone());
        let count = self.one_of(&[1, 1, 2, 4]);
        while steps.len() < count {
            steps.extend(self.step(&after).inspect(|step| after.apply(step, self.now)));
        }
        (steps, after)
    }

    /// A step of an open transaction.
    pub fn write_or_delete(&mut self, model: &Model) -> Step {
        loop {
            let device = self.one_of(&DEVICES);
            if self.rng.random_ratio(1, 4) {
                let series = model.series.keys().cloned().choose_multiple(&mut self.rng, 2);
                return Step::Delete { series, times: self.ranges() };
            } else if let Some(write) = self.write(model, device) {
                return write;
            }
        }
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).unwrap()
    }

    fn step(&mut self, model: &Model) -> Option<Step> {
        let device = self.one_of(&DEVICES);
        let group = model.groups.keys().choose(&mut self.rng).cloned();
        let count = self.rng.random_range(1..=2);
        let series = model.series.keys().cloned().choose_multiple(&mut self.rng, count);
        let series = Some(series).filter(|series| !series.is_empty());
        // Series that a write makes are all AUTO, so most are declared first.
        let name = self.one_of(&NAMES);
        if !model.series.contains_key(&format!("{device}.{name}")) {
            let (aligned, measurement) = (self.rng.random(), self.measurement(name));
            let has_template =
                |(path, it): (&String, &ModelSeries)| it.from_template && path.starts_with(device);
            if self.rng.random_ratio(1, 6) && !model.series.iter().any(has_template) {
                let template = format!("t{}", model.templates.len());
                return Some(Step::UseTemplate { template, device: device.into(), measurement });
            }
            return Some(Step::Create { device: device.into(), aligned, measurement });
        }
        Some(match self.rng.random_range(0..100) {
            0..67 => self.write(model, device)?,
            67..70 => Step::Tag(series?.remove(0), self.rng.random()),
            70..82 => Step::Delete { series: series?, times: self.ranges() },
            82..85 => Step::DeleteInGroup { group: group?, times: self.ranges() },
            85..89 => Step::DropSeries(
                series.filter(|all| !all.iter().any(|it| model.series[it].from_template))?,
            ),
            89 => Step::DropGroup(group?),
            90..96 => Step::SetTtl(group?, self.one_of(&[None, None, Some(10), Some(40)])),
            _ => {
                let value = self.rng.random::<[u8; 3]>();
                Step::PutRecord(name.into(), self.rng.random_bool(0.7).then(|| value.into()))
            }
        })
    }

    fn measurement(&mut self, name: &str) -> Measurement {
        let data_type = self.one_of(DataType::ALL);
        let encodings = Encoding::ALL.iter().filter(|encoding| encoding.supports(data_type));
        Measurement {
            encoding: *encodings.choose(&mut self.rng).unwrap(),
            compressor: self.one_of(Compressor::ALL),
            ..Measurement::auto(name, data_type)
        }
    }

    fn write(&mut self, model: &Model, device: &str) -> Option<Step> {
        let (count, start, step) =
            (self.rng.random_range(1..16), self.time(), self.one_of(&[1, 3]));
        let mut times: Vec<_> = (0..count).map(|row| start.saturating_add(row * step)).collect();
        match self.rng.random_range(0..5) {
            0 => times.reverse(),
            1 => times.fill_with(|| self.time()),
            2 => times.fill_with(|| start.saturating_add(self.rng.random_range(0..count))),
            _ => {}
        }
        if let Some(Some(ttl)) = model.groups.get(group_of(device)) {
            times.retain(|&time| time >= self.now - ttl);
        }
        let cells = |name: &str| {
            let known = model.series.get(&format!("{device}.{name}"));
            let data_type = known.map_or(self.one_of(DataType::ALL), |it| it.measurement.data_type);
            let share = self.one_of(&[0.0, 0.5, 1.0, 1.0]);
            let value = |_| self.rng.random_bool(share).then(|| self.value(data_type));
            Cells { name: name.into(), data_type, values: times.iter().map(value).collect() }
        };
        let mut columns = Vec::from(NAMES.map(cells));
        columns.shuffle(&mut self.rng);
        columns.iter().flat_map(|cells| &cells.values).flatten().next()?;
        Some(Step::Write { device: device.into(), aligned: self.rng.random(), times, columns })
    }

    fn value(&mut self, data_type: DataType) -> Value {
        let (odd, small) = (self.rng.random_ratio(1, 12), self.rng.random_range(-999..999));
        let float = if odd {
            self.one_of(&[f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -0.0, 0.0])
        } else {
            f64::from(small) / 4.0
        };
        match data_type {
            DataType::Boolean => Value::Boolean(small > 0),
            DataType::Int32 if odd => self.one_of(&[i32::MIN, i32::MAX]).into(),
            DataType::Int32 => small.into(),
            DataType::Int64 if odd => self.one_of(&EXTREMES).into(),
            DataType::Int64 => i64::from(small).into(),
            DataType::Float => (float as f32).into(),
            DataType::Double => float.into(),
            DataType::Text if odd => Value::Text("泵".repeat(self.one_of(&[0, 40])).into()),
            DataType::Text => Value::Text(format!("state {}", small % 20).into()),
        }
    }
}
