//! The PDCP entity of a dedicated bearer: COUNT, ciphering, integrity and reordering (TS 36.323 5).

use std::collections::BTreeMap;

use super::pdu::{MAC_I_BYTES, Pdu, SnLength, status_report};
use crate::security::{Cipher, Direction, Input, Integrity};

/// Reordering_Window.
const REORDERING_WINDOW: u32 = 2048;

/// What a PDU turned out to be.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Received {
    /// These SDUs are now due, in order; perhaps none.
    Sdus(Vec<Vec<u8>>),
    /// The peer's status report.
    Status(StatusReport),
    /// The MAC-I is wrong.
    Forged,
}

/// What the peer has received.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct StatusReport {
    first_missing: u32,
    bitmap: Vec<u8>,
}

impl StatusReport {
    /// Whether the SDU with this COUNT has arrived.
    pub(crate) fn confirms(&self, count: u32) -> bool {
        match count.wrapping_sub(self.first_missing) % SnLength::Twelve.modulus() {
            0 => false,
            REORDERING_WINDOW.. => true,
            offset => self
                .bitmap
                .get((offset as usize - 1) / 8)
                .is_some_and(|byte| byte << ((offset - 1) % 8) >= 0x80),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Entity {
    sn_length: SnLength,
    /// BEARER: the radio bearer identity less one.
    bearer: u8,
    sends: Direction,
    /// Whether this is a data bearer on RLC AM, whose numbers outlive a re-establishment.
    pub(crate) lossless: bool,
    pub(crate) integrity: Option<Integrity>,
    /// Whether `integrity` is applied only to what is sent.
    pub(crate) unverified: bool,
    pub(crate) cipher: Cipher,
    pub(crate) decipher: Cipher,
    /// The COUNT of the next SDU to send.
    next_sent: u32,
    /// The COUNT after that of the last SDU delivered.
    next_delivered: u32,
    /// SDUs that a re-establishment brought out of order.
    stored: BTreeMap<u32, Vec<u8>>,
    /// The COUNT and the deciphered bytes of the last control-plane PDU.
    last_message: Option<(u32, Vec<u8>)>,
}

impl Entity {
    pub(crate) fn new(sn_length: SnLength, identity: u8, sends: Direction, acknowledged: bool) -> Self {
        Self {
            sn_length,
            bearer: identity.wrapping_sub(1) & 0x1F,
            sends,
            lossless: acknowledged && sn_length != SnLength::Five,
            integrity: None,
            unverified: false,
            cipher: Cipher::NULL,
            decipher: Cipher::NULL,
            next_sent: 0,
            next_delivered: 0,
            stored: BTreeMap::new(),
            last_message: None,
        }
    }

    /// Uses up the next COUNT.
    pub(crate) fn take_count(&mut self) -> u32 {
        let count = self.next_sent;
        self.next_sent = count.wrapping_add(1);
        count
    }

    /// Numbers, signs and ciphers a PDU that is framed and in the clear.
    pub(crate) fn seal(&self, count: u32, pdu: &mut [u8]) {
        let input = Input { count, bearer: self.bearer, direction: self.sends };
        self.sn_length.number(count, pdu);
        if let (SnLength::Five, Some(integrity)) = (self.sn_length, &self.integrity) {
            let (message, mac_i) = pdu.split_at_mut(pdu.len() - MAC_I_BYTES);
            mac_i.copy_from_slice(&integrity.mac(input, message));
        }
        self.cipher.apply(input, &mut pdu[self.sn_length.header_bytes()..]);
    }

    /// Takes a PDU; `out_of_order` if RLC gave it up because it is being re-established.
    pub(crate) fn receive(&mut self, mut pdu: Vec<u8>, out_of_order: bool) -> Received {
        let sn = match Pdu::parse(self.sn_length, &pdu) {
            Some(Pdu::Data { sn, .. }) => sn,
            Some(Pdu::Status { first_missing, bitmap }) => {
                return Received::Status(StatusReport { first_missing, bitmap: bitmap.to_vec() });
            }
            None => return Received::Sdus(Vec::new()),
        };
        let ahead = sn.wrapping_sub(self.next_delivered) % self.sn_length.modulus();
        if self.lossless && ahead >= REORDERING_WINDOW {
            return Received::Sdus(Vec::new());
        }
        let count = self.next_delivered.wrapping_add(ahead);
        let header = self.sn_length.header_bytes();
        self.decipher.apply(self.received(count), &mut pdu[header..]);
        let sdu = pdu[header..pdu.len() - self.sn_length.trailer_bytes()].to_vec();
        if self.sn_length == SnLength::Five {
            self.last_message = Some((count, pdu));
            if !self.unverified
                && self.integrity.as_ref().is_some_and(|integrity| !self.verify_last(integrity))
            {
                return Received::Forged;
            }
        }
        Received::Sdus(self.reorder(count, sdu, self.lossless && out_of_order))
    }

    /// Whether the last control-plane PDU bears the right MAC-I under `integrity`.
    pub(crate) fn verify_last(&self, integrity: &Integrity) -> bool {
        self.last_message.as_ref().is_some_and(|(count, pdu)| {
            let (message, mac_i) = pdu.split_at(pdu.len() - MAC_I_BYTES);
            integrity.verify(self.received(*count), message, mac_i)
        })
    }

    /// Restarts the numbers, unless the bearer is lossless (TS 36.323 5.2).
    pub(crate) fn reestablish(&mut self) {
        if !self.lossless {
            (self.next_sent, self.next_delivered) = (0, 0);
        }
    }

    pub(crate) fn status_report(&self) -> Vec<u8> {
        status_report(
            self.next_delivered,
            self.stored.keys().map(|count| count.wrapping_sub(self.next_delivered)),
        )
    }

    fn received(&self, count: u32) -> Input {
        Input { count, bearer: self.bearer, direction: self.sends.opposite() }
    }

    fn reorder(&mut self, count: u32, sdu: Vec<u8>, wait_for_earlier: bool) -> Vec<Vec<u8>> {
        self.stored.entry(count).or_insert(sdu);
        let mut due = Vec::new();
        if !wait_for_earlier {
            let later = self.stored.split_off(&count);
            due.extend(std::mem::replace(&mut self.stored, later).into_values());
            self.next_delivered = count;
        }
        while let Some(sdu) = self.stored.remove(&self.next_delivered) {
            due.push(sdu);
            self.next_delivered = self.next_delivered.wrapping_add(1);
        }
        due
    }
}
