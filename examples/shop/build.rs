//! Compiles the shop's rules into Rust.

fn main() {
    tenet_compiler::build("shop.tenet");
}
