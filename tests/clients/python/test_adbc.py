"""ADBC, which reads results through binary COPY."""

import pyarrow
import pytest
from adbc_driver_postgresql import StatementOptions, dbapi

COLUMNS = "b, i, l, f, d, t"


@pytest.fixture
def cursor():
    with dbapi.connect("postgresql://") as connection, connection.cursor() as cursor:
        yield cursor


def test_prepared_writes_and_batches(cursor, device, readings):
    insert = f"INSERT INTO {device}(time, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7)"
    cursor.executemany(insert, readings)
    cursor.connection.commit()
    cursor.execute(f"SELECT {COLUMNS} FROM {device} WHERE time >= $1", readings[0][:1])
    assert cursor.fetchall() == readings


def test_ingest(cursor, device, readings):
    times = pyarrow.array([row[0] for row in readings])
    table = pyarrow.table({"time": times, "device": [device] * 20, "d": [0.5] * 20})
    assert cursor.adbc_ingest("sink", table, mode="append") == 20
    cursor.execute(f"SELECT sum(d) FROM {device}")
    assert cursor.fetchall() == [(10,)]


def test_query_shapes(cursor, shapes):
    cursor.executescript(shapes.setting)
    for sql in shapes:
        cursor.execute(sql)
        shapes.check(sql, cursor.fetchall())


def test_error_and_recovery(cursor):
    with pytest.raises(dbapi.ProgrammingError):
        cursor.execute("SELECT n FROM root.big.d LIMIT x")
    cursor.connection.rollback()
    cursor.execute("SELECT count(n) FROM root.big.d")
    assert cursor.fetchall() == [(50000,)]


def test_large_fetch_in_steps(cursor):
    cursor.adbc_statement.set_options(**{StatementOptions.BATCH_SIZE_HINT_BYTES.value: "100000"})
    cursor.execute("SELECT n AS n FROM root.big.d")
    batches = list(cursor.fetch_record_batch())
    assert len(batches) > 1
    assert pyarrow.Table.from_batches(batches)["n"].to_pylist() == list(range(1, 50001))


def test_table_schema(cursor):
    schema = cursor.connection.adbc_get_table_schema("mill")
    assert schema.names == ["time", "device", "rpm", "state"]
    assert schema.types[2:] == [pyarrow.int32(), pyarrow.string()]


def test_objects(cursor):
    objects = cursor.connection.adbc_get_objects(
        table_name_filter="mill", db_schema_filter="public"
    )
    [catalog] = objects.read_all().to_pylist()
    [table] = catalog["catalog_db_schemas"][0]["db_schema_tables"]
    # The driver's query has no ORDER BY.
    positions = [(it["column_name"], it["ordinal_position"]) for it in table["table_columns"]]
    assert positions == [("time", 1), ("device", 2), ("rpm", 3), ("state", 4)]
