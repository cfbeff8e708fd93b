//! The listening terminal: samples to events.
//!
//! A [`Receiver`] reads a file or a radio on pinned threads. A [`Listener`] is the same terminal
//! without threads, for a caller that brings the samples.

mod event;
mod listener;
mod paced;
mod pipeline;
mod protocol;
mod scan;
mod stages;
#[cfg(test)]
pub(crate) mod tests;
mod work;

use btrunc_hw::StreamInfo;
use btrunc_phy::{Pci, sync};
use btrunc_rrc::terminal;

use crate::{StartError, samples};
pub use event::{Block, Counters, Event, EventKind, Snapshot, Status, Summary};
pub use listener::Listener;
pub use paced::Paced;
pub use pipeline::Receiver;
pub use scan::scan;

/// Events of a radio that may wait for the caller: a second of 150 calls.
pub(crate) const RADIO_EVENTS: usize = 8192;

/// What to listen for, and what to report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The groups and the other choices of the protocol.
    pub terminal: terminal::Config,
    /// The only cell to accept; the strongest if `None`.
    pub pci: Option<Pci>,
    /// How far above the centre of the samples the cell is expected.
    pub offset_hz: f64,
    /// The largest carrier error to look for, up to the default of 200 kHz.
    pub carrier_range_hz: f64,
    /// The power at the antenna of samples of magnitude 1. Cell selection compares levels in dBm,
    /// and radios are not calibrated: the default of -30 suits one at a medium gain.
    pub full_scale_dbm: f32,
    /// Whether to report [`EventKind::Block`].
    pub blocks: bool,
    /// Whether to report [`EventKind::Snapshot`].
    pub snapshots: bool,
    /// The threads, 1 to 4, onto which a [`Receiver`] folds its stages; by the cores if `None`.
    /// A radio always has one of its own.
    pub threads: Option<usize>,
    /// Whether the cores of those threads are kept from sleeping while a radio runs, as by default.
    /// That costs power, and spares the milliseconds that a core can take to wake.
    pub keep_awake: bool,
}

impl Config {
    /// A search with no hints, and no reports but the protocol's.
    pub fn new(terminal: terminal::Config) -> Self {
        Self {
            terminal,
            pci: None,
            offset_hz: 0.0,
            carrier_range_hz: 200e3,
            full_scale_dbm: -30.0,
            blocks: false,
            snapshots: false,
            threads: None,
            keep_awake: true,
        }
    }

    /// Whether this suits a stream, so that a mistake can be refused before anything is begun.
    pub fn check(&self, stream: &StreamInfo) -> Result<(), StartError> {
        Ok(self.search(stream.rate, samples::antennas(stream)).check()?)
    }

    /// The search that this asks for in a stream of `rate` and `antennas`.
    fn search(&self, rate: f64, antennas: usize) -> sync::Config {
        let mut search = sync::Config::new(rate, antennas);
        (search.pci, search.offset_hz, search.carrier_range_hz) =
            (self.pci, self.offset_hz, self.carrier_range_hz);
        search
    }
}
