\set id random(1, :orders)
BEGIN;
UPDATE line SET amount = amount + 1 WHERE id = 5 * CAST(:id AS bigint);
UPDATE orders SET total = total + 1 WHERE id = :id;
\if :check
SELECT 1 AS lawful FROM orders AS o
WHERE o.id = :id AND o.total = (SELECT sum(amount) FROM line WHERE order_id = o.id) \gset
\endif
COMMIT;
