//! A series' alias, tags and attributes, and what `ALTER TIMESERIES` does to them. Tags and
//! attributes share one set of keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use dendro_dialect::{Alteration, Measurement, Pairs};
use dendro_storage::Labels;

use crate::error::{Result, fail};

type Map = BTreeMap<Arc<str>, Arc<str>>;

pub(super) fn unique(pairs: &Pairs) -> Result<Map> {
    let mut map = Map::new();
    for (key, value) in pairs {
        if map.insert(key.as_str().into(), value.as_str().into()).is_some() {
            fail!(DuplicateObject, "{key} is given twice");
        }
    }
    Ok(map)
}

pub(super) fn labels(written: &Measurement) -> Result<Labels> {
    let alias = written.alias.as_deref().map(Arc::from);
    Ok(Labels { alias, tags: unique(&written.tags)?, attributes: unique(&written.attributes)? })
}

/// The tags or the attributes, whichever have the key.
fn holder<'a>(labels: &'a mut Labels, key: &str) -> Result<&'a mut Map> {
    match [&mut labels.tags, &mut labels.attributes].into_iter().find(|map| map.contains_key(key)) {
        Some(map) => Ok(map),
        None => fail!(UndefinedObject, "the series has no tag or attribute {key}"),
    }
}

fn check_free(labels: &Labels, key: &str) -> Result<()> {
    if labels.tags.contains_key(key) || labels.attributes.contains_key(key) {
        fail!(DuplicateObject, "the series already has a tag or attribute {key}");
    }
    Ok(())
}

pub(super) fn alter(labels: &mut Labels, alteration: &Alteration) -> Result<()> {
    match alteration {
        Alteration::Rename { from, to } => {
            check_free(labels, to)?;
            let map = holder(labels, from)?;
            let value = map.remove(from.as_str());
            map.extend(value.map(|value| (to.as_str().into(), value)));
        }
        Alteration::Set(pairs) => {
            for (key, value) in unique(pairs)? {
                holder(labels, &key)?.insert(key, value);
            }
        }
        Alteration::Drop(keys) => {
            for map in [&mut labels.tags, &mut labels.attributes] {
                map.retain(|key, _| keys.iter().all(|dropped| **key != *dropped));
            }
        }
        Alteration::AddTags(pairs) | Alteration::AddAttributes(pairs) => {
            pairs.iter().try_for_each(|(key, _)| check_free(labels, key))?;
            let is_tag = matches!(alteration, Alteration::AddTags(_));
            if is_tag { &mut labels.tags } else { &mut labels.attributes }.extend(unique(pairs)?);
        }
        Alteration::Upsert { alias, tags, attributes } => {
            labels.alias = alias.as_deref().map(Arc::from).or(labels.alias.take());
            labels.tags.extend(unique(tags)?);
            labels.attributes.extend(unique(attributes)?);
        }
    }
    Ok(())
}

/// Tags or attributes as a JSON object, unless there are none.
pub(super) fn json(map: &Map) -> Option<String> {
    let pairs: BTreeMap<&str, &str> = map.iter().map(|(key, value)| (&**key, &**value)).collect();
    serde_json::to_string(&pairs).ok().filter(|_| !map.is_empty())
}
