\set customer random(1, :customers)
\set lines random(1, 5)
BEGIN;
INSERT INTO orders VALUES (nextval('order_id'), :customer, 10 * :lines) RETURNING id \gset
INSERT INTO line SELECT 5 * CAST(:id AS bigint) + k, :id, 10 FROM generate_series(0, :lines - 1) AS k;
\if :check
-- With no row, \gset stops the run.
SELECT 1 AS lawful FROM orders AS o JOIN customer AS c ON c.id = o.customer_id
WHERE o.id = :id AND o.total = (SELECT sum(amount) FROM line WHERE order_id = o.id) \gset
\endif
COMMIT;
