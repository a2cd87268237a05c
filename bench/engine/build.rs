//! Compiles the rules of the `orders` workload into Rust.

fn main() {
    tenet_compiler::build("orders.tenet");
}
