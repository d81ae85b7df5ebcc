"""What the Python drivers' tests share. The PG* variables name the server."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest


class Shapes:
    """One query of each shape, with its answer when times are shown as integers."""

    setting = "SET time_display_type = long"

    def __init__(self):
        lines = Path(os.environ["TEST_SHAPES"]).read_text().splitlines()
        self.answers = dict(line.split(" => ") for line in lines)

    def __iter__(self):
        return iter(self.answers)

    def check(self, sql, rows):
        shown = (",".join("NULL" if it is None else str(it) for it in row) for row in rows)
        assert ";".join(shown) == self.answers[sql], sql


@pytest.fixture
def shapes():
    return Shapes()


@pytest.fixture
def device(request):
    """A device of this test's own, with the measurements b, i, l, f, d and t."""
    return f"root.sink.{request.module.__name__}_{request.function.__name__}"


@pytest.fixture
def readings():
    """Rows of a time and a value of each type."""
    start = datetime(2024, 1, 31, 8, 0, 0, 123000, UTC)
    return [
        (start + timedelta(seconds=n), n % 2 == 0, -n, 2**60 + n, n / 4, n / 3, f"it's a\\b é{n}")
        for n in range(20)
    ]
