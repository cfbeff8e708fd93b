//! The `btrunc` command, as its users run it.

mod attach;
mod decode;
mod fuzz;
mod inputs;
mod installation;
mod lab;
mod manual;
mod process;
mod rx;
#[cfg(feature = "soapy")]
mod soapy;
mod terminal;
mod views;
mod wireshark;
mod zmq;
