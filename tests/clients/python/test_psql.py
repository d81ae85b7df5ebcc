"""psql."""

import os
import pty
import select
import signal
import subprocess

import pytest

PSQL = ["psql", "--no-psqlrc", "--quiet", "-At", "--field-separator=,", "--pset=null=NULL"]


def psql(*commands, script=None):
    arguments = PSQL + [f"--command={command}" for command in commands]
    return subprocess.run(arguments, input=script, capture_output=True, text=True)


def lines(*commands, script=None):
    done = psql(*commands, script=script)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def test_query_shapes(shapes):
    for sql in shapes:
        shapes.check(sql, [[line] for line in lines(shapes.setting, sql)])


def test_a_range_that_is_open_on_the_left():
    query = "SELECT count(rpm) FROM root.mill.p1 GROUP BY"
    script = f"{query}('(0, 4000]', 4s);\n{query}((0, 4000], 4s)\\g\n"
    assert lines(script=script) == ["1970-01-01 00:00:04+00,3"] * 2


def test_error_and_recovery():
    done = psql(script="SELECT n FROM root.big.d LIMIT x;\nSELECT count(n) FROM root.big.d;")
    assert f"LINE 1: SELECT n FROM root.big.d LIMIT x;\n{' ' * 39}^" in done.stderr
    assert done.stdout == "50000\n"


def test_large_fetch_in_steps():
    found = lines("\\set FETCH_COUNT 7000", "SELECT n FROM root.big.d")
    assert [int(line.split(",")[1]) for line in found] == list(range(1, 50001))


def test_copy(device, tmp_path):
    given, taken = tmp_path / "given.csv", tmp_path / "taken.csv"
    given.write_text('Time,i,t\n2024-01-31 08:00:00+00,7,"a,b"\n')
    lines(f"\\copy \"{device}\" FROM '{given}' CSV HEADER")
    lines(f"\\copy (SELECT i AS i, t AS t FROM {device}) TO '{taken}' CSV HEADER")
    assert taken.read_text() == given.read_text()


def test_ctrl_c_cancels():
    endless = "SELECT count(n) FROM root.big.d GROUP BY ([0, 4000000000001), 1ms)"
    arguments = [*PSQL, f"--command=EXPLAIN ANALYZE {endless}"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as running:
        while running.poll() is None and endless not in "".join(lines("SHOW QUERY PROCESSLIST")):
            pass
        running.send_signal(signal.SIGINT)
        assert "canceling statement due to user request" in running.stderr.read()


@pytest.mark.parametrize(
    ("command", "start"),
    [
        ("\\dt", "public,mill,table,"),
        ("\\d mill", "time,timestamp with time zone,"),
        ("\\d+ mill", "rpm,integer,"),
        ("\\dn", "public,"),
        ("\\du", "root,"),
        ("\\l", "dendro,"),
        ("\\d", "public,mill,table,"),
        ("\\dt+", "public,mill,table,"),
        ("\\dv dendro.*", "dendro,devices,view,"),
        ("\\d+ dendro.devices", "levels,text[],"),
        ("\\dp", "public,mill,table,"),
        ("\\l+", "dendro,"),
        ("\\dconfig time*", "TimeZone,UTC"),
    ],
)
def test_metadata(command, start):
    assert any(line.startswith(start) for line in lines(command))


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("SELECT * FROM mi", "mill "),
        ("SELECT * FROM dendro.ti", "timeseries "),
        ("SELECT * FROM mill WHERE rp", "rpm "),
        ("INSERT INTO public.mill (st", "state "),
        ("\\d mi", "mill "),
        ("\\dn pub", "public "),
        ("\\du ro", "root "),
        ("\\c den", "dendro "),
        ("SET statement_t", "statement_timeout "),
        ("SHOW time_p", "time_precision "),
        ("SET TimeZone TO 'Europe/Berl", "Europe/Berlin"),
    ],
)
def test_tab_completion(typed, completed):
    ours, theirs = pty.openpty()
    environment = os.environ | {"PSQL_HISTORY": os.devnull, "TERM": "xterm"}
    with subprocess.Popen(PSQL, stdin=theirs, stdout=theirs, env=environment) as running:

        def wait_for(text):
            shown = ""
            while text not in shown:
                assert select.select([ours], [], [], 30)[0], shown
                shown += os.read(ours, 4096).decode()

        try:
            wait_for("dendro=")
            os.write(ours, f"{typed}\t".encode())
            wait_for(completed)
        finally:
            running.kill()
            os.close(ours)
            os.close(theirs)
