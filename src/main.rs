//! The `btrunc` command.

mod radio;

fn main() {}
