CREATE TABLE "Order Lines" ("Unit Price" numeric, "for" int, key varchar(10), "user" text, "a`b" bool NOT NULL,
  CONSTRAINT "it's dear" CHECK ("Unit Price" > -1 AND "a`b" AND key <> 'it''s'));
CREATE TABLE sales.item (id int, region int, old int, PRIMARY KEY (id, region), CONSTRAINT positive CHECK (id > 0));
CREATE TABLE item (id serial, "ID" int, region int, CONSTRAINT positive CHECK (ID > "ID"));
CREATE TABLE IF NOT EXISTS item (other int);
CREATE TABLE gone (id int);
DROP TABLE gone;
ALTER TABLE sales.item DROP COLUMN old, ADD COLUMN price real DEFAULT NULL CHECK (price >= 0), ADD code text;
ALTER TABLE sales.item ALTER COLUMN code SET NOT NULL, ALTER price TYPE numeric;
ALTER TABLE item ADD CONSTRAINT in_stock FOREIGN KEY ("ID", region) REFERENCES sales.item MATCH FULL NOT VALID;
ALTER TABLE item ADD CONSTRAINT brief CHECK (id < 5), ADD UNIQUE (region);
ALTER TABLE item DROP CONSTRAINT brief, DROP CONSTRAINT item_region_key;
CREATE UNIQUE INDEX one_code ON sales.item (region, lower(code) DESC NULLS LAST) WHERE price > 0;
CREATE UNIQUE INDEX dropped ON item (id);
DROP INDEX dropped;
