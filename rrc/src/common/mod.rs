//! What the terminal and the cell must understand alike: the meaning of RRC's fields, and our
//! readings of them where the standard leaves them open.

pub(crate) mod bearers;
pub(crate) mod occasions;
pub(crate) mod resources;
pub(crate) mod uplink;

use btrunc_l2::security::{Direction, Input, Integrity};
use btrunc_phy::{Pci, Rnti};

use crate::messages::VarShortMacInput;

/// The number in an enumerated value's name, or `None` for infinity and for spare values.
pub(crate) fn amount(number: Option<i32>) -> Option<u32> {
    number.and_then(|number| number.try_into().ok())
}

/// What a terminal that was `c_rnti` in cell `pci` proves itself with in cell `cell_identity` (TS 36.331 5.3.7.4).
pub(crate) fn short_mac_i(integrity: &Integrity, cell_identity: u32, pci: Pci, c_rnti: Rnti) -> u16 {
    /// COUNT, BEARER and DIRECTION are all ones.
    const INPUT: Input = Input { count: u32::MAX, bearer: 0x1F, direction: Direction::Downlink };
    let signed = VarShortMacInput { cell_identity, phys_cell_id: pci.get(), c_rnti: c_rnti.0 };
    let [_, _, high, low] = integrity.mac(INPUT, &signed.encode().unwrap_or_default());
    u16::from_be_bytes([high, low])
}
