//! Duplicate discard on a group bearer (YD/T 2741 11, reading 8).

use std::hash::{DefaultHasher, Hash, Hasher};

use super::SnLength;

/// Knows a PDU that was delivered already.
///
/// A listener may join at any number, and may miss any count of PDUs, so a number that seems old proves
/// nothing: a duplicate is a recent number that comes again with the same content.
#[derive(Debug)]
pub(crate) struct DuplicateFilter {
    latest: u32,
    /// By sequence number; zero where nothing has arrived.
    fingerprints: Vec<u32>,
}

impl DuplicateFilter {
    pub(crate) fn new(sn_length: SnLength) -> Self {
        Self { latest: 0, fingerprints: vec![0; sn_length.modulus() as usize] }
    }

    /// Whether the SDU is new; if so it is remembered.
    pub(crate) fn admit(&mut self, sn: u32, sdu: &[u8]) -> bool {
        let mut hasher = DefaultHasher::new();
        sdu.hash(&mut hasher);
        let fingerprint = hasher.finish() as u32 | 1;
        let modulus = self.fingerprints.len() as u32;
        let recent = self.latest.wrapping_sub(sn) % modulus < modulus / 2;
        if recent && self.fingerprints[sn as usize] == fingerprint {
            return false;
        }
        self.fingerprints[sn as usize] = fingerprint;
        self.latest = sn;
        true
    }
}
