//! `--demo`: three lines of four pumps, read once a minute for the last thirty days.
//!
//! Demand follows the time of day. Now and then a pump stops, or its link drops and leaves a gap.
//! The bearing of `root.plant.line2.pump3` runs hotter through the last week.

use std::f64::consts::TAU;

use dendro_storage::{
    Change, Column, DataType, DeviceRows, Durability, Engine, Labels, Measurement, Path, Pattern,
    Timestamp, Value,
};
use rand::prelude::*;

use crate::error::Result;

const MINUTES_PER_DAY: i64 = 24 * 60;
const MINUTES: i64 = 30 * MINUTES_PER_DAY;

/// Each series of a pump, with its unit.
const SERIES: [(&str, DataType, Option<&str>); 6] = [
    ("pressure", DataType::Double, Some("bar")),
    ("flow", DataType::Double, Some("m3/h")),
    ("temperature", DataType::Double, Some("celsius")),
    ("rpm", DataType::Int32, Some("rpm")),
    ("running", DataType::Boolean, None),
    ("event", DataType::Text, None),
];

/// Does nothing to a server that has a storage group.
pub async fn fill(engine: &Engine) -> Result<()> {
    if !engine.snapshot().schema().find_groups(&Pattern::all()).is_empty() {
        return Ok(());
    }
    let minute = 60 * engine.precision().ticks_per_second();
    let last = engine.now() / minute;
    let pumps = (1..=3).flat_map(|line| (1..=4).map(move |pump| (line, pump)));
    let pumps: Vec<_> = pumps.map(|(line, pump)| readings(line, pump, last, minute)).collect();
    let write = move |transaction: &mut dendro_storage::Transaction| {
        pumps.into_iter().try_for_each(|rows| {
            let series = SERIES.map(|(name, data_type, unit)| {
                let tags = unit.map(|unit| ("unit".into(), unit.into())).into_iter().collect();
                (Measurement::auto(name, data_type), Labels { tags, ..Labels::default() })
            });
            let device = rows.device.clone();
            transaction.change(Change::CreateSeries {
                device,
                aligned: false,
                series: series.into(),
            })?;
            transaction.write(rows)
        })
    };
    engine.commit(Durability::Synced, write).await?;
    Ok(engine.flush().await?)
}

fn readings(line: u64, pump: u64, last_minute: i64, ticks_per_minute: Timestamp) -> DeviceRows {
    let mut rng = StdRng::seed_from_u64(line * 10 + pump);
    let (mut times, mut columns) =
        (Vec::new(), SERIES.map(|(_, data_type, _)| Column::new(data_type)));
    let rated_flow = rng.random_range(90.0..140.0);
    let (mut drift, mut temperature) = (0.0_f64, 50.0);
    // Minutes left of the stop or the gap that is under way.
    let (mut stopped, mut silent) = (0_u32, 0_u32);

    for age in (0..MINUTES).rev() {
        let minute = last_minute - age;
        let mut event = (stopped == 1).then_some("started");
        (stopped, silent) = (stopped.saturating_sub(1), silent.saturating_sub(1));
        if stopped == 0 && rng.random_ratio(1, 8_000) {
            stopped = rng.random_range(30..300);
            event = ["stopped: maintenance", "tripped: overload", "tripped: low suction"]
                .choose(&mut rng)
                .copied();
        } else if age > MINUTES_PER_DAY / 4 && rng.random_ratio(1, 5_000) {
            silent = rng.random_range(20..240);
        }

        let day = (minute % MINUTES_PER_DAY) as f64 / MINUTES_PER_DAY as f64;
        drift = 0.99 * drift + rng.random_range(-0.004..0.004);
        let load = if stopped > 0 { 0.0 } else { 0.78 - 0.14 * (TAU * (day - 0.1)).cos() + drift };
        let worn = (1.0 - age as f64 / (7 * MINUTES_PER_DAY) as f64).max(0.0);
        let wear = if (line, pump) == (2, 3) { 32.0 * worn } else { 0.0 };
        temperature +=
            0.05 * (21.0 + (40.0 + wear) * load - temperature) + rng.random_range(-0.1..0.1);
        if silent > 0 {
            continue;
        }

        let mut reading = |value: f64, scale: f64| {
            Value::Double((value * rng.random_range(0.995..1.005) * scale).round() / scale)
        };
        let values = [
            Some(reading(1.0 + 6.5 * load * load, 100.0)),
            Some(reading(rated_flow * load, 10.0)),
            Some(reading(temperature, 10.0)),
            Some(Value::Int32((2_950.0 * load) as i32)),
            Some(Value::Boolean(stopped == 0)),
            event.map(|text| Value::Text(text.into())),
        ];
        for (column, value) in columns.iter_mut().zip(values) {
            value.into_iter().for_each(|value| column.push(times.len() as u32, value));
        }
        times.push(minute * ticks_per_minute);
    }
    let device = Path::new(["plant".into(), format!("line{line}"), format!("pump{pump}")]);
    let columns = SERIES.iter().map(|(name, ..)| (*name).into()).zip(columns).collect();
    DeviceRows { device, aligned: false, times, columns }
}
