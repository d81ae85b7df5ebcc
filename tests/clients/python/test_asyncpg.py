"""asyncpg, which is binary throughout and leaves parameter types to the server."""

import asyncio
import io

import asyncpg
import pytest

COLUMNS = "b, i, l, f, d, t"


def run(test):
    async def connected():
        connection = await asyncpg.connect()
        try:
            return await test(connection)
        finally:
            await connection.close()

    return asyncio.run(connected())


def test_prepared_writes_and_batches(device, readings):
    async def test(connection):
        values = "($1, $2, $3, $4, $5, $6, $7)"
        insert = await connection.prepare(f"INSERT INTO {device}(time, {COLUMNS}) VALUES {values}")
        await insert.fetch(*readings[0])
        await insert.executemany(readings[1:])
        select = f"SELECT {COLUMNS} FROM {device} WHERE time >= $1 LIMIT $2"
        return await connection.fetch(select, readings[0][0], 100)

    assert [tuple(row) for row in run(test)] == readings


def test_query_shapes(shapes):
    async def test(connection):
        await connection.execute(shapes.setting)
        for sql in shapes:
            shapes.check(sql, await connection.fetch(sql))

    run(test)


def test_errors_and_recovery():
    async def test(connection):
        with pytest.raises(asyncpg.PostgresSyntaxError):
            await connection.fetch("SELECT n FROM root.big.d LIMIT x")
        endless = "SELECT count(n) FROM root.big.d GROUP BY ([0, 4000000000000), 1ms)"
        with pytest.raises(TimeoutError):
            await connection.fetch(f"EXPLAIN ANALYZE {endless}", timeout=0.5)
        return await connection.fetchval("SELECT count(n) FROM root.big.d")

    assert run(test) == 50000


def test_a_cached_statement_follows_a_new_series():
    async def test(connection):
        widths = []
        for name in "ab":
            await connection.execute(f"INSERT INTO root.asyncpg.d(time, {name}) VALUES (1, 1)")
            widths.append(len(await connection.fetchrow("SELECT * FROM root.asyncpg.d")))
        return widths

    assert run(test) == [2, 3]


def test_large_fetch_in_steps():
    async def test(connection):
        async with connection.transaction():
            rows = connection.cursor("SELECT n FROM root.big.d", prefetch=7000)
            return [n async for _, n in rows]

    assert run(test) == list(range(1, 50001))


def test_copy_out():
    output, sql = io.BytesIO(), "SELECT count(n) AS n FROM root.big.d"
    run(lambda it: it.copy_from_query(sql, output=output, format="csv", header=True))
    assert output.getvalue() == b"n\n50000\n"


def test_a_pool_resets_its_connections():
    async def test():
        async with asyncpg.create_pool(min_size=1, max_size=1) as pool:
            await pool.execute("SET TIME ZONE 'Asia/Tokyo'")
            return await pool.fetchval("SHOW TimeZone")

    assert asyncio.run(test()) == "UTC"


def test_copy_records_into_a_table(device, readings):
    async def test(connection):
        records, columns = [(*row, device) for row in readings], ["time", *"bilfdt", "device"]
        await connection.copy_records_to_table("sink", records=records, columns=columns)
        return await connection.fetch(f"SELECT time, {COLUMNS} FROM sink WHERE device = $1", device)

    assert sorted(tuple(row) for row in run(test)) == readings


def test_arrays_whose_types_it_looks_up():
    sql = "SELECT array_agg(rpm ORDER BY rpm) FROM mill WHERE rpm = ANY($1)"
    assert run(lambda it: it.fetchval(sql, [5, 20, 30])) == [5, 20]
