-- A journal as format 3 wrote it. It never changes: every later release must open it.
BEGIN TRANSACTION;
CREATE TABLE annotations (
    id INTEGER PRIMARY KEY, type TEXT NOT NULL, channel TEXT, start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL, text TEXT NOT NULL, rule TEXT,
    made_ns INTEGER NOT NULL, withdrawn_ns INTEGER
);
INSERT INTO "annotations" VALUES(1,'exclusion','ocxo',1700000005000000000,1700000007000000000,'cable moved',NULL,1700000100000000000,NULL);
CREATE TABLE cursors (name TEXT PRIMARY KEY, position INTEGER NOT NULL);
INSERT INTO "cursors" VALUES('influxdb http://127.0.0.1:8086 clocks samples',2);
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL,
    channel TEXT NOT NULL, tag_ns INTEGER NOT NULL, body TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'event','ocxo',1700000000000000000,'{"type":"frequency-step","tag_ns":1700000000000000000,"size":1e-09}');
INSERT INTO "entries" VALUES(2,'alert','ocxo',1700000000000000000,'{"id":"91c15b51-77c4-4aa2-9506-6b4c0d27c6e7","state":"firing","rule":"stale","channel":"ocxo","summary":"silent","fired_mjd":60262.92592592593,"resolved_mjd":null,"statistic":null,"window":null,"tau":null,"value":null,"limit":null}');
CREATE TABLE outliers (
    series INTEGER NOT NULL, slot INTEGER NOT NULL, PRIMARY KEY (series, slot)
) WITHOUT ROWID;
INSERT INTO "outliers" VALUES(1,3);
CREATE TABLE refused (
    cursor TEXT NOT NULL, after INTEGER NOT NULL, through INTEGER NOT NULL, reason TEXT NOT NULL
);
INSERT INTO "refused" VALUES('influxdb http://127.0.0.1:8086 clocks samples',0,2,'400 partial write');
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, series INTEGER NOT NULL,
    tag_ns INTEGER NOT NULL, slot INTEGER NOT NULL, segment INTEGER NOT NULL,
    value NOT NULL, flags INTEGER NOT NULL, reading TEXT NOT NULL
);
INSERT INTO "samples" VALUES(1,1,1700000000000000000,0,0,1.25e-08,0,'10000000.125');
INSERT INTO "samples" VALUES(2,1,1700000006000000000,3,1,2.5e-08,2,'10000000.25');
INSERT INTO "samples" VALUES(3,2,1700000000000000000,0,0,3.0e-09,0,'0.003');
CREATE TABLE series (
    id INTEGER PRIMARY KEY, channel TEXT NOT NULL,
    kind TEXT NOT NULL, tau0 REAL NOT NULL, gate REAL, nominal REAL,
    stored INTEGER NOT NULL DEFAULT 0, judged_slot INTEGER,
    reduction TEXT, method TEXT NOT NULL DEFAULT ''
, revision INTEGER NOT NULL DEFAULT 0);
INSERT INTO "series" VALUES(1,'ocxo','frequency',2.0,1.0,10000000.0,2,3,NULL,'',1);
INSERT INTO "series" VALUES(2,'dmtd','phase',1.0,NULL,NULL,1,NULL,'pick','{"dmtd": {"beat": 10.0, "carrier": 10000000.0, "offset": "below"}, "reduce": {"by": "pick", "spacing": 0.1}}',0);
CREATE TABLE states (name TEXT PRIMARY KEY, body TEXT NOT NULL);
INSERT INTO "states" VALUES('node','"a1"');
CREATE UNIQUE INDEX samples_by_slot ON samples (series, slot);
CREATE UNIQUE INDEX samples_by_tag ON samples (series, tag_ns);
CREATE INDEX entries_by_topic ON entries (topic, id);
CREATE INDEX entries_by_time ON entries (topic, channel, tag_ns);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('entries',2);
COMMIT;
PRAGMA application_id = 1952544119;
PRAGMA user_version = 3;
