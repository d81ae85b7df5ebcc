//! `pg_type`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use arrow::array::{AsArray, BooleanArray, RecordBatch};
use arrow::compute::{cast, concat_batches, filter_record_batch};
use arrow::datatypes::{DataType as ArrowType, Int32Type};
use foldhash::HashSet;

use super::BUILT_IN;
use super::relations::PG_CATALOG;

/// PostgreSQL's own types, without the row types of its tables, which `pg_class` does not list here.
/// Drivers look each of those up with a subquery, and that takes seconds.
pub(super) static TYPES: LazyLock<RecordBatch> = LazyLock::new(|| {
    let table = &BUILT_IN.0.pg_type;
    let all = concat_batches(&table.schema(), table.data()).expect("the batches are one table's");
    let [oids, tables, items, schemas] =
        ["oid", "typrelid", "typelem", "typnamespace"].map(|name| integers(&all, name));
    let of_rows: HashSet<_> =
        oids.iter().zip(tables).filter(|it| *it.1 != 0).map(|it| it.0).collect();
    let is_kept = |row: usize| {
        schemas[row] == PG_CATALOG.0 && tables[row] == 0 && !of_rows.contains(&items[row])
    };
    let kept: BooleanArray = (0..all.num_rows()).map(is_kept).collect();
    filter_record_batch(&all, &kept).expect("there is a truth for each row")
});

pub(super) static TYPE_NAMES: LazyLock<BTreeMap<i64, String>> = LazyLock::new(|| {
    let names = cast(&TYPES["typname"], &ArrowType::Utf8).expect("a name is text");
    let pairs = integers(&TYPES, "oid").iter().zip(names.as_string::<i32>());
    pairs.filter_map(|(&oid, name)| Some((oid.into(), name?.into()))).collect()
});

fn integers<'a>(batch: &'a RecordBatch, name: &str) -> &'a [i32] {
    batch[name].as_primitive::<Int32Type>().values()
}

/// A type as SQL writes it.
pub(super) fn type_title(name: &str) -> String {
    match name {
        "bool" => "boolean",
        "int2" => "smallint",
        "int4" => "integer",
        "int8" => "bigint",
        "float4" => "real",
        "float8" => "double precision",
        "varchar" => "character varying",
        "bpchar" => "character",
        "timestamp" => "timestamp without time zone",
        "timestamptz" => "timestamp with time zone",
        _ => return name.strip_prefix('_').map_or(name.into(), |it| type_title(it) + "[]"),
    }
    .into()
}
