//! Unacknowledged mode (TS 36.322 5.1.2, 6.2.1.3).

use std::collections::BTreeMap;

use super::buffer::{Reassembler, SendQueue};
use super::payload::{Malformed, Payload};
use super::unwrap_sn;

/// After this long with nothing new, a group listener takes a number that seems old for the end of an
/// outage. Speech needs 320 ms to run through the 5-bit window.
const REJOIN_AFTER_MS: u64 = 200;

/// `sn-FieldLength`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SnLength {
    /// A one-byte header.
    Five = 5,
    /// A two-byte header.
    Ten = 10,
}

impl SnLength {
    const fn bits(self) -> u32 {
        self as u32
    }

    const fn window(self) -> u64 {
        1 << (self.bits() - 1)
    }

    /// The size of the fixed header.
    pub(crate) const fn header_bytes(self) -> usize {
        self as usize / 5
    }

    fn emit(self, number: u64, payload: &Payload, out: &mut Vec<u8>) {
        match self {
            Self::Five => out.push(payload.flags() << 5 | number as u8 & 0x1F),
            Self::Ten => out.extend((u16::from(payload.flags()) << 10 | number as u16 & 0x3FF).to_be_bytes()),
        }
        payload.emit(out);
    }

    fn parse(self, pdu: &[u8]) -> Result<(u16, Payload), Malformed> {
        match (self, pdu) {
            (Self::Five, [first, rest @ ..]) => {
                Ok((u16::from(first & 0x1F), Payload::parse(first >> 5, rest)?))
            }
            (Self::Ten, [first, second, rest @ ..]) => {
                Ok((u16::from_be_bytes([first & 3, *second]), Payload::parse(first >> 2, rest)?))
            }
            _ => Err(Malformed),
        }
    }
}

/// `UL-UM-RLC` and `DL-UM-RLC`, as one end sees them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UmConfig {
    /// The `sn-FieldLength` of what this end sends.
    pub sent_sn: SnLength,
    /// The `sn-FieldLength` of what it receives.
    pub received_sn: SnLength,
    /// `t-Reordering`.
    pub t_reordering_ms: u32,
}

impl UmConfig {
    /// The fields in order.
    pub const fn new(sent_sn: SnLength, received_sn: SnLength, t_reordering_ms: u32) -> Self {
        Self { sent_sn, received_sn, t_reordering_ms }
    }
}

/// A transmitting UM entity.
#[derive(Debug)]
pub(crate) struct UmSender {
    sn_length: SnLength,
    queue: SendQueue,
    /// VT(US).
    next: u64,
}

impl UmSender {
    /// An entity with nothing to send.
    pub(crate) fn new(sn_length: SnLength) -> Self {
        Self { sn_length, queue: SendQueue::default(), next: 0 }
    }

    /// Queues an SDU, to be dropped if no part of it has gone by `deadline`.
    pub(crate) fn push(&mut self, sdu: Vec<u8>, deadline: Option<u64>) {
        self.queue.push(sdu, deadline);
    }

    /// The bytes of SDUs that wait for their first transmission.
    pub(crate) fn queued_bytes(&self) -> usize {
        self.queue.bytes()
    }

    /// Drops the SDUs whose deadline has come.
    pub(crate) fn handle_time(&mut self, now: u64) {
        self.queue.expire(now);
    }

    /// The size of a PDU that would empty the queue.
    pub(crate) fn pending_bytes(&self) -> usize {
        self.queue.pending_bytes(self.sn_length.header_bytes())
    }

    /// Appends one PDU of at most `max_bytes` to `out`, and gives its size: 0 if there is none.
    pub(crate) fn pull(&mut self, now: u64, max_bytes: usize, out: &mut Vec<u8>) -> usize {
        self.pull_sealed(now, max_bytes, out, |_| {})
    }

    /// The same, and `seal` may change each SDU before any of it goes.
    pub(crate) fn pull_sealed(
        &mut self,
        now: u64,
        max_bytes: usize,
        out: &mut Vec<u8>,
        seal: impl FnMut(&mut [u8]),
    ) -> usize {
        self.handle_time(now);
        let start = out.len();
        if let Some(payload) = self.queue.take(max_bytes.saturating_sub(self.sn_length.header_bytes()), seal)
        {
            self.sn_length.emit(self.next, &payload, out);
            self.next += 1;
        }
        out.len() - start
    }

