//! Every form of statement, with the text that it prints as.

use crate::statement;

/// One statement a line. After ` => ` comes its printed form, where that differs.
const CASES: &str = r#"
SELECT a, b.c, root.x.y, *, **, *yc*, 'k' AS v FROM root.p.1d.s1, root.*._a, root.7.8a.9, root
select Last 温度 from ROOT.厂.line-1 => SELECT LAST 温度 FROM root.厂.line-1
SELECT last, from, 9, 7.8, 1d FROM root.a => SELECT `last`, `from`, `9`, `7`.8, `1d` FROM root.a
SELECT last FROM root.a => SELECT `last` FROM root.a
SELECT from FROM root.select => SELECT `from` FROM root.select
SELECT `a``b`, `time` FROM root.`x.y`.`*`.`z` => SELECT `a``b`, `time` FROM root.`x.y`.`*`.z
SELECT Avg (a) as "x y" FROM root.a => SELECT Avg(a) AS `x y` FROM root.a
SELECT/* a /* b */ ; */a FROM root.a--c => SELECT a FROM root.a
SELECT a FROM root.a WHERE (a > 1 OR b <= -2.5) AND NOT c = true OR time != 3
SELECT a FROM root.a WHERE !(a==1&&b<>2)||c>=.5 => SELECT a FROM root.a WHERE NOT (a = 1 AND b != 2) OR c >= .5
SELECT a FROM root.a WHERE 5 < a AND now() - 1d <= time => SELECT a FROM root.a WHERE a > 5 AND time >= now() - 1d
SELECT a FROM root.a WHERE 9 > 5 AND not = 'x' => SELECT a FROM root.a WHERE `9` > 5 AND `not` = 'x'
SELECT a FROM root.a WHERE time NOT IN (1, $1) AND a IN (1, 'x') AND b NOT LIKE $2 AND c REGEXP '\d'
SELECT a FROM root.a WHERE time > 2021-3-4 5:06:07.5+05:30 - 1Y14MO8d90m => SELECT a FROM root.a WHERE time > 2021-03-04T05:06:07.500+05:30 - 2y2mo1w1d1h30m
SELECT a FROM root.a WHERE time IN (2021/03/04, 2021.03.04T01:02:03Z) => SELECT a FROM root.a WHERE time IN (2021-03-04T00:00:00, 2021-03-04T01:02:03+00:00)
SELECT a FROM root.a WHERE time < 2021-03-04T00:00:00-10m => SELECT a FROM root.a WHERE time < 2021-03-04T00:00:00 - 10m
SELECT a FROM root.a WHERE time = '2021-03-04 00:00:00+00'::timestamp with time zone => SELECT a FROM root.a WHERE time = 2021-03-04T00:00:00+00:00
SELECT sum(a) FROM root.a GROUP BY ([0, $1), 5m, 1h), LEVEL = 1, 2 ORDER BY time DESC
SELECT sum(a) FROM root.a GROUP BY('(1, 9]', 2ms) => SELECT sum(a) FROM root.a GROUP BY ((1, 9], 2ms)
SELECT sum(a) FROM root.a GROUP BY (7ms, 1, [3, 90]) FILL(ALL[PREVIOUSUNTILLAST, 1s])
SELECT sum(a) FROM root.a GROUP BY LEVEL = 0 DISABLE ALIGN
SELECT a FROM root.a FILL(FLOAT[LINEAR, 1m, 2m], INT32[-1], TEXT[PREVIOUS])
SELECT a FROM root.a FILL('none') ALIGN BY DEVICE
SELECT a FROM root.a SOFFSET 4 OFFSET 2 SLIMIT $1 LIMIT 1 => SELECT a FROM root.a LIMIT 1 OFFSET 2 SLIMIT $1 SOFFSET 4
SELECT (a + 1) * 2 / -b % 3, a - (b - c), - -a, -(5), -5, * * 2, (9), 9 + 1 FROM root.a
SELECT (a+b)*2, sum(a)*100/count(b), +a, ((a)), a*b FROM root.a => SELECT (a + b) * 2, sum(a) * 100 / count(b), a, a, a*b FROM root.a
SELECT a/b*2, a/(b*2), 2*(a), a*-1 % 2, (a)*-1, a *b, a*$1, a*sin(b), -a*0.5, a*, *a, *a*, `a*b` FROM root.a*b, root.c*2 WHERE root.a.b*2 > 1 AND *1 > 0 => SELECT a / b * 2, a / (b*2), 2 * a, a * -1 % 2, a * -1, a * b, a * $1, a * sin(b), -a * 0.5, a*, *a, *a*, `a*b` FROM root.a*b, root.c*2 WHERE root.a.b*2 > 1 AND *1 > 0
SELECT top_k(a, "k"="2"), f(g(9), 9, 'x'=$1), f(a, ('x' = 'y')) FROM root.a => SELECT top_k(a, 'k'='2'), f(g(`9`), 9, 'x'=$1), f(a, ('x' = 'y')) FROM root.a
SELECT CASE WHEN a > 1 THEN 'x' WHEN b IS NOT NULL THEN $1 ELSE NULL END, CASE (-a) WHEN 1 THEN 2 END FROM root.a
SELECT case, not, end + when, into, last + 1 AS is FROM root.a WHERE between IS NULL => SELECT `case`, `not`, `end` + `when`, `into`, `last` + 1 AS `is` FROM root.a WHERE `between` IS NULL
SELECT a FROM root.a WHERE a + 1 > b AND c NOT BETWEEN a AND 2 OR abs(a) IN (b, 1) OR NOT d
SELECT a FROM root.a WHERE a=0 & b=0 | 5 < 3 + a => SELECT a FROM root.a WHERE a = 0 AND b = 0 OR 5 < 3 + a
SELECT a FROM root.a WHERE time BETWEEN ('2020-01-01'::timestamp) AND $1 - 1d => SELECT a FROM root.a WHERE time >= 2020-01-01T00:00:00 AND time <= $1 - 1d
SELECT a FROM root.a WHERE time % 10 = 0 AND a NOT BETWEEN 1 AND 2 => SELECT a FROM root.a WHERE time % 10 = 0 AND NOT (a >= 1 AND a <= 2)
SELECT a, b FROM root.a LIMIT 1 WITHOUT NULL ALL(a, b + 1) => SELECT a, b FROM root.a WITHOUT NULL ALL (a, b + 1) LIMIT 1
SELECT a FROM root.a ORDER BY device, `device` DESC NULLS FIRST, time NULLS LAST FILL(1) WITHOUT NULL ANY => SELECT a FROM root.a FILL(1) ORDER BY DEVICE ASC, `device` DESC NULLS FIRST, time ASC WITHOUT NULL ANY
SELECT sum(a) FROM root.a GROUP BY (1h, 5m), TAGS(city, `a b`) HAVING max_time(a) > now() - 1d
SELECT sum(a) FROM root.a GROUP BY LEVEL = 1, 2, time(1mo) => SELECT sum(a) FROM root.a GROUP BY (1mo), LEVEL = 1, 2
SELECT __endTime, count_if(a > 1, keep >= 2) FROM root.a GROUP BY SESSION(5m)
SELECT sum(a) FROM root.a GROUP BY VARIATION(a + b, 0.5, ignoreNull=false)
SELECT sum(a) FROM root.a GROUP BY variation(a, ignoringNull=true) => SELECT sum(a) FROM root.a GROUP BY VARIATION(a)
SELECT sum(a) FROM root.a GROUP BY CONDITION(a = 1, KEEP >= $1)
SELECT sum(a) FROM root.a GROUP BY CONDITION(a, 2) => SELECT sum(a) FROM root.a GROUP BY CONDITION(a, KEEP = 2)
SELECT sum(a) FROM root.a GROUP BY COUNT(a, 5, ignoreNull=false)
SELECT a, b, c INTO root.x_${1}.${2}${3}-1.y, peak.`a b`, aligned FROM root.a => SELECT a, b, c INTO root.x_${1}.${2}${3}-1.y, peak.`a b`, `aligned` FROM root.a
SELECT a, b, c INTO ALIGNED root.x.y, z FROM root.a => SELECT a, b, c INTO ALIGNED root.x(y), ALIGNED z FROM root.a
SELECT * INTO ALIGNED root.x(a, b_${3}), ::(::), root.y.::(c) FROM root.a => SELECT * INTO ALIGNED root.x(a), ALIGNED root.x(b_${3}), root.::(::), root.y.::.c FROM root.a
CREATE CONTINUOUS QUERY q RESAMPLE EVERY 20s FOR 1m BOUNDARY 0 BEGIN SELECT avg(a) INTO b FROM root.a GROUP BY (10s), LEVEL = 2 END
CREATE CQ q RESAMPLE RANGE 2h, 1h EVERY 1h TIMEOUT POLICY BLOCKED BEGIN SELECT a INTO b FROM root.a WHERE a > 1 END => CREATE CONTINUOUS QUERY q RESAMPLE EVERY 1h RANGE 2h, 1h BEGIN SELECT a INTO b FROM root.a WHERE a > 1 END
DROP CQ q => DROP CONTINUOUS QUERY q
SHOW CQS => SHOW CONTINUOUS QUERIES
SHOW FUNCTIONS
CREATE DATABASE root.a => SET STORAGE GROUP TO root.a
SET DATABASE TO root.a => SET STORAGE GROUP TO root.a
DROP DATABASE root.a => DELETE STORAGE GROUP root.a
SHOW DATABASES root.* => SHOW STORAGE GROUP root.*
COUNT DATABASES => COUNT STORAGE GROUP
SHOW DEVICES WITH DATABASE => SHOW DEVICES WITH STORAGE GROUP
EXPLAIN ANALYZE VERBOSE SELECT a FROM root.a
EXPLAIN (VERBOSE, ANALYZE off) SELECT a FROM root.a => EXPLAIN VERBOSE SELECT a FROM root.a
INSERT INTO root.a(time, a, b) ALIGNED VALUES (-1, +7, 1.2E10), (now() - 1s, NULL, $1)
INSERT INTO root.a((9, values), "time") VALUES ((nan, - infinity), 5) => INSERT INTO root.a(time, `9`, values) VALUES (5, NaN, -Infinity)
INSERT INTO root.a(a, b) VALUES ('NaN'::float, 't'::bool) => INSERT INTO root.a(time, a, b) VALUES (now(), NaN, true)
INSERT INTO root.a(time, a, b) VALUES (1, E'\x41\101\u00e9\'\\', $q$;'$q$) => INSERT INTO root.a(time, a, b) VALUES (1, 'AAé''\', ';''')
INSERT INTO root.a(time, a, b) VALUES (1, "x""y", 'c:\'::varchar(9)) => INSERT INTO root.a(time, a, b) VALUES (1, 'x"y', 'c:\')
COPY root.a.b ("time", "M1") FROM STDIN WITH (FORMAT csv, HEADER, DELIMITER ';', NULL 'NA', QUOTE '''', ESCAPE '\')
COPY  fleet ( time, device ) FROM STDIN csv header null as '' => COPY public."fleet" ("time", "device") FROM STDIN WITH (FORMAT csv, HEADER, NULL '')
copy "public"."farm.north" from stdin binary => COPY public."farm.north" FROM STDIN WITH (FORMAT binary)
COPY farm.North FROM STDIN (FORMAT 'csv', HEADER false, ENCODING 'utf-8') => COPY public."farm.North" FROM STDIN WITH (FORMAT csv)
COPY "public.x" FROM STDIN => COPY public."public.x" FROM STDIN WITH (FORMAT text)
COPY (SELECT sum(a) FROM root.a GROUP BY ((1, 9], 2ms)) TO STDOUT WITH (FORMAT binary)
COPY root.a (time, b) TO STDOUT => COPY (SELECT b AS b FROM root.a) TO STDOUT WITH (FORMAT text)
COPY a.B (Time, c) TO STDOUT CSV => COPY (SELECT "time", "c" FROM public."a.B") TO STDOUT WITH (FORMAT csv)
DECLARE C NO SCROLL CURSOR WITH HOLD FOR SELECT $1 => DECLARE "c" CURSOR WITH HOLD FOR SELECT $1
FETCH next => FETCH 1 FROM "next"
MOVE FORWARD ALL IN "C" => MOVE ALL FROM "C"
SET LOCAL NAMES 'utf8' => SET LOCAL "client_encoding" = 'utf8'
DELETE FROM root.a.*, root.b.c WHERE time > 1 AND time < 5
CREATE STORAGE GROUP root.a => SET STORAGE GROUP TO root.a
DELETE STORAGE GROUP root.a, root.b.*
DELETE TIMESERIES root.a.**
CREATE TIMESERIES root.a.b(c) WITH DATATYPE=text, encoding=plain, compression=lz4, loss=sdt, tags(k=-1) => CREATE TIMESERIES root.a.b(c) TEXT ENCODING=PLAIN COMPRESSOR=LZ4 LOSS='sdt' TAGS(k='-1')
CREATE TIMESERIES root.a.b INT64 ATTRIBUTES(k='v w', l='2')
CREATE ALIGNED TIMESERIES root.a(x FLOAT, ENCODING=RLE, encoding INT32) => CREATE ALIGNED TIMESERIES root.a(x FLOAT ENCODING=RLE, encoding INT32)
ALTER TIMESERIES root.a.b RENAME x TO y
ALTER TIMESERIES root.a.b SET x='1', y='2'
ALTER TIMESERIES root.a.b DROP x, y
ALTER TIMESERIES root.a.b ADD TAGS x='1'
ALTER TIMESERIES root.a.b ADD ATTRIBUTES x='1'
ALTER TIMESERIES root.a.b UPSERT ALIAS=c TAGS(x='1') ATTRIBUTES(y='2')
CREATE SNAPSHOT FOR SCHEMA
CREATE SCHEMA TEMPLATE t ALIGNED (a FLOAT, tags(b TEXT, c INT32), d.e.f BOOLEAN)
CREATE SCHEMA TEMPLATE t(a INT32, g(h(x TEXT), y TEXT), b INT32) => CREATE SCHEMA TEMPLATE t (a INT32, b INT32, g.h(x TEXT), g(y TEXT))
SET SCHEMA TEMPLATE t TO root.a
UNSET SCHEMA TEMPLATE t FROM root.a
DROP SCHEMA TEMPLATE t
CREATE TIMESERIES OF SCHEMA TEMPLATE ON root.a
SHOW SCHEMA TEMPLATES
SHOW NODES IN SCHEMA TEMPLATE t
SHOW PATHS SET SCHEMA TEMPLATE t
SHOW PATHS USING SCHEMA TEMPLATE t
SHOW LATEST TIMESERIES root.** WHERE k CONTAINS 'v' LIMIT 1 OFFSET 2
SHOW TIMESERIES WHERE k = v OFFSET 2 LIMIT 1 => SHOW TIMESERIES WHERE k = 'v' LIMIT 1 OFFSET 2
SHOW DEVICES root.a.* WITH STORAGE GROUP LIMIT 3
SHOW STORAGE GROUP
SHOW CHILD PATHS root
SHOW CHILD NODES
COUNT TIMESERIES root.** GROUP BY LEVEL = 2
COUNT DEVICES
COUNT STORAGE GROUP root.*
COUNT NODES root.** LEVEL = 1
CREATE USER ann '********'
ALTER USER ann WITH PASSWORD '********' => ALTER USER ann SET PASSWORD '********'
DROP USER ann
CREATE ROLE ops
DROP ROLE ops
GRANT USER ann PRIVILEGES 'read_timeseries', all ON root => GRANT USER ann PRIVILEGES READ_TIMESERIES, ALL ON root
REVOKE ROLE ops PRIVILEGES ALL ON root.a.**
GRANT user TO ann => GRANT `user` TO ann
REVOKE ops FROM ann
LIST USER
LIST ROLE
LIST ROLE PRIVILEGES ops => LIST PRIVILEGES ROLE ops
LIST PRIVILEGES USER ann ON root.a
LIST ALL ROLE OF USER ann
LIST ALL USER OF ROLE ops
BACKUP TO 's3://plant/it''s'
FLUSH
FLUSH root.a, root.b false
MERGE
FULL MERGE
CLEAR CACHE
SET TTL TO root.a 1000
UNSET TTL TO root.a
SHOW ALL TTL
SHOW TTL ON root.a, root.b
DELETE PARTITION root.a -1, 0
SHOW PARTITIONS root.*
SHOW VERSION
SHOW MERGE INFO
SHOW QUERY PROCESSLIST
KILL QUERY 7
SET SYSTEM TO READONLY
SET SESSION Dendro.PushDown TO Off => SET "dendro.pushdown" = 'Off'
SET DateStyle = ISO, 'MDY', -3 => SET "datestyle" = 'ISO, MDY, -3'
SET TIME ZONE LOCAL => SET "timezone" = DEFAULT
SET TIME ZONE 'Asia/Kolkata' => SET "timezone" = 'Asia/Kolkata'
SHOW TRANSACTION ISOLATION LEVEL => SHOW "transaction_isolation"
RESET TIME ZONE => RESET "timezone"
SHOW ALL
RESET ALL
SELECT a * 2, root.b FROM t AS root WHERE c[1] = $1
"#;

pub fn cases() -> impl Iterator<Item = (&'static str, &'static str)> {
    CASES.trim().lines().map(|line| line.split_once(" => ").unwrap_or((line, line)))
}

#[test]
fn statements_print_in_a_form_that_parses_back() {
    for (sql, printed) in cases() {
        let parsed = statement(sql);
        assert_eq!(parsed.to_string(), printed);
        assert_eq!(statement(printed), parsed, "{printed}");
    }
}
