CREATE TABLE t (
  id int PRIMARY KEY,
  n numeric,
  s text CHECK (s ~ '^a'),
  mail citext CHECK (mail <> 'root'),
  doc jsonb CHECK (doc IS NOT NULL),
  due date CHECK (due > current_date),
  owner int REFERENCES missing,
  CHECK (n BETWEEN 1 AND),
  CHECK (CAST(n AS int) = 1),
  CHECK (CAST(id AS float) * 0.1 <> 0.3),
  CHECK (s LIKE 'a\_%'),
  CHECK (s = id),
  CHECK (n < 1e40),
  CONSTRAINT kept CHECK (n > 0),
  EXCLUDE USING gist (id WITH =)
);
CREATE TABLE blobs (data bytea);
CREATE TABLE copied AS SELECT * FROM t;
CREATE TRIGGER audit AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION audit();
ALTER TABLE t RENAME COLUMN n TO m;
DO $$ BEGIN NULL; END $$;
\i more.sql
CREATE ASSERTION several CHECK ((SELECT n FROM t) > 0);
CREATE ASSERTION bare_column CHECK (NOT EXISTS (SELECT 1 FROM t GROUP BY s HAVING n > 1));
CREATE ASSERTION counts_groups CHECK ((SELECT count(*) FROM (SELECT s FROM t GROUP BY s) g) < 3);
CREATE ASSERTION outer_aggregate CHECK (NOT EXISTS (SELECT (SELECT sum(a.n) FROM t b) FROM t a));
CREATE ASSERTION limited CHECK (1 IN (SELECT id FROM t LIMIT 3));
CREATE ASSERTION windowed CHECK (1 IN (SELECT sum(id) OVER () FROM t));
CREATE ASSERTION bags CHECK (NOT EXISTS (SELECT n FROM t EXCEPT ALL SELECT id FROM t));
CREATE ASSERTION ambiguous CHECK (NOT EXISTS (SELECT 1 FROM t a, t b WHERE n > 1));
CREATE ASSERTION no_relation CHECK (EXISTS (SELECT 1 FROM blobs));
ALTER TABLE t ADD CHECK (id > 1) NOT ENFORCED, ADD CHECK (id > 2) NO INHERIT;
CREATE TABLE unfinished (id int)
CREATE ASSERTION hidden CHECK (false);
INSERT INTO t VALUES ('never closed);
CREATE TABLE swallowed (id int);
