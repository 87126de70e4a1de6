-- A database as format 1 wrote it. Never change this file.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "records" VALUES('job/0000/seed push/000000','{"unstable": 0, "refused": 0, "solution": []}');
CREATE TABLE transitions (
    id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, job TEXT NOT NULL, source TEXT NOT NULL,
    skill TEXT NOT NULL, blocks TEXT NOT NULL, start BLOB NOT NULL, params BLOB NOT NULL,
    end BLOB NOT NULL, cost REAL NOT NULL, succeeded INTEGER);
INSERT INTO "transitions" VALUES(1,'4358fb40eb8f8296e1ffc7ddd4664ced','job/0000/seed push/000000','seed','push','{"ids": [4], "colors": ["gr\u00fcn"], "size": 0.04}',X'9A9999999999D93F00000000000000007B14AE47E17A943F',X'00000000000000009A9999999999B93F',X'9A9999999999D93F9A9999999999B9BF7B14AE47E17A943F',0.9,NULL);
COMMIT;
