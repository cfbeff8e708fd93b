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

use crate::pdcp::MAX_SDU_BYTES;
use crate::rlc::MAX_QUEUED_BYTES;

/// Why an SDU was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refused {
    /// The SDU is empty or too long.
    #[error("an SDU holds 1 to {MAX_SDU_BYTES} bytes")]
    Size,
    /// 4 MiB are waiting already, or on a lossless bearer 2047 SDUs are unacknowledged.
    #[error("the bearer's queue is full")]
    Full,
}

/// Whether `sdu` may join a queue of `queued_bytes`.
fn admit(sdu: &[u8], queued_bytes: usize) -> Result<(), Refused> {
    if !(1..=MAX_SDU_BYTES).contains(&sdu.len()) {
        Err(Refused::Size)
    } else if queued_bytes + sdu.len() > MAX_QUEUED_BYTES {
        Err(Refused::Full)
    } else {
        Ok(())
    }
}
