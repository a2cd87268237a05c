CREATE SCHEMA sales;
CREATE TYPE mood AS ENUM ('calm', 'it''s fine');
CREATE DOMAIN price AS numeric(9, 2) NOT NULL CHECK (VALUE >= 0);
CREATE TABLE "Customer" (
  id serial PRIMARY KEY,
  mail varchar(80) NOT NULL CHECK (mail LIKE '%@%'),
  tier varchar(9) DEFAULT 'a' CHECK (tier IN ('a', 'b')),
  code text COLLATE "C" CHECK (code > 'a'),
  name text CHECK (name > 'a'),
  mood mood,
  tags text[],
  gone timestamptz CHECK (gone > '2020-01-01 00:00+00')
);
CREATE UNIQUE INDEX one_mail ON "Customer" (lower(mail) text_pattern_ops) WHERE gone IS NULL;
CREATE INDEX ON "Customer" (name);
CREATE TABLE sales.orders (
  id bigint GENERATED ALWAYS AS IDENTITY,
  line int CHECK (line BETWEEN -1 AND 99 AND line / 2 <> 7),
  customer int REFERENCES "Customer" ON DELETE SET NULL,
  total price,
  weight real CHECK (weight > 0.5),
  placed date,
  due date,
  PRIMARY KEY (id, line),
  UNIQUE NULLS NOT DISTINCT (customer, placed),
  CONSTRAINT soon CHECK (due <= placed + interval '30 days' AND num_nonnulls(placed, due) <> 1)
);
CREATE TABLE note (id bigint, line int, EXCLUDE (id WITH =), FOREIGN KEY (id, line) REFERENCES sales.orders MATCH FULL);
CREATE TABLE old_note (UNIQUE (line)) INHERITS (note);
CREATE TABLE event (day date PRIMARY KEY) PARTITION BY RANGE (day);
CREATE TABLE event_2024 PARTITION OF event FOR VALUES FROM ('2024-01-01') TO ('2025-01-01');
CREATE VIEW names AS SELECT name FROM "Customer";
CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END; $$;
CREATE TRIGGER touch BEFORE UPDATE ON note FOR EACH ROW EXECUTE FUNCTION touch();
COMMENT ON TABLE note IS 'a; b';
INSERT INTO "Customer" (mail, name) VALUES ('o''neil@x; y', 'b');
