//! The packet data convergence protocol (TS 36.323; YD/T 2741 11). Header compression is not
//! implemented.

mod entity;
mod group;
mod pdu;

pub(crate) use entity::{Entity, Received};
pub(crate) use group::DuplicateFilter;
pub use pdu::{MAX_SDU_BYTES, Pdu, SnLength};
