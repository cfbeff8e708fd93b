//! The RRC procedures of a B-TrunC terminal and cell, and public warnings. It owns no thread,
//! clock, socket or file.

mod common;
mod identity;
pub mod nas;
pub mod network;
pub mod terminal;
mod tgid;
pub mod warning;

pub use btrunc_rrc_messages as messages;
pub use identity::{Plmn, PlmnError, STmsi};
pub use tgid::{Tgid, TgidError};
