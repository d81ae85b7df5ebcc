// node-postgres. The PG* variables name the server.

const assert = require("node:assert/strict");
const { readFileSync } = require("node:fs");
const { test } = require("node:test");
const { Client } = require("pg");
const Cursor = require("pg-cursor");

function connected(name, body, options) {
  test(name, async () => {
    const client = new Client(options);
    await client.connect();
    const rows = async (text, values) => (await client.query({ text, values, rowMode: "array" })).rows;
    try {
      await body(client, rows);
    } finally {
      await client.end();
    }
  });
}

connected("prepared writes and batches", async (client, rows) => {
  const readings = Array.from({ length: 20 }, (_, n) => [
    new Date(1706688000123 + n),
    n % 2 === 0,
    n - 50,
    String(2n ** 60n + BigInt(n)),
    n / 4,
    n / 3,
    `it's a\\b é${n}`,
  ]);
  const text = "INSERT INTO root.sink.node(time, b, i, l, f, d, t) VALUES ($1, $2, $3, $4, $5, $6, $7)";
  await client.query("BEGIN");
  for (const values of readings) {
    assert.equal((await client.query({ name: "insert", text, values })).rowCount, 1);
  }
  await client.query("COMMIT");
  const select = "SELECT b, i, l, f, d, t FROM root.sink.node WHERE time >= $1 LIMIT $2";
  assert.deepEqual(await rows(select, [readings[0][0], 100]), readings);
});

connected("query shapes", async (client, rows) => {
  await client.query("SET time_display_type = long");
  for (const line of readFileSync(process.env.TEST_SHAPES, "utf8").trim().split("\n")) {
    const [sql, answer] = line.split(" => ");
    const shown = (await rows(sql)).map((row) => row.map((value) => value ?? "NULL").join(","));
    assert.equal(shown.join(";"), answer, sql);
  }
});

connected("an error and recovery", async (_, rows) => {
  await assert.rejects(rows("SELECT n FROM root.big.d LIMIT x"), { code: "42601", position: "32" });
  await assert.rejects(rows("INSERT INTO root.big.d(time, n) VALUES (0, $1)", ["x"]), { code: "22P02" });
  assert.deepEqual(await rows("SELECT count(n) FROM root.big.d"), [["50000"]]);
});

connected("a large fetch in steps", async (client) => {
  const cursor = client.query(new Cursor("SELECT n AS n FROM root.big.d WHERE n > $1", [0]));
  let count = 0;
  for (let step; (step = await cursor.read(7000)).length > 0; ) {
    assert.ok(step.length <= 7000);
    step.forEach((row) => assert.equal(Number(row.n), ++count));
  }
  await cursor.close();
  assert.equal(count, 50000);
});

connected(
  "TLS",
  async (client, rows) => {
    assert.ok(client.connection.stream.encrypted);
    assert.equal((await rows("SELECT n FROM root.big.d")).length, 50000);
  },
  { ssl: { host: process.env.PGHOST, ca: readFileSync(process.env.TEST_CERTIFICATE) } },
);
