//! A database with every type, in two chunk files, and every kind of entry in its log.

use std::sync::{Arc, LazyLock};

use dendro_storage::*;

use crate::{Files, run};

/// `root.g.d` has a series of each type, named as the type is.
pub static PLANT: LazyLock<Files> = LazyLock::new(|| run(build()).unwrap());

fn path(names: &str) -> Path {
    Path::new(names.split('.'))
}

fn rows(device: &str, types: &[DataType], times: std::ops::Range<i64>) -> DeviceRows {
    let column = |&data_type: &DataType| {
        let mut column = Column::new(data_type);
        for (row, time) in (0..).zip(times.clone()).filter(|(row, _)| row % 7 != data_type as u32) {
            let value = match data_type {
                DataType::Boolean => Value::Boolean(time % 3 == 0),
                DataType::Int32 => Value::Int32(time as i32 / 4),
                DataType::Int64 => Value::Int64(time * time),
                DataType::Float => Value::Float(time as f32 / 4.0),
                DataType::Double => Value::Double((time as f64).sqrt()),
                DataType::Text => Value::Text(format!("泵{}", time % 2).into()),
            };
            column.push(row, value);
        }
        (data_type.name().into(), column)
    };
    let columns = types.iter().map(column).collect();
    DeviceRows { device: path(device), aligned: false, times: times.collect(), columns }
}

/// Changes of every kind, below `root.{group}`. Some of what they make stays.
fn changes(group: &str) -> Vec<Change> {
    let at = |names: &str| path(&format!("{group}.{names}"));
    let measurement = Measurement::auto("m", DataType::Double);
    let template = |name: String| {
        let parts = vec![TemplatePart::new(vec!["p".into()], true, vec![measurement.clone()])];
        Change::CreateTemplate(Arc::new(Template { name, parts }))
    };
    let (kept, dropped) = (format!("{group}1"), format!("{group}2"));
    let tags = [("k".into(), "v".into())].into();
    let labels = Labels { alias: Some("a".into()), tags, ..Labels::default() };
    let series = vec![(measurement.clone(), Labels::default())];
    vec![
        Change::CreateGroup(path(group)),
        Change::SetTtl { group: path(group), millis: Some(500) },
        Change::CreateSeries { device: at("x"), aligned: true, series: series.clone() },
        Change::SetLabels { series: at("x.m"), labels },
        Change::CreateSeries { device: at("y"), aligned: false, series },
        Change::DropSeries { device: at("y"), names: vec!["m".into()] },
        template(kept.clone()),
        Change::SetTemplate { name: kept, path: at("t") },
        Change::UseTemplate(at("t")),
        template(dropped.clone()),
        Change::SetTemplate { name: dropped.clone(), path: at("u") },
        Change::UnsetTemplate { name: dropped.clone(), path: at("u") },
        Change::DropTemplate(dropped.clone()),
        Change::CreateGroup(path(&dropped)),
        Change::DropGroup(path(&dropped)),
        Change::PutRecord { key: group.into(), value: Some([1, 2].into()) },
    ]
}

async fn build() -> Result<Files> {
    let files = Files::default();
    let engine = files.open().await?;
    for (group, first) in [(Some("h"), 0), (None, 10), (Some("i"), 20)] {
        engine.flush().await?;
        let define = move |transaction: &mut Transaction| {
            group.into_iter().flat_map(changes).try_for_each(|it| transaction.change(it))
        };
        engine.commit(Durability::Synced, define).await?;
        let write = move |transaction: &mut Transaction| {
            transaction.write(rows("g.d", DataType::ALL, first..first + 16))?;
            transaction.write(rows("g.e", &[DataType::Int32], first..first + 2))?;
            let series = transaction.schema().series(&path("g.d.INT64"))?;
            transaction.delete(&[series], &TimeRange::new(first + 2, first + 4).into());
            Ok::<_, Error>(())
        };
        engine.commit(Durability::Synced, write).await?;
    }
    engine.halt().await;
    Ok(files)
}

/// Reads each series forwards and backwards, and holds the answers against each other.
pub async fn read_everything(engine: &Engine) -> Result<()> {
    let snapshot = engine.snapshot();
    let (reader, all) = (snapshot.reader(), TimeSet::all());
    for Found { series, .. } in snapshot.schema().find_series(&Pattern::all()) {
        let (mut cursor, mut last) = (reader.cursor(&series, &all, Order::Ascending), None);
        while let Some(points) = cursor.next_points().await? {
            assert_eq!(points.data_type(), series.data_type());
            for &time in points.times() {
                assert!(last.replace(time) < Some(time), "times ascend");
            }
        }
        let latest = reader.leading(&series, &all, Order::Descending).await?;
        assert_eq!(latest.map(|(time, _)| time), last);
    }
    Ok(())
}
