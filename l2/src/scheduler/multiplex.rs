//! The size of a transport block for what waits, and its filling (TS 36.321 6.1.2).

use crate::mac::{DownlinkControl, Lcid, Multiplexer};

/// The longest subheader.
const SUBHEADER_BYTES: usize = 3;

/// The transport block that holds RLC PDUs of these sizes; the last subheader has no length field.
pub(super) fn block_bytes(pdus: impl Iterator<Item = usize>) -> usize {
    let with_subheaders: usize = pdus.filter(|&bytes| bytes > 0).map(|bytes| bytes + SUBHEADER_BYTES).sum();
    with_subheaders.saturating_sub(SUBHEADER_BYTES - 1)
}

/// Adds the PDUs that `pull` gives for the room that is left, until it gives none.
pub(super) fn fill_from(
    multiplexer: &mut Multiplexer<DownlinkControl>,
    lcid: Lcid,
    mut pull: impl FnMut(usize, &mut Vec<u8>) -> usize,
) {
    let mut pdu = Vec::new();
    while pull(multiplexer.room(), &mut pdu) > 0 && multiplexer.push_sdu(lcid, &pdu) {
        pdu.clear();
    }
}
