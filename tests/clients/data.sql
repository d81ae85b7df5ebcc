-- What every suite reads. Each writes to a device of its own under root.sink.
CREATE ALIGNED TIMESERIES root.mill.p1(rpm INT32, state TEXT);
CREATE TIMESERIES root.mill.p2.rpm INT32;
INSERT INTO root.mill.p1(time, rpm, state) VALUES (1000, 10, 'idle'), (2000, 20, NULL), (4000, 40, 'busy');
INSERT INTO root.mill.p2(time, rpm) VALUES (2000, 5);
CREATE TIMESERIES root.big.d.n INT64;

CREATE SCHEMA TEMPLATE every_type (b BOOLEAN, i INT32, l INT64, f FLOAT, d DOUBLE, t TEXT);
SET STORAGE GROUP TO root.sink;
SET SCHEMA TEMPLATE every_type TO root.sink;
CREATE TIMESERIES OF SCHEMA TEMPLATE ON root.sink.first;
