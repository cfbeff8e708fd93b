//! The talking terminal: a [`Listener`] that also transmits, and may attach to a core network.
//!
//! A [`Talker`] owns no thread, and suits a simulation. A [`Station`] runs one on a radio.

mod attachment;
mod station;
#[cfg(test)]
mod tests;
mod uplink;

use std::collections::VecDeque;

use btrunc_hw::{Read, StreamInfo};
use btrunc_phy::C32;
use btrunc_phy::sync::{Output, Subframe};
use btrunc_phy::uplink::Level;
use btrunc_rrc::nas::Usim;
use btrunc_rrc::terminal::{Subscriber, Terminal};

use crate::receiver::{self, Event, EventKind, Listener, Summary};
use crate::{StartError, samples};
use attachment::Attachment;
pub use station::{Remote, Station};
pub use uplink::Burst;
use uplink::Uplink;

/// What a talking terminal listens for, who it is, and how it transmits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The receiver and the protocol. The terminal transmits only if that has a subscriber, or there
    /// is a `usim`.
    pub receiver: receiver::Config,
    /// With this the terminal attaches by itself. Without it, NAS is the caller's: bytes go in through
    /// [`Talker::terminal_mut`], and come out as events.
    pub usim: Option<Usim>,
    /// The transmit level. Under power control the path loss rests on the receiver's `full_scale_dbm`.
    pub level: Level,
    /// The uplink's frequency over the downlink's, by which an oscillator's error is scaled.
    pub frequency_ratio: f64,
}

impl Config {
    /// A terminal for simulated air, without a USIM.
    pub fn new(receiver: receiver::Config) -> Self {
        Self { receiver, usim: None, level: Level::UnitElements, frequency_ratio: 1.0 }
    }

    /// Whether this suits a radio's stream, so that a mistake can be refused before anything is begun.
    pub fn check(&self, stream: &StreamInfo) -> Result<(), StartError> {
        uplink_fft_size(stream.rate).and_then(|_| self.receiver.check(stream))
    }
}

fn uplink_fft_size(rate: f64) -> Result<usize, StartError> {
    samples::fft_size_at(rate).ok_or(StartError::UplinkRate(rate))
}

/// A terminal that owns no thread: push samples, poll until there are no more events, and then take
/// what it transmits. Both directions count the same samples, from 0 at the first one pushed.
pub struct Talker {
    listener: Listener,
    uplink: Uplink,
    attachment: Option<Attachment>,
    events: VecDeque<Event>,
    /// Where the last frame began, for a radio's gain control.
    frame_start: Option<u64>,
}

impl Talker {
    /// A terminal for samples at `rate`, a multiple of 1.92 MHz, from 1 or 2 `antennas`.
    pub fn new(rate: f64, antennas: usize, config: &Config) -> Result<Self, StartError> {
        let fft_size = uplink_fft_size(rate)?;
        let mut receiver = config.receiver.clone();
        if let Some(usim) = &config.usim {
            receiver.terminal.subscriber.get_or_insert_with(|| Subscriber::new(usim.imsi()));
        }
        Ok(Self {
            listener: Listener::new(rate, antennas, &receiver)?,
            uplink: Uplink::new(rate, fft_size, config),
            attachment: config.usim.clone().map(|usim| Attachment::new(usim, receiver.terminal.plmn)),
            events: VecDeque::new(),
            frame_start: None,
        })
    }

    /// Takes a read of a [`Source`](btrunc_hw::Source), whatever it gave, with the buffers that it filled.
    pub fn handle_read(&mut self, read: Read, buffers: &[&[C32]]) {
        self.listener.handle_read(read, buffers);
    }

    /// Adds the next samples, a slice for each antenna.
    pub fn push(&mut self, channels: &[&[C32]]) {
        self.listener.push(channels);
    }

    /// The next event in the samples so far.
    pub fn poll(&mut self) -> Option<Event> {
        loop {
            self.collect();
            if let Some(event) = self.events.pop_front() {
                return Some(event);
            }
            match self.listener.step()? {
                Output::Subframe(subframe) => self.answer(&subframe),
                Output::Lost(_) => self.frame_start = None,
                _ => {}
            }
        }
    }

    /// Fills `samples` with what the terminal sends next, silence included. Take no more in all than
    /// has been pushed, and use either this or [`Self::poll_burst`].
    pub fn transmit(&mut self, samples: &mut [C32]) {
        self.uplink.fill(samples);
    }

    /// The next burst to hand to a radio. It is ready about 3 ms before its time.
    pub fn poll_burst(&mut self) -> Option<&Burst> {
        self.uplink.pop()
    }

    /// Sends an IP packet on the default bearer, connecting first if need be. `false` if it is
    /// dropped, as before the terminal has attached.
    pub fn send_packet(&mut self, packet: &[u8]) -> bool {
        let terminal = self.listener.terminal_mut();
        self.attachment.as_mut().is_some_and(|attachment| attachment.send_packet(packet, terminal))
    }

    /// Tells the core network that the terminal is switching off. That takes some 50 ms of samples.
    pub fn detach(&mut self) {
        if let Some(attachment) = self.attachment.take() {
            attachment.detach(self.listener.terminal_mut());
        }
    }

    /// Ends the input. [`Self::poll`] then gives the last events.
    pub fn finish(&mut self) {
        self.listener.finish();
    }

    /// The counts and latencies so far.
    pub fn summary(&self) -> Summary {
        let mut summary = self.listener.summary();
        self.uplink.count(&mut summary.status.counters);
        summary
    }

    /// The protocol: to connect, to send NAS bytes and packets, and to change groups.
    pub fn terminal_mut(&mut self) -> &mut Terminal {
        self.listener.terminal_mut()
    }

    fn answer(&mut self, subframe: &Subframe) {
        self.collect();
        if subframe.tti.subframe() == 0 {
            self.frame_start = Some(subframe.start as u64);
        }
        let (now, terminal) = (self.listener.received(), self.listener.terminal_mut());
        if let Some(attachment) = &mut self.attachment {
            attachment.handle_subframe(terminal);
        }
        self.events.extend(self.uplink.answer(subframe, terminal, now));
    }

    /// Takes the listener's events, and lets the attachment answer them.
    fn collect(&mut self) {
        while let Some(mut event) = self.listener.take_event() {
            let (time, tti) = (event.time, event.tti);
            let mut news = Vec::new();
            match (&mut event.kind, &mut self.attachment) {
                (EventKind::Status(status), _) => self.uplink.count(&mut status.counters),
                (EventKind::Terminal(event), Some(attachment)) => {
                    news = attachment.handle_event(event, self.listener.terminal_mut());
                }
                _ => {}
            }
            self.events.push_back(event);
            self.events.extend(news.into_iter().map(|kind| Event::new(time, tti, kind)));
        }
    }
}
