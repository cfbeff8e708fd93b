//! The receiving side: its window, reordering and status reporting (TS 36.322 5.1.3.2, 5.2.3).

use std::collections::BTreeMap;
use std::ops::Range;

use super::pdu::{Data, Nack, STATUS_HEADER_BITS, Segment, Status, TO_THE_END};
use super::{AmConfig, SN_BITS, WINDOW};
use crate::rlc::buffer::Reassembler;
use crate::rlc::payload::Payload;
use crate::rlc::unwrap_sn;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Byte {
    Missing,
    StartsSdu(u8),
    Continues(u8),
}

/// What has arrived of one PDU.
#[derive(Debug, Default)]
struct Held {
    bytes: Vec<Byte>,
    /// Known once the last segment has come: whether it ends inside an SDU.
    ends_inside: Option<bool>,
    complete: bool,
}

impl Held {
    fn add(&mut self, segment: Segment, payload: &Payload) {
        let end = segment.offset + payload.data.len();
        if self.complete || (self.ends_inside.is_some() && end > self.bytes.len()) {
            return;
        }
        self.bytes.resize(if segment.last { end } else { end.max(self.bytes.len()) }, Byte::Missing);
        let arrived = payload.pieces().enumerate().flat_map(|(index, piece)| {
            let first = if index > 0 || !payload.starts_inside { Byte::StartsSdu } else { Byte::Continues };
            [first(piece[0])].into_iter().chain(piece[1..].iter().copied().map(Byte::Continues))
        });
        self.bytes[segment.offset..].iter_mut().zip(arrived).for_each(|(slot, byte)| *slot = byte);
        if segment.last {
            self.ends_inside = Some(payload.ends_inside);
        }
        self.complete = self.ends_inside.is_some() && !self.bytes.contains(&Byte::Missing);
    }

    fn missing(&self) -> Vec<Range<usize>> {
        let mut holes = Vec::new();
        let mut start = 0;
        for run in self.bytes.chunk_by(|a, b| (*a == Byte::Missing) == (*b == Byte::Missing)) {
            if run[0] == Byte::Missing {
                holes.push(start..start + run.len());
            }
            start += run.len();
        }
        holes.extend(self.ends_inside.is_none().then_some(start..TO_THE_END));
        holes
    }

    /// The PDU, once it is complete.
    fn payload(&self) -> Payload {
        let mut payload = Payload { ends_inside: self.ends_inside == Some(true), ..Payload::default() };
        for (offset, &byte) in self.bytes.iter().enumerate() {
            match byte {
                Byte::StartsSdu(_) if offset > 0 => payload.boundaries.push(offset),
                Byte::Continues(_) if offset == 0 => payload.starts_inside = true,
                _ => {}
            }
            if let Byte::StartsSdu(value) | Byte::Continues(value) = byte {
                payload.data.push(value);
            }
        }
        payload
    }
}

#[derive(Debug, Default)]
pub(super) struct Receiver {
    pub(super) sdus: Reassembler,
    held: BTreeMap<u64, Held>,
    /// VR(R).
    awaited: u64,
    /// VR(MS): below it, what is missing is known to be lost.
    reportable: u64,
    /// VR(H).
    highest: u64,
    /// The expiry of t-Reordering, and VR(X).
    reordering: Option<(u64, u64)>,
    /// The PDU whose poll waits for reordering to pass it.
    polled: Option<u64>,
    status_owed: bool,
    /// The expiry of t-StatusProhibit.
    prohibited_until: Option<u64>,
}

impl Receiver {
    pub(super) fn handle_data(&mut self, now: u64, data: &Data, config: &AmConfig) {
        let number = unwrap_sn(data.sn, self.awaited, SN_BITS);
        if number >= self.awaited + WINDOW || self.is_complete(number) {
            self.status_owed |= data.poll;
            return;
        }
        let segment = data.segment.unwrap_or(Segment { offset: 0, last: true });
        self.held.entry(number).or_default().add(segment, &data.payload);
        self.highest = self.highest.max(number + 1);
        if data.poll {
            self.status_owed |= number < self.reportable;
            self.polled = self.polled.max(Some(number));
        }
        self.advance(now, self.reportable, config);
    }

    pub(super) fn handle_time(&mut self, now: u64, config: &AmConfig) {
        self.prohibited_until.take_if(|expiry| *expiry <= now);
        if let Some((_, trigger)) = self.reordering.take_if(|(expiry, _)| *expiry <= now) {
            self.status_owed = true;
            self.advance(now, trigger.max(self.reportable), config);
            let expiry = now + u64::from(config.t_reordering_ms);
            self.reordering = (self.highest > self.reportable).then_some((expiry, self.highest));
        }
    }

    pub(super) fn status_bytes(&self) -> usize {
        if !self.status_owed || self.prohibited_until.is_some() {
            return 0;
        }
        let nacks = (self.awaited..self.reportable).flat_map(|number| self.nacks(number));
        (STATUS_HEADER_BITS + nacks.map(|nack| nack.bits()).sum::<usize>()).div_ceil(8)
    }

    /// A report, if one is due, of as many PDUs as `max_bytes` can describe.
    pub(super) fn take_status(&mut self, now: u64, max_bytes: usize, config: &AmConfig) -> Option<Status> {
        if !self.status_owed || self.prohibited_until.is_some() {
            return None;
        }
        let mut room = max_bytes.saturating_mul(8).checked_sub(STATUS_HEADER_BITS)?;
        let mut status = Status { ack_sn: self.reportable as u16, nacks: Vec::new() };
        for number in self.awaited..self.reportable {
            let nacks = self.nacks(number);
            let Some(left) = room.checked_sub(nacks.iter().map(Nack::bits).sum()) else {
                status.ack_sn = number as u16;
                break;
            };
            room = left;
            status.nacks.extend(nacks);
        }
        self.status_owed = false;
        self.prohibited_until = Some(now + u64::from(config.t_status_prohibit_ms));
        Some(status)
    }

    pub(super) fn flush(&mut self) {
        for (number, held) in std::mem::take(&mut self.held).into_iter().filter(|(_, held)| held.complete) {
            if number != self.awaited {
                self.sdus.gap();
            }
            self.sdus.push(&held.payload());
            self.awaited = number + 1;
        }
        self.reportable = self.reportable.max(self.awaited);
    }

    fn is_complete(&self, number: u64) -> bool {
        self.held.get(&number).is_some_and(|held| held.complete)
    }

    fn nacks(&self, number: u64) -> Vec<Nack> {
        let sn = number as u16;
        match self.held.get(&number) {
            None => vec![Nack { sn, bytes: None }],
            Some(held) if held.complete => Vec::new(),
            Some(held) => held.missing().into_iter().map(|bytes| Nack { sn, bytes: Some(bytes) }).collect(),
        }
    }

    /// Moves VR(MS) to the first gap from `from` on, delivers what is in sequence, and minds the timer.
    fn advance(&mut self, now: u64, from: u64, config: &AmConfig) {
        self.reportable = from;
        while self.is_complete(self.reportable) {
            self.reportable += 1;
        }
        self.status_owed |= self.polled.take_if(|number| *number < self.reportable).is_some();
        while let Some(entry) =
            self.held.first_entry().filter(|e| *e.key() == self.awaited && e.get().complete)
        {
            self.sdus.push(&entry.remove().payload());
            self.awaited += 1;
        }
        if self.reordering.is_none_or(|(_, trigger)| trigger <= self.awaited) {
            let expiry = now + u64::from(config.t_reordering_ms);
            self.reordering = (self.highest > self.awaited).then_some((expiry, self.highest));
        }
    }
}
