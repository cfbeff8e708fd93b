//! The `btrunc` command, as its users run it.

mod attach;
mod decode;
mod terminal;
mod wireshark;
