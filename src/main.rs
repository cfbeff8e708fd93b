//! The `btrunc` command.

fn main() {}
