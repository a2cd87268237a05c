-- Beside the foreign keys: a deferred row trigger that upserts a lock row for the order, and checks the order.
CREATE TABLE order_lock (id bigint PRIMARY KEY, version bigint NOT NULL DEFAULT 0);

CREATE FUNCTION check_order() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  changed bigint[];
  one bigint;
BEGIN
  IF TG_TABLE_NAME = 'orders' THEN
    changed := ARRAY[NEW.id];
  ELSE
    changed := ARRAY[NEW.order_id, NULLIF(OLD.order_id, NEW.order_id)];
  END IF;
  FOREACH one IN ARRAY changed LOOP
    CONTINUE WHEN one IS NULL;
    INSERT INTO order_lock VALUES (one) ON CONFLICT (id) DO UPDATE SET version = order_lock.version + 1;
    -- The sum of no lines is null, so this tests both rules.
    PERFORM FROM orders WHERE id = one AND total IS DISTINCT FROM (SELECT sum(amount) FROM line WHERE order_id = one);
    IF FOUND THEN
      RAISE check_violation;
    END IF;
  END LOOP;
  RETURN NULL;
END $$;

CREATE CONSTRAINT TRIGGER checked AFTER INSERT OR UPDATE ON orders
  INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION check_order();
CREATE CONSTRAINT TRIGGER checked AFTER INSERT OR UPDATE OR DELETE ON line
  INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION check_order();
