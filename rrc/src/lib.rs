//! The RRC procedures of a B-TrunC terminal and cell, and public warnings. It owns no thread,
//! clock, socket or file.
//!
//! | Module | Job |
//! |---|---|
//! | [`terminal`] | Camps on a cell, follows group calls, and connects |
//! | [`network`] | A cell: system information, paging, group calls and connections |
//! | [`warning`] | ETWS, CMAS and EU-Alert, at both ends |
//! | [`nas`] | The attach to an LTE core network |
//! | [`messages`] | The messages and their encoding |
//!
//! ```
//! use btrunc_rrc::Tgid;
//! use btrunc_rrc::terminal::{Config, Terminal};
//!
//! let patrol: Tgid = "46001234567".parse()?;
//! let terminal = Terminal::new(Config::new([patrol].into_iter().collect()));
//! assert_eq!(terminal.cell(), None);
//! # Ok::<(), btrunc_rrc::TgidError>(())
//! ```

mod common;
pub mod nas;
pub mod network;
mod plmn;
pub mod terminal;
mod tgid;
pub mod warning;

pub use btrunc_rrc_messages as messages;
pub use common::TRUNKING_DRBS;
pub use messages::STmsi;
pub use plmn::{Plmn, PlmnError};
pub use tgid::{Tgid, TgidError};
