//! Layer 2 of LTE and B-TrunC: transport blocks to SDUs and back. It owns no thread, clock, socket
//! or file.
//!
//! From `btrunc-phy` it takes the words in which a MAC and a physical layer speak (identities, grants, DCIs,
//! schedules) and the tables and rules of TS 36.213. It never sees a sample or a soft bit.
//!
//! A listener takes a group's transport block apart, and hands each piece to its bearer:
//!
//! ```
//! use btrunc_l2::bearer::{GroupBearer, GroupReceiver};
//! use btrunc_l2::mac::{DownlinkControl, Element, demultiplex};
//! use btrunc_l2::{pdcp, rlc};
//!
//! let mut speech = GroupReceiver::new(GroupBearer::new(rlc::SnLength::Five, pdcp::SnLength::Seven));
//! // A MAC subheader for LCID 12, an RLC header, a PDCP header and the SDU.
//! let block = b"\x0c\x07\x87over";
//! for element in demultiplex::<DownlinkControl>(block)? {
//!     if let Element::Sdu(lcid, pdu) = element
//!         && lcid.is_ttch()
//!     {
//!         speech.handle_pdu(0, pdu);
//!     }
//! }
//! assert_eq!(speech.poll_sdu().unwrap(), b"over");
//! # Ok::<(), btrunc_l2::mac::MalformedPdu>(())
//! ```

pub mod bearer;
pub mod mac;
pub mod pdcp;
pub mod rlc;
pub mod scheduler;
pub mod security;
