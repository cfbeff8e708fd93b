//! The MAC PDUs of both directions, and random access responses.

use btrunc_l2::mac::{Control, DownlinkControl, Element, RandomAccessPdu, UplinkControl, demultiplex};

fn check<C: Control>(block: &[u8]) {
    let bytes = demultiplex::<C>(block).into_iter().flatten().map(|element| match element {
        Element::Control(control) => control.pdu_bytes(),
        Element::Sdu(_, sdu) => 1 + sdu.len(),
    });
    assert!(bytes.sum::<usize>() <= block.len());
}

/// Runs one input.
pub fn run(block: &[u8]) {
    check::<DownlinkControl>(block);
    check::<UplinkControl>(block);
    if let Ok(pdu) = RandomAccessPdu::parse(block) {
        assert!(pdu.emit().len() <= block.len());
    }
}