    /// Gives up the SDUs of which no part has gone, with their deadlines.
    pub(crate) fn take_unsent(&mut self) -> impl Iterator<Item = (Vec<u8>, Option<u64>)> + use<> {
        self.queue.take_unsent()
    }

    /// How many SDUs missed their deadline.
    pub(crate) fn discarded(&self) -> u64 {
        self.queue.discarded()
    }
}

/// A receiving UM entity. It holds at most one window of PDUs.
#[derive(Debug)]
pub(crate) struct UmReceiver {
    sn_length: SnLength,
    t_reordering_ms: u32,
    /// For a group listener, the time from which an old number restarts the window.
    rejoin_at: Option<u64>,
    /// VR(UR).
    awaited: u64,
    /// VR(UH).
    highest: u64,
    /// The expiry of t-Reordering, and VR(UX).
    reordering: Option<(u64, u64)>,
    held: BTreeMap<u64, Payload>,
    sdus: Reassembler,
}

impl UmReceiver {
    /// An entity that expects its peer to start at number 0.
    pub(crate) fn new(sn_length: SnLength, t_reordering_ms: u32) -> Self {
        // One whole cycle in, so that the window's lower edge is never negative.
        let zero = 2 * sn_length.window();
        Self {
            sn_length,
            t_reordering_ms,
            rejoin_at: None,
            awaited: zero,
            highest: zero,
            reordering: None,
            held: BTreeMap::new(),
            sdus: Reassembler::default(),
        }
    }

    /// An entity for a group bearer, whose state is set by the first PDU that it hears (reading 8),
    /// and again after an outage.
    pub(crate) fn joining(sn_length: SnLength, t_reordering_ms: u32) -> Self {
        Self { rejoin_at: Some(0), ..Self::new(sn_length, t_reordering_ms) }
    }

    /// Takes one PDU from the MAC.
    pub(crate) fn handle_pdu(&mut self, now: u64, pdu: &[u8]) -> Result<(), Malformed> {
        let (sn, payload) = self.sn_length.parse(pdu)?;
        self.handle_time(now);
        let (bits, window) = (self.sn_length.bits(), self.sn_length.window());
        let mut number = unwrap_sn(sn, self.highest - window, bits);
        let first = self.rejoin_at == Some(0);
        if first || (number < self.awaited && self.rejoin_at.is_some_and(|time| now >= time)) {
            number = unwrap_sn(sn, self.highest, bits);
            self.deliver_below(number);
        }
        if number < self.awaited || self.held.contains_key(&number) {
            return Ok(());
        }
        self.rejoin_at = self.rejoin_at.map(|_| now + REJOIN_AFTER_MS);
        self.held.insert(number, payload);
        self.highest = self.highest.max(number + 1);
        self.deliver_below(self.highest - window);
        self.restart_reordering(now);
        self.handle_time(now);
        Ok(())
    }

    /// Runs t-Reordering.
    pub(crate) fn handle_time(&mut self, now: u64) {
        while let Some((_, trigger)) = self.reordering.filter(|&(expiry, _)| expiry <= now) {
            self.deliver_below(trigger);
            self.restart_reordering(now);
        }
    }

    /// The next SDU, in order.
    pub(crate) fn poll_sdu(&mut self) -> Option<Vec<u8>> {
        self.sdus.pop()
    }

    /// Gives up waiting, and makes ready every SDU that is whole (TS 36.322 5.4).
    pub(crate) fn flush(&mut self) {
        self.deliver_below(self.highest);
        self.reordering = None;
    }

    /// Gives up on what is missing below `limit`, and delivers all that is then in sequence.
    fn deliver_below(&mut self, limit: u64) {
        while let Some(entry) =
            self.held.first_entry().filter(|entry| *entry.key() <= limit.max(self.awaited))
        {
            let (number, payload) = entry.remove_entry();
            if number != self.awaited {
                self.sdus.gap();
            }
            self.sdus.push(&payload);
            self.awaited = number + 1;
        }
        if self.awaited < limit {
            self.sdus.gap();
            self.awaited = limit;
        }
    }

    fn restart_reordering(&mut self, now: u64) {
        if self.reordering.is_none_or(|(_, trigger)| trigger <= self.awaited) {
            let expiry = now + u64::from(self.t_reordering_ms);
            self.reordering = (self.highest > self.awaited).then_some((expiry, self.highest));
        }
    }
}
