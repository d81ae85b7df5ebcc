-- What made the directories beside it, whose servers were then killed. `data` is from the binary of commit
-- 43e3c5b. `data-with-copies` also has the twins of the manifest and the schema, and two more fields in the
-- manifest. `data-with-custody` has the field after those.

-- Each encoding of each type, and each compressor.
CREATE TIMESERIES root.codecs.boolean.plain_boolean WITH DATATYPE=BOOLEAN, ENCODING=PLAIN, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.boolean.rle_boolean WITH DATATYPE=BOOLEAN, ENCODING=RLE, COMPRESSOR=UNCOMPRESSED;
INSERT INTO codecs(time, device, plain_boolean, rle_boolean)
SELECT n, 'root.codecs.boolean', v AS v0, v AS v1 FROM (SELECT n, n % 50 < 20 AS v FROM generate_series(1, 150) AS s(n));
CREATE TIMESERIES root.codecs.int32.plain_int32 WITH DATATYPE=INT32, ENCODING=PLAIN, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int32.rle_int32 WITH DATATYPE=INT32, ENCODING=RLE, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int32.ts_2diff_int32 WITH DATATYPE=INT32, ENCODING=TS_2DIFF, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int32.gorilla_int32 WITH DATATYPE=INT32, ENCODING=GORILLA, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int32.regular_int32 WITH DATATYPE=INT32, ENCODING=REGULAR, COMPRESSOR=UNCOMPRESSED;
INSERT INTO codecs(time, device, plain_int32, rle_int32, ts_2diff_int32, gorilla_int32, regular_int32)
SELECT n, 'root.codecs.int32', v AS v0, v AS v1, v AS v2, v AS v3, v AS v4 FROM (SELECT n, CAST(n / 9 * 3 - 40 AS int) AS v FROM generate_series(1, 150) AS s(n));
CREATE TIMESERIES root.codecs.int64.plain_int64 WITH DATATYPE=INT64, ENCODING=PLAIN, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int64.rle_int64 WITH DATATYPE=INT64, ENCODING=RLE, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int64.ts_2diff_int64 WITH DATATYPE=INT64, ENCODING=TS_2DIFF, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int64.gorilla_int64 WITH DATATYPE=INT64, ENCODING=GORILLA, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.int64.regular_int64 WITH DATATYPE=INT64, ENCODING=REGULAR, COMPRESSOR=UNCOMPRESSED;
INSERT INTO codecs(time, device, plain_int64, rle_int64, ts_2diff_int64, gorilla_int64, regular_int64)
SELECT n, 'root.codecs.int64', v AS v0, v AS v1, v AS v2, v AS v3, v AS v4 FROM (SELECT n, n * 1000 + n / 70 AS v FROM generate_series(1, 150) AS s(n));
CREATE TIMESERIES root.codecs.float.plain_float WITH DATATYPE=FLOAT, ENCODING=PLAIN, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.float.rle_float WITH DATATYPE=FLOAT, ENCODING=RLE, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.float.ts_2diff_float WITH DATATYPE=FLOAT, ENCODING=TS_2DIFF, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.float.gorilla_float WITH DATATYPE=FLOAT, ENCODING=GORILLA, COMPRESSOR=UNCOMPRESSED;
INSERT INTO codecs(time, device, plain_float, rle_float, ts_2diff_float, gorilla_float)
SELECT n, 'root.codecs.float', v AS v0, v AS v1, v AS v2, v AS v3 FROM (SELECT n, CAST(n / 4 / 8.0 AS real) AS v FROM generate_series(1, 150) AS s(n));
CREATE TIMESERIES root.codecs.double.plain_double WITH DATATYPE=DOUBLE, ENCODING=PLAIN, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.double.rle_double WITH DATATYPE=DOUBLE, ENCODING=RLE, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.double.ts_2diff_double WITH DATATYPE=DOUBLE, ENCODING=TS_2DIFF, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.double.gorilla_double WITH DATATYPE=DOUBLE, ENCODING=GORILLA, COMPRESSOR=UNCOMPRESSED;
INSERT INTO codecs(time, device, plain_double, rle_double, ts_2diff_double, gorilla_double)
SELECT n, 'root.codecs.double', v AS v0, v AS v1, v AS v2, v AS v3 FROM (SELECT n, n / 3 * 0.25 AS v FROM generate_series(1, 150) AS s(n));
CREATE TIMESERIES root.codecs.text.plain_text WITH DATATYPE=TEXT, ENCODING=PLAIN, COMPRESSOR=UNCOMPRESSED;
CREATE TIMESERIES root.codecs.text.dictionary_text WITH DATATYPE=TEXT, ENCODING=DICTIONARY, COMPRESSOR=UNCOMPRESSED;
INSERT INTO codecs(time, device, plain_text, dictionary_text)
SELECT n, 'root.codecs.text', v AS v0, v AS v1 FROM (SELECT n, '泵 ' || n / 30 % 3 AS v FROM generate_series(1, 150) AS s(n));
CREATE TIMESERIES root.codecs.packed.snappy WITH DATATYPE=INT64, ENCODING=PLAIN, COMPRESSOR=SNAPPY;
CREATE TIMESERIES root.codecs.packed.lz4 WITH DATATYPE=INT64, ENCODING=PLAIN, COMPRESSOR=LZ4;
CREATE TIMESERIES root.codecs.packed.gzip WITH DATATYPE=INT64, ENCODING=PLAIN, COMPRESSOR=GZIP;
INSERT INTO codecs(time, device, snappy, lz4, gzip)
SELECT n * 7, 'root.codecs.packed', n % 5, n % 6, n % 7 FROM generate_series(1, 150) AS s(n);

