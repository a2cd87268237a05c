ALTER TABLE orders ADD FOREIGN KEY (customer_id) REFERENCES customer;
ALTER TABLE line ADD FOREIGN KEY (order_id) REFERENCES orders;
