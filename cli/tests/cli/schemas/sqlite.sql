CREATE TABLE [Customer] (
  Id INTEGER PRIMARY KEY AUTOINCREMENT,
  Mail NVARCHAR(80) NOT NULL COLLATE NOCASE UNIQUE ON CONFLICT FAIL CHECK (mail LIKE '%@%'),
  Tier TEXT CHECK (tier IN ('a', 'b') AND tier IS NOT 'c'), -- it's; a comment
  Active BOOLEAN NOT NULL DEFAULT 1 CHECK (active IN (0, 1)),
  Code TEXT CHECK (code LIKE 'a%'),
  Anything
);
CREATE UNIQUE INDEX one_tier ON customer (trim(tier) DESC) WHERE active;
CREATE TABLE "order" (
  id TEXT PRIMARY KEY,
  customer INT REFERENCES CUSTOMER ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
  total DECIMAL(9, 2) CHECK (total / 2 > 0),
  lines INT CHECK (lines / 2 != 7)
);
CREATE TABLE tag (name TEXT, customer INT, PRIMARY KEY (name, customer) FOREIGN KEY (customer) REFERENCES Customer (id)) WITHOUT ROWID;
CREATE VIEW mails AS SELECT mail FROM Customer;
CREATE TRIGGER touch AFTER UPDATE ON tag BEGIN DELETE FROM tag WHERE name = ''; SELECT 1; END;
INSERT INTO Customer (Mail) VALUES ('o''neil@x; y');
