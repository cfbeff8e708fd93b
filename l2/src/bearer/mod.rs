//! Radio bearers: a PDCP entity on its RLC entity, from SDUs to the MAC and back (TS 36.300 6).
//!
//! Times are milliseconds on any clock that never runs backwards.
//!
//! ```
//! use btrunc_l2::bearer::{GroupBearer, GroupReceiver, GroupSender};
//!
//! let mut cell = GroupSender::new(GroupBearer::TCCH);
//! let mut terminal = GroupReceiver::new(GroupBearer::TCCH);
//! cell.push(0, b"a message in two pieces")?;
//! let mut pdu = Vec::new();
//! while cell.pull(0, 16, &mut pdu) > 0 {
//!     terminal.handle_pdu(0, &pdu);
//!     pdu.clear();
//! }
//! assert_eq!(terminal.poll_sdu().unwrap(), b"a message in two pieces");
//! # Ok::<(), btrunc_l2::bearer::Refused>(())
//! ```

mod dedicated;
mod group;
#[cfg(test)]
mod tests;

pub use dedicated::{Bearer, BearerConfig, Fault, RlcMode};
pub use group::{GroupBearer, GroupReceiver, GroupSender};

pub use crate::rlc::Refused;

fn check_size(sdu: &[u8]) -> Result<(), Refused> {
    if (1..=crate::pdcp::MAX_SDU_BYTES).contains(&sdu.len()) { Ok(()) } else { Err(Refused::Size) }
}
