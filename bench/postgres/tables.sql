-- 100,000 orders of one to five lines. Line 5n is the first of order n.
CREATE TABLE customer (id bigint PRIMARY KEY, region bigint NOT NULL);
CREATE TABLE orders (id bigint PRIMARY KEY, customer_id bigint NOT NULL, total bigint NOT NULL);
CREATE TABLE line (id bigint PRIMARY KEY, order_id bigint NOT NULL, amount bigint NOT NULL);
INSERT INTO customer SELECT i, i % 10 FROM generate_series(1, 10000) AS i;
INSERT INTO orders SELECT i, 1 + i % 10000, 10 * (1 + i % 5) FROM generate_series(1, 100000) AS i;
INSERT INTO line SELECT 5 * i + k, i, 10 FROM generate_series(1, 100000) AS i, generate_series(0, i % 5) AS k;
CREATE INDEX ON orders (customer_id);
CREATE INDEX ON line (order_id);
CREATE SEQUENCE order_id START 100001;
VACUUM ANALYZE;
