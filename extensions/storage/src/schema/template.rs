//! Schema templates: one list of series that many devices share.

use std::sync::Arc;

use super::{Measurement, Series, Slot};
use crate::binary::{Decoded, Input, Put};
use crate::{Error, Path, Result};

#[derive(Debug, PartialEq)]
pub struct Template {
    pub name: String,
    pub parts: Vec<TemplatePart>,
}

/// The series that a template puts on one device.
#[derive(Debug, PartialEq)]
pub struct TemplatePart {
    /// The names that lead from the node that uses the template to the device.
    pub below: Vec<String>,
    pub aligned: bool,
    /// Sorted by name. A device that has no other series points to this very list.
    pub series: Arc<[Series]>,
}

impl TemplatePart {
    pub fn new(below: Vec<String>, aligned: bool, mut measurements: Vec<Measurement>) -> Self {
        measurements.sort_by(|a, b| a.name.cmp(&b.name));
        let series = measurements.into_iter().zip(0..).map(|(measurement, slot)| Series {
            slot: Slot(slot),
            from_template: true,
            measurement: Arc::new(measurement),
            labels: None,
        });
        Self { below, aligned, series: series.collect() }
    }
}

impl Template {
    /// If this template, set at `depth`, can put a series `name` on `device`: the node that has to
    /// use it for that, and the definition.
    pub(super) fn defines(
        &self,
        device: &Path,
        name: &str,
        depth: usize,
    ) -> Option<(Path, &Measurement)> {
        let names: Vec<_> = device.names().skip(depth).collect();
        let fitting = self.parts.iter().filter_map(|part| {
            let user = names
                .len()
                .checked_sub(part.below.len())
                .filter(|&at| names[at..] == part.below[..])?;
            let index = part.series.binary_search_by(|series| series.name().cmp(name)).ok()?;
            Some((user, &*part.series[index].measurement))
        });
        let (user, measurement) = fitting.min_by_key(|&(user, _)| user)?;
        Some((device.prefix(depth + user), measurement))
    }

    /// The template as it will be read back: each part with a sorted list of its own, which a
    /// schema snapshot relies on.
    pub(super) fn as_stored(&self) -> Self {
        let part = |part: &TemplatePart| {
            let measurements = part.series.iter().map(|it| Measurement::clone(&it.measurement));
            TemplatePart::new(part.below.clone(), part.aligned, measurements.collect())
        };
        Self { name: self.name.clone(), parts: self.parts.iter().map(part).collect() }
    }

    pub(super) fn validate(&self) -> Result<()> {
        let mut paths = Vec::new();
        for part in &self.parts {
            part.below.iter().try_for_each(|name| super::apply::check_name(name))?;
            for series in part.series.iter() {
                series.measurement.validate()?;
                paths.push([part.below.clone(), vec![series.name().to_owned()]].concat());
            }
        }
        paths.sort();
        match paths.windows(2).find(|pair| pair[1].starts_with(&pair[0])) {
            Some(pair) => Err(Error::Invalid(format!(
                "schema template {} has {} twice",
                self.name,
                pair[0].join(".")
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_str(&self.name);
        out.put_list(&self.parts, |out, part| {
            out.put_list(&part.below, |out, name| out.put_str(name));
            out.push(part.aligned.into());
            out.put_list(part.series.iter(), |out, series| series.measurement.encode(out));
        });
    }

    pub(super) fn decode(input: &mut Input) -> Decoded<Self> {
        let part = |input: &mut Input| {
            let below = input.list(|input| Ok(input.str()?.to_owned()))?;
            Ok(TemplatePart::new(below, input.flag()?, input.list(Measurement::decode)?))
        };
        Ok(Self { name: input.str()?.to_owned(), parts: input.list(part)? })
    }
}