-- What AUTO chooses, over several pages and two partitions.
CREATE ALIGNED TIMESERIES root.auto.d(steady INT64, noisy INT32, cents DOUBLE, skewed INT64, state TEXT, note TEXT, open BOOLEAN);
INSERT INTO auto(time, device, steady, skewed, state, open)
SELECT n * 100000, 'root.auto.d', n * 5, CASE WHEN n * n % 101 < 3 THEN n * n ELSE n % 2 END, 'state ' || n / 500 % 4, n % 900 < 30
FROM generate_series(1, 7000) AS s(n);
INSERT INTO auto(time, device, noisy, cents, note, ratio)
SELECT n * 1000 + n * n % 97, 'root.auto.d', CAST(n * n * n % 1013 AS int), n * n % 1009 / 100.0, 'the pump was looked at on round ' || n, 1.0 / n
FROM generate_series(1, 300) AS s(n);
CREATE TIMESERIES root.auto.edges.whole INT64;
INSERT INTO root.auto.edges(time, whole, real, words) VALUES
  (-1, -9223372036854775808, NaN, ''), (0, 9223372036854775807, -0.0, 'it''s'), (1, 0, -Infinity, NULL);
INSERT INTO root.auto.`Flow (m3/h)`(time, `a.b`) VALUES
  (1, 'a text that is too long for the index of a chunk file, which keeps 64 bytes');

-- Lossy series, labels, templates, TTLs and accounts, for the schema snapshot.
CREATE TIMESERIES root.mill.tank.level DOUBLE LOSS=SDT COMPDEV=0.5 COMPMINTIME=1 COMPMAXTIME=100;
CREATE TIMESERIES root.mill.tank.mass WITH DATATYPE=DOUBLE, ENCODING=RLE, MAX_POINT_NUMBER=1;
INSERT INTO root.mill.tank(time, level, mass) VALUES (1, 10, 1.26), (3, 10.1, 2.5), (5, 9.9, 3), (7, 10, 4);
CREATE TIMESERIES root.mill.p1.rpm(speed) INT32 TAGS(unit=rpm) ATTRIBUTES(maker='Acme');
INSERT INTO root.mill.p1(time, rpm, amps, gone) VALUES (1, 900, 1.5, 1), (2, 901, 2.5, 2), (3, 902, 3.5, 3), (4, 903, 4.5, 4);
CREATE SCHEMA TEMPLATE truck(fuel INT32, gps(lat DOUBLE, lon DOUBLE));
SET SCHEMA TEMPLATE truck TO root.fleet;
INSERT INTO root.fleet.t1(time, fuel) VALUES (1, 60);
SET TTL TO root.fleet 31557600000000;
INSERT INTO root.brief.d(time, n) VALUES (1, 1), (9000000000000, 2);
INSERT INTO root.scrap.d(time, n) VALUES (1, 1);
CREATE USER alice 'alice-secret';
CREATE ROLE readers;
GRANT ROLE readers PRIVILEGES READ_TIMESERIES ON root.mill;
GRANT readers TO alice;
FLUSH;

-- A second file that overlaps the first, and tombstones in the manifest.
INSERT INTO root.mill.p1(time, rpm) VALUES (2, 1200);
DELETE FROM root.mill.p1.amps WHERE time = 3;
DELETE FROM root.auto.d.steady WHERE time > 1000000 AND time < 2000000;
DELETE TIMESERIES root.mill.p1.gone;
SET TTL TO root.brief 86400000;
UNSET TTL TO root.brief;
FLUSH;

-- The rest is in the log alone: each kind of schema change, rows of each type, and deletions.
CREATE STORAGE GROUP root.yard;
DELETE STORAGE GROUP root.scrap;
SET TTL TO root.yard 31557600000000;
CREATE TIMESERIES root.yard.d.i(count32) INT32 TAGS(unit=pieces);
CREATE ALIGNED TIMESERIES root.yard.e(l INT64, f FLOAT, spare TEXT);
DELETE TIMESERIES root.yard.e.spare;
ALTER TIMESERIES root.mill.p1.amps UPSERT ALIAS=current TAGS(kind=motor) ATTRIBUTES(alarm=14);
CREATE SCHEMA TEMPLATE meter ALIGNED (volts FLOAT, watts FLOAT);
SET SCHEMA TEMPLATE meter TO root.yard.meters;
CREATE TIMESERIES OF SCHEMA TEMPLATE ON root.yard.meters.m1;
CREATE SCHEMA TEMPLATE draft(x TEXT);
SET SCHEMA TEMPLATE draft TO root.yard.drafts;
UNSET SCHEMA TEMPLATE draft FROM root.yard.drafts;
DROP SCHEMA TEMPLATE draft;
CREATE USER bob 'bob-secret';
GRANT USER bob PRIVILEGES INSERT_TIMESERIES, READ_TIMESERIES ON root.yard;
CREATE USER eve 'eve-secret';
DROP USER eve;
INSERT INTO root.yard.d(time, i, b, t, d) VALUES (3, 1, true, 'x', 0.1), (1, NULL, false, '温度', NaN);
INSERT INTO yard(time, device, l, f, cents, ratio)
SELECT n * n, 'root.yard.e', CASE WHEN n % 9 > 0 THEN n * 77 END, CAST(n / 4.0 AS real), n / 100.0, 1.0 / n FROM generate_series(1, 40) AS s(n);
BEGIN;
DELETE FROM root.mill.p1.rpm WHERE time >= 3;
INSERT INTO root.mill.p1(time, rpm) VALUES (4, 1500);
INSERT INTO root.fleet.t2.gps(time, lat, lon) VALUES (5, 52.5, 13.4);
COMMIT;
DELETE PARTITION root.brief 0;
