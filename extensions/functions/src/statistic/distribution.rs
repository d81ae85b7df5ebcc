//! How values are distributed, whatever their times: variance, mode and percentiles.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use dendro_storage::{Timestamp, Value};

use crate::rank::held_bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spread {
    SampleDeviation,
    Deviation,
    SampleVariance,
    Variance,
}

/// Welford's running variance, which keeps its digits where values are large and close together.
#[derive(Debug, Default)]
pub(super) struct Moments {
    count: f64,
    mean: f64,
    /// The sum of the squares of the distances from the mean.
    squares: f64,
}

impl Moments {
    pub fn add(&mut self, value: f64) {
        let distance = value - self.mean;
        self.count += 1.0;
        self.mean += distance / self.count;
        self.squares += distance * (value - self.mean);
    }

    pub fn merge(&mut self, other: Self) {
        let (distance, share) = (other.mean - self.mean, other.count / (self.count + other.count));
        self.squares += other.squares + distance * distance * self.count * share;
        self.mean += distance * share;
        self.count += other.count;
    }

    pub fn spread(&self, spread: Spread) -> Option<f64> {
        let is_sample = matches!(spread, Spread::SampleDeviation | Spread::SampleVariance);
        let freedom = self.count - f64::from(is_sample);
        let variance = (freedom > 0.0).then(|| self.squares / freedom)?;
        let is_deviation = matches!(spread, Spread::SampleDeviation | Spread::Deviation);
        Some(if is_deviation { variance.sqrt() } else { variance })
    }
}

/// A value that equals what a filter takes it to equal: NaN does itself, and -0 does 0.
#[derive(Debug)]
struct Key(Value);

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || self.0.total_cmp(&other.0).is_eq()
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match (&self.0, self.0.as_integer()) {
            (Value::Text(text), _) => text.hash(state),
            (Value::Boolean(truth), _) => truth.hash(state),
            (_, Some(integer)) => integer.hash(state),
            (float, _) => {
                float.as_f64().filter(|it| !it.is_nan()).map(|it| (it + 0.0).to_bits()).hash(state)
            }
        }
    }
}

/// How often each value comes, and when it first does.
#[derive(Debug, Default)]
pub(super) struct Frequencies {
    values: HashMap<Key, (u64, Timestamp)>,
    text_bytes: usize,
}

impl Frequencies {
    pub fn add(&mut self, (time, value): (Timestamp, Value)) {
        self.count(Key(value), (1, time));
    }

    fn count(&mut self, key: Key, (count, time): (u64, Timestamp)) {
        let own = self.values.entry(key).or_insert_with_key(|key| {
            self.text_bytes += held_bytes(&key.0);
            (0, time)
        });
        *own = (own.0 + count, own.1.min(time));
    }

    pub fn merge(&mut self, other: Self) {
        other.values.into_iter().for_each(|(key, seen)| self.count(key, seen));
    }

    /// Of the most frequent values the earliest, and of those the least.
    pub fn mode(self) -> Option<Value> {
        let ranked = self.values.into_iter().map(|(key, it)| ((Reverse(it.0), it.1), key.0));
        ranked.min_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.total_cmp(&b.1))).map(|it| it.1)
    }

    pub fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<(Key, (u64, Timestamp))>() + self.text_bytes
    }
}

/// Interpolates between the two nearest values, as SQL's `percentile_cont` does. There is at least one.
pub(super) fn percentile(mut values: Vec<f64>, rank: f64) -> f64 {
    let order = |a: &f64, b: &f64| Value::Double(*a).total_cmp(&Value::Double(*b));
    let place = rank * (values.len() - 1) as f64;
    let (_, &mut below, above) = values.select_nth_unstable_by(place as usize, order);
    match above.iter().copied().min_by(order) {
        Some(above) if place.fract() > 0.0 && above != below => match above - below {
            distance if distance.is_finite() => below + distance * place.fract(),
            _ => below * (1.0 - place.fract()) + above * place.fract(),
        },
        _ => below,
    }
}
