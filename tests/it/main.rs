//! The `btrunc` command, as its users run it.

mod decode;
mod wireshark;
