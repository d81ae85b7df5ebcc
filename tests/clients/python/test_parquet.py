"""pyarrow and DuckDB read what `dendro export` writes, and `dendro import` what they write."""

import math
import os
import subprocess
from datetime import UTC, datetime
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

MOMENTS = [1_706_688_000_123, 1_719_820_800_000, 1_719_820_800_001]
TABLE = pa.table(
    {
        "Time": pa.array(MOMENTS, pa.timestamp("ms", "Europe/Berlin")),
        "b": pa.array([True, None, False]),
        "d": pa.array([0.1, -math.inf, None]),
        "f": pa.array([None, 0.25, -0.0], pa.float32()),
        "i": pa.array([-(2**31), None, 7], pa.int32()),
        "l": pa.array([2**63 - 1, 0, None]),
        "t": pa.array(["", None, 'a,"b"\n泵']),
    }
)


def dendro(*arguments):
    subprocess.run([os.environ["DENDRO_BINARY"], *arguments], check=True)


def exported(device, path, *flags):
    dendro("export", f"SELECT * FROM {device} ALIGN BY DEVICE", "--output", path, *flags)
    return pq.read_table(path).drop_columns("Device")


@pytest.fixture
def duck():
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        yield connection


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "brotli", "lz4", "zstd"])
def test_pyarrow_gets_back_its_types_and_zone(device, tmp_path, compression):
    device, source = f"{device}.{compression}", tmp_path / "in.parquet"
    pq.write_table(TABLE, source, compression=compression)
    dendro("import", source, "--device", device)
    table = exported(device, tmp_path / "out.parquet", "--time-zone", "Europe/Berlin")
    assert table.schema == TABLE.schema
    assert table == TABLE


def test_duckdb_reads_an_export_and_its_own_file_goes_in(device, tmp_path, duck):
    source, ours, theirs = (tmp_path / f"{it}.parquet" for it in ("in", "ours", "theirs"))
    pq.write_table(TABLE, source)
    dendro("import", source, "--device", f"{device}.first")
    first = exported(f"{device}.first", ours)

    read = duck.sql(f"SELECT * EXCLUDE (Device) FROM '{ours}'")
    assert [str(it) for it in read.types] == [
        "TIMESTAMP WITH TIME ZONE",
        *"BOOLEAN DOUBLE FLOAT INTEGER BIGINT VARCHAR".split(),
    ]
    values = (it.to_pylist() for it in TABLE.columns[1:])
    rows = read.select("epoch_ms(Time), b, d, f, i, l, t").fetchall()
    assert rows == list(zip(MOMENTS, *values, strict=True))

    read.write_parquet(str(theirs))
    dendro("import", theirs, "--device", f"{device}.second")
    assert exported(f"{device}.second", ours) == first


@pytest.mark.parametrize("int96", [False, True])
def test_local_times_and_other_types_go_in(device, tmp_path, int96):
    device, source = f"{device}.v{int96}", tmp_path / "in.parquet"
    columns = {
        "at": pa.array([datetime(2024, 7, 1, 12)], pa.timestamp("ns")),
        "gap": pa.array([math.nan]),
        "price": pa.array([Decimal("12.35")]),
        "small": pa.array([200], pa.uint8()),
        "state": pa.array(["on"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns), source, use_deprecated_int96_timestamps=int96)
    dendro("import", source, "--device", device, "--time-zone", "Europe/Berlin")
    [row] = exported(device, tmp_path / "out.parquet").to_pylist()
    assert math.isnan(row.pop("gap"))
    noon = datetime(2024, 7, 1, 10, tzinfo=UTC)
    assert row == {"Time": noon, "price": 12.35, "small": 200, "state": "on"}
