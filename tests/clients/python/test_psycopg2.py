"""psycopg 2, which writes parameters into the statement's text."""

import io
import math
from contextlib import closing

import psycopg2
import psycopg2.extras
import pytest

COLUMNS = "b, i, l, f, d, t"


@pytest.fixture
def cursor():
    with closing(psycopg2.connect()) as connection:
        yield connection.cursor()


def test_writes_and_batches(cursor, device, readings):
    insert = f"INSERT INTO {device}(time, {COLUMNS}) VALUES "
    cursor.execute(insert + "%s", (readings[0],))
    psycopg2.extras.execute_batch(cursor, insert + "(%s,%s,%s,%s,%s,%s,%s)", readings[1:10])
    psycopg2.extras.execute_values(cursor, insert + "%s", readings[10:])
    cursor.execute(f"INSERT INTO {device}(time, d) VALUES (0, %s)", (math.nan,))
    cursor.connection.commit()
    cursor.execute(f"SELECT {COLUMNS} FROM {device}")
    assert math.isnan(cursor.fetchone()[5])
    assert cursor.fetchall() == readings


def test_query_shapes(cursor, shapes):
    cursor.execute(shapes.setting)
    for sql in shapes:
        cursor.execute(sql)
        shapes.check(sql, cursor)


def test_error_and_recovery(cursor):
    with pytest.raises(psycopg2.errors.SyntaxError):
        cursor.execute("SELECT n FROM root.big.d LIMIT x")
    with pytest.raises(psycopg2.errors.InFailedSqlTransaction):
        cursor.execute("SHOW TimeZone")
    cursor.connection.reset()
    cursor.execute("SHOW TimeZone")
    assert cursor.fetchone() == ("UTC",)


def test_large_fetch_in_steps(cursor):
    with cursor.connection.cursor("steps") as steps:
        steps.execute("SELECT n FROM root.big.d")
        assert [n for _, n in steps] == list(range(1, 50001))


def test_copy(cursor, device):
    data, copied = "2024-01-31 08:00:00+00\t7\n", io.StringIO()
    cursor.copy_from(io.StringIO(data), device, columns=["time", "i"])
    cursor.copy_to(copied, device, columns=["time", "i"])
    assert copied.getvalue() == data
