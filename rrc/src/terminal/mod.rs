//! The terminal.

mod config;
mod event;

pub use config::{Capability, Config, Groups, Subscriber};
pub use event::{CellAccess, DisconnectCause, EndCause, Event, LinkFailure, TrunkingInfo};
