//! The transmitting side: its window, retransmission and polling (TS 36.322 5.1.3.1, 5.2.1, 5.2.2).

use std::collections::VecDeque;
use std::ops::Range;

use super::pdu::{DATA_HEADER_BYTES, Data, SEGMENT_HEADER_BYTES, Segment, Status, TO_THE_END};
use super::{AmConfig, MAX_DATA_BYTES, SN_BITS, WINDOW};
use crate::rlc::buffer::SendQueue;
use crate::rlc::payload::{Malformed, Payload, indicator_bytes};
use crate::rlc::unwrap_sn;

/// A PDU that may have to be sent again.
#[derive(Debug)]
struct Sent {
    payload: Payload,
    /// RETX_COUNT.
    retransmissions: Option<u32>,
    /// The bytes that wait for retransmission.
    wanted: VecDeque<Range<usize>>,
    /// How many SDUs had left the queue before this PDU was made.
    sdus_before: u64,
}

impl Sent {
    /// Asks for `bytes` again; true if that makes too many times.
    fn want(&mut self, bytes: Range<usize>, counted: bool, config: &AmConfig) -> bool {
        let bytes = bytes.start..bytes.end.min(self.payload.data.len());
        if bytes.is_empty() || self.wanted.back().is_some_and(|last| last.end > bytes.start) {
            return false;
        }
        if counted {
            self.retransmissions = Some(self.retransmissions.map_or(0, |count| count + 1));
        }
        self.wanted.push_back(bytes);
        self.retransmissions >= Some(config.max_retx)
    }

    fn wanted_bytes(&self) -> usize {
        let header = SEGMENT_HEADER_BYTES + indicator_bytes(self.payload.boundaries.len());
        self.wanted.iter().map(|bytes| header + bytes.len()).sum()
    }

    /// The whole PDU if it is wanted and fits, else a segment.
    fn retransmit(&mut self, max_bytes: usize) -> Option<(Option<Segment>, Payload)> {
        let (bytes, total) = (self.wanted.front()?.clone(), self.payload.data.len());
        if bytes == (0..total) && DATA_HEADER_BYTES + self.payload.size() <= max_bytes {
            self.wanted.pop_front();
            return Some((None, self.payload.clone()));
        }
        let room = max_bytes.checked_sub(SEGMENT_HEADER_BYTES).filter(|&room| room > 0)?;
        let payload = self.payload.slice(bytes.clone(), room);
        let end = bytes.start + payload.data.len();
        self.wanted.pop_front();
        if end < bytes.end {
            self.wanted.push_front(end..bytes.end);
        }
        Some((Some(Segment { offset: bytes.start, last: end == total }), payload))
    }
}

#[derive(Debug, Default)]
pub(super) struct Sender {
    pub(super) queue: SendQueue,
    pub(super) failed: bool,
    /// VT(A), the number of the first PDU in `window`.
    oldest: u64,
    window: VecDeque<Sent>,
    pdus_without_poll: u32,
    bytes_without_poll: u32,
    poll_owed: bool,
    /// The expiry of t-PollRetransmit, and POLL_SN.
    poll_timer: Option<(u64, u64)>,
}

impl Sender {
    pub(super) fn settled(&self) -> u64 {
        self.window.front().map_or(self.queue.gone(), |sent| sent.sdus_before)
    }

    pub(super) fn pending_bytes(&self) -> usize {
        let new = if self.stalled() { 0 } else { self.queue.pending_bytes(DATA_HEADER_BYTES) };
        new + self.window.iter().map(Sent::wanted_bytes).sum::<usize>()
    }

    pub(super) fn handle_time(&mut self, now: u64, config: &AmConfig) {
        self.queue.expire(now);
        self.poll_owed |= self.poll_timer.take_if(|(expiry, _)| *expiry <= now).is_some();
        // Something must carry the poll. This also covers a last SDU that was discarded unsent.
        if self.poll_timer.is_none()
            && self.pending_bytes() == 0
            && let Some(last) = self.window.back_mut()
        {
            self.failed |= last.want(0..TO_THE_END, true, config);
            self.poll_owed = true;
        }
    }

    pub(super) fn take(&mut self, now: u64, max_bytes: usize, config: &AmConfig) -> Option<Data> {
        let (index, (segment, payload)) = match self.window.iter().position(|sent| !sent.wanted.is_empty()) {
            Some(index) => (index, self.window[index].retransmit(max_bytes)?),
            None => (self.window.len(), (None, self.take_new(max_bytes, config)?)),
        };
        let drained = self.queue.is_empty() && self.window.iter().all(|sent| sent.wanted.is_empty());
        let poll = self.poll_owed || drained || self.stalled();
        if poll {
            (self.pdus_without_poll, self.bytes_without_poll, self.poll_owed) = (0, 0, false);
            self.poll_timer = Some((now + u64::from(config.t_poll_retransmit_ms), self.next() - 1));
        }
        Some(Data { sn: (self.oldest + index as u64) as u16, poll, segment, payload })
    }

    pub(super) fn handle_status(&mut self, status: &Status, config: &AmConfig) -> Result<(), Malformed> {
        let oldest = self.oldest;
        let place = |sn| (unwrap_sn(sn, oldest, SN_BITS) - oldest) as usize;
        let reported = place(status.ack_sn);
        if reported > self.window.len() {
            return Err(Malformed);
        }
        self.poll_timer.take_if(|(_, polled)| *polled < oldest + reported as u64);
        let mut first_missing = reported;
        for nacks in status.nacks.chunk_by(|a, b| a.sn == b.sn) {
            let index = place(nacks[0].sn);
            let Some(sent) = self.window.get_mut(index).filter(|_| index <= reported) else { continue };
            first_missing = first_missing.min(index);
            for nack in nacks {
                let counted = sent.wanted.is_empty();
                self.failed |= sent.want(nack.bytes.clone().unwrap_or(0..TO_THE_END), counted, config);
            }
        }
        self.window.drain(..first_missing);
        self.oldest += first_missing as u64;
        Ok(())
    }

    /// VT(S).
    fn next(&self) -> u64 {
        self.oldest + self.window.len() as u64
    }

    fn stalled(&self) -> bool {
        self.window.len() as u64 >= WINDOW
    }

    fn take_new(&mut self, max_bytes: usize, config: &AmConfig) -> Option<Payload> {
        if self.stalled() {
            return None;
        }
        let sdus_before = self.queue.gone();
        let payload =
            self.queue.take(max_bytes.saturating_sub(DATA_HEADER_BYTES).min(MAX_DATA_BYTES), |_| {})?;
        self.pdus_without_poll = self.pdus_without_poll.saturating_add(1);
        self.bytes_without_poll = self.bytes_without_poll.saturating_add(payload.data.len() as u32);
        self.poll_owed |= config.poll_pdu.is_some_and(|limit| self.pdus_without_poll >= limit)
            || config.poll_bytes.is_some_and(|limit| self.bytes_without_poll >= limit);
        let sent =
            Sent { payload: payload.clone(), retransmissions: None, wanted: VecDeque::new(), sdus_before };
        self.window.push_back(sent);
        Some(payload)
    }
}
