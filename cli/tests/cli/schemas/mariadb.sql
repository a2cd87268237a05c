CREATE TABLE Customer (
  id int unsigned AUTO_INCREMENT PRIMARY KEY,
  mail varchar(80) NOT NULL UNIQUE,
  code varchar(9) COLLATE utf8mb4_nopad_bin CHECK (code IN ('a', 'it''s') OR char_length(code) > 3),
  tier varchar(9) COMMENT 'it''s; not null' CHECK (tier <> 'x'),
  mood enum('calm', 'cross') NOT NULL DEFAULT 'calm',
  active tinyint(1) NOT NULL DEFAULT 1,
  photo blob,
  seen timestamp NULL ON UPDATE CURRENT_TIMESTAMP,
  UNIQUE KEY start (tier(3)),
  KEY by_code (code)
) DEFAULT CHARSET utf8mb4 COLLATE utf8mb4_general_ci;
CREATE TABLE `order` (
  id bigint,
  line int,
  customer int unsigned,
  total decimal(9, 2) CHECK (total >= 0),
  PRIMARY KEY (id, line),
  CONSTRAINT whose FOREIGN KEY (customer) REFERENCES Customer (id) ON DELETE CASCADE,
  CONSTRAINT halves CHECK (line DIV 2 <> 7 AND NOT (line <=> customer) AND line MOD 5 <> 4),
  CONSTRAINT thirds CHECK (line / 3 <> 1)
);
CREATE VIEW mails AS SELECT mail FROM Customer;
CREATE TRIGGER touch BEFORE UPDATE ON Customer FOR EACH ROW SET NEW.tier = 'a;';
INSERT INTO Customer (mail, photo) VALUES ('o''neil; \\', x'ff00');
