"""Has a stock Apache Superset chart the demo plant, from a table and from an IoTDB query.

    python chart.py SCREENSHOT.png

It needs the packages of requirements.txt, chromium on PATH, and the PG* variables of a server that
was started with --demo. Superset keeps its own state in SUPERSET_HOME, or in a temporary directory.
"""

import contextlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

SUPERSET = Path(sys.executable).with_name("superset")
IOTDB_QUERY = "SELECT temperature AS temperature FROM root.plant.line2.pump3"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextlib.contextmanager
def superset(home):
    """Runs Superset on a loopback port, and gives its address and its admin's password."""
    config, secret = home / "superset_config.py", home / "secret"
    environment = os.environ | {
        "SUPERSET_HOME": str(home),
        "SUPERSET_CONFIG_PATH": str(config),
        "SCARF_ANALYTICS": "false",
    }
    if not secret.exists():
        password = secrets.token_hex(24)
        config.write_text(f"SECRET_KEY = {password!r}\nWTF_CSRF_ENABLED = False\n")
        admin = "--username admin --firstname A --lastname A --email admin@localhost --password"
        for step in ["db upgrade", f"fab create-admin {admin} {password}", "init"]:
            subprocess.run([SUPERSET, *step.split()], env=environment, check=True)
        secret.write_text(password)

    with socket.create_server(("127.0.0.1", 0)) as probe:
        host, port = probe.getsockname()
    arguments = [SUPERSET, "run", "--host", host, "--port", str(port), "--with-threads"]
    with subprocess.Popen(arguments, env=environment) as server:
        try:
            while server.poll() is None:
                with contextlib.suppress(OSError), socket.create_connection((host, port)):
                    break
                time.sleep(0.5)
            yield f"http://{host}:{port}", secret.read_text()
        finally:
            server.terminate()


def call(page, path, **body):
    response = page.request.fetch(
        f"/api/v1/{path}", method="POST" if body else "GET", data=body or None
    )
    assert response.ok, f"{path}: {response.text()}"
    return response.json()


def draw(page, title, dataset, time_column, groups):
    """Saves an hourly chart of the temperature, opens it, and checks what it was drawn from."""
    source = call(page, "dataset/", **dataset)["id"]
    column = {"column_name": "temperature"}
    form = {
        "viz_type": "echarts_timeseries_line",
        "x_axis": time_column,
        "time_grain_sqla": "PT1H",
        "metrics": [{"expressionType": "SIMPLE", "aggregate": "AVG", "column": column}],
        "groupby": groups,
        "row_limit": 10000,
        "truncateYAxis": True,
    }
    chart = {"slice_name": title, "viz_type": form["viz_type"], "params": json.dumps(form)}
    saved = call(page, "chart/", datasource_id=source, datasource_type="table", **chart)["id"]
    with page.expect_response(lambda it: "/api/v1/chart/data" in it.url) as data:
        page.goto(f"/explore/?slice_id={saved}")
    assert data.value.ok, data.value.text()
    assert data.value.json()["result"][0]["rowcount"] > 24 * 25, "a month has more hours"
    expect(page.locator(".chart-container canvas").first).to_be_visible(timeout=60_000)
    # The lines are drawn in an animation, which has no event for its end.
    page.wait_for_timeout(3000)


def browse(page, password, screenshot):
    login = {"username": "admin", "password": password}
    assert page.request.post("/login/", form=login).ok
    uri = "postgresql://{PGUSER}:{PGPASSWORD}@{PGHOST}:{PGPORT}/dendro".format_map(os.environ)
    name = f"Dendro {secrets.token_hex(2)}"
    database = call(page, "database/", database_name=name, sqlalchemy_uri=uri)["id"]
    tables = call(page, f"database/{database}/tables/?q=(schema_name:public)")["result"]
    assert "plant" in [table["value"] for table in tables], tables

    place = {"database": database, "schema": "public"}
    query = place | {"table_name": "pump3", "sql": IOTDB_QUERY}
    draw(page, "One bearing, from an IoTDB query", query, "Time", [])
    draw(page, "Bearing temperatures", place | {"table_name": "plant"}, "time", ["device"])
    page.screenshot(path=screenshot)


def main(screenshot):
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(os.environ.get("SUPERSET_HOME", scratch))
        with superset(home) as (address, password), sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=QUIET
            )
            page = browser.new_page(base_url=address, viewport={"width": 1500, "height": 900})
            page.set_default_timeout(120_000)
            page.route(lambda url: not url.startswith(address), lambda route: route.abort())
            browse(page, password, screenshot)
    print(f"Superset drew both charts. The second is in {screenshot}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
