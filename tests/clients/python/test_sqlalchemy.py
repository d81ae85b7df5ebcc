"""SQLAlchemy, with pandas."""

import pandas
import pytest
import sqlalchemy
from sqlalchemy import func, select


@pytest.fixture(params=["psycopg", "psycopg2"])
def engine(request):
    engine = sqlalchemy.create_engine(f"postgresql+{request.param}://", pool_pre_ping=True)
    yield engine
    engine.dispose()


def reflect(engine, name):
    return sqlalchemy.Table(name, sqlalchemy.MetaData(), autoload_with=engine)


def test_writes_and_batches(engine, device, readings):
    frame = pandas.DataFrame(readings, columns=["time", *"bilfdt"])
    frame["device"] = device = f"{device}_{engine.driver}"
    frame.to_sql("sink", engine, if_exists="append", index=False)
    found = pandas.read_sql_query(f"SELECT b, i, l, f, d, t FROM {device}", engine)
    assert list(found.itertuples(index=False, name=None)) == readings


def test_query_shapes(engine, shapes):
    with engine.connect() as connection:
        connection.exec_driver_sql(shapes.setting)
        for sql in shapes:
            shapes.check(sql, connection.exec_driver_sql(sql))


def test_error_and_recovery(engine):
    with pytest.raises(sqlalchemy.exc.ProgrammingError), engine.connect() as connection:
        connection.exec_driver_sql("SELECT n FROM root.big.d LIMIT x")
    assert pandas.read_sql_query("SELECT count(n) FROM root.big.d", engine).iloc[0, 0] == 50000


def test_large_fetch_in_steps(engine):
    with engine.connect().execution_options(stream_results=True) as connection:
        steps = pandas.read_sql_query("SELECT n AS n FROM root.big.d", connection, chunksize=7000)
        assert list(pandas.concat(steps).n) == list(range(1, 50001))


def test_reflection(engine):
    assert {"big", "mill"} <= set(sqlalchemy.inspect(engine).get_table_names())
    mill = reflect(engine, "mill")
    assert [(it.name, it.type.compile(engine.dialect)) for it in mill.columns] == [
        ("time", "TIMESTAMP WITH TIME ZONE"),
        ("device", "TEXT"),
        ("rpm", "INTEGER"),
        ("state", "TEXT"),
    ]
    query = (
        select(mill.c.device, func.sum(mill.c.rpm)).where(mill.c.rpm > 5).group_by(mill.c.device)
    )
    assert pandas.read_sql(query, engine).values.tolist() == [["root.mill.p1", 70]]
