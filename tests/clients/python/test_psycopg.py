"""psycopg 3."""

import os

import psycopg
import pytest

COLUMNS = "b, i, l, f, d, t"


@pytest.fixture
def connection():
    with psycopg.connect() as connection:
        yield connection


@pytest.mark.parametrize("mark", ["%t", "%b"])
def test_prepared_writes_and_batches(connection, device, readings, mark):
    device += mark[1]
    insert = f"INSERT INTO {device}(time, {COLUMNS}) VALUES ({', '.join([mark] * 7)})"
    connection.execute(insert, readings[0], prepare=True)
    connection.cursor().executemany(insert, readings[1:])
    connection.commit()
    select = f"SELECT {COLUMNS} FROM {device} WHERE time >= {mark} LIMIT {mark}"
    found = connection.execute(select, (readings[0][0], 100), binary=mark == "%b")
    assert found.fetchall() == readings


def test_query_shapes(connection, shapes):
    connection.execute(shapes.setting)
    for sql in shapes:
        shapes.check(sql, connection.execute(sql))
        shapes.check(sql, connection.execute(sql, binary=True))


def test_error_and_recovery(connection, device):
    insert = f"INSERT INTO {device}(time, i) VALUES (%s, %s)"
    connection.execute(insert, (1, 1), prepare=True)
    with pytest.raises(psycopg.errors.InvalidTextRepresentation):
        with connection.transaction(), connection.pipeline():
            connection.execute(insert, (2, 2))
            connection.execute(insert, (3, "high"))
    connection.commit()
    assert connection.execute(f"SELECT count(i) FROM {device}").fetchone() == (1,)


@pytest.mark.parametrize("binary", [False, True])
def test_large_fetch_in_steps(connection, binary):
    with connection.cursor("steps", binary=binary) as cursor:
        cursor.itersize = 7000
        cursor.execute("SELECT n FROM root.big.d WHERE n > %s", (0,))
        assert [column.name for column in cursor.description] == ["Time", "root.big.d.n"]
        cursor.scroll(10)
        assert [n for _, n in cursor] == list(range(11, 50001))


@pytest.mark.parametrize("form", ["text", "binary"])
def test_copy(connection, device, readings, form):
    types = ["timestamptz", "bool", "int4", "int8", "float4", "float8", "text"]
    target, cursor = f"{device}_{form} (time, {COLUMNS})", connection.cursor()
    with cursor.copy(f"COPY {target} FROM STDIN (FORMAT {form})") as copy:
        copy.set_types(types)
        for row in readings:
            copy.write_row(row)
    with cursor.copy(f"COPY {target} TO STDOUT (FORMAT {form})") as copy:
        copy.set_types(types)
        assert list(copy.rows()) == readings


def test_verified_tls():
    certificate = os.environ["TEST_CERTIFICATE"]
    with psycopg.connect(sslmode="verify-full", sslrootcert=certificate) as connection:
        assert connection.pgconn.ssl_in_use
        assert connection.info.server_version == 150000


def test_copy_out_of_a_table(connection):
    with connection.cursor().copy("COPY mill (device, rpm) TO STDOUT") as copy:
        assert ("root.mill.p2", "5") in list(copy.rows())
