//! The cell that the latency benchmark listens to: one group call, with a block in every subframe.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use btrunc_hw::{Error, Monitor, Read, Source, StreamInfo};
use btrunc_l2::bearer::GroupBearer;
use btrunc_l2::{pdcp, rlc};
use btrunc_phy::downlink::Schedule;
use btrunc_phy::{Bandwidth, C32, Cell, Pci, Ports, Tti, sample_rate};
use btrunc_rrc::Tgid;
use btrunc_rrc::network::{Bearers, Call, Config, Load, Network};

use crate::bench::workload::Air;

/// Subframes at the start in which the terminal finds the cell and joins the call, and at the end in
/// which the last packets drain.
const LEAD_IN: u64 = 300;
const LEAD_OUT: u64 = 50;
const GROUP: Tgid = Tgid::from_bcd(0x460_0123_4567);

/// A load, as in `bench subframe`. The cell is FDD, so that no subframe is a rest.
#[derive(Clone, Copy, Debug)]
pub(super) struct Case {
    pub name: &'static str,
    bandwidth: Bandwidth,
    ports: Ports,
    cfi: u8,
    mcs: u8,
    snr_db: f64,
    sdu_bytes: usize,
    pub sdus_a_subframe: u64,
}

/// With its headers, a voice packet fills three blocks at MCS 9, and seven of the others fill 100 at MCS 28.
pub(super) const CASES: [Case; 3] = [
    Case { name: "voice-5mhz", bandwidth: Bandwidth::Mhz5, ports: Ports::One, cfi: 3, ..VOICE },
    VOICE,
    Case { name: "full-20mhz", mcs: 28, snr_db: 30.0, sdu_bytes: 1330, sdus_a_subframe: 7, ..VOICE },
];
const VOICE: Case = Case {
    name: "voice-20mhz",
    bandwidth: Bandwidth::Mhz20,
    ports: Ports::Two,
    cfi: 1,
    mcs: 9,
    snr_db: 20.0,
    sdu_bytes: 50,
    sdus_a_subframe: 1,
};

/// Makes its samples as they are read.
pub(super) struct LoadedCell {
    case: Case,
    info: StreamInfo,
    monitor: Arc<Monitor>,
    network: Network,
    schedule: Schedule,
    air: Air,
    next: u64,
    subframes: u64,
    /// The packets that went on the air.
    pub sent: Arc<AtomicU64>,
}

impl LoadedCell {
    /// A cell that carries its load for `seconds`.
    pub(super) fn new(case: Case, seconds: f64, seed: u64) -> anyhow::Result<Self> {
        let cell = Cell::new(Pci::default(), case.bandwidth, case.ports, None);
        let mut config = Config::new(cell);
        config.cfi = Some(case.cfi);
        let mut network = Network::new(config)?;
        let mut call = Call::new(GROUP);
        call.mcs = case.mcs;
        call.load = Load::new(case.sdu_bytes, 2.0);
        call.bearers = Bearers::Explicit(vec![GroupBearer::new(rlc::SnLength::Ten, pdcp::SnLength::Twelve)]);
        network.start_call(call)?;

        let fft_size = case.bandwidth.fft_size();
        Ok(Self {
            case,
            info: StreamInfo::new(sample_rate(fft_size), 1),
            monitor: Arc::default(),
            network,
            schedule: Schedule::default(),
            air: Air::new(cell, fft_size, case.snr_db, 0.0, seed),
            next: 0,
            subframes: LEAD_IN + (seconds * 1e3) as u64 + LEAD_OUT,
            sent: Arc::default(),
        })
    }

    fn subframe(&mut self) -> anyhow::Result<&[C32]> {
        let tti = Tti::from_count(self.next);
        if (LEAD_IN..self.subframes - LEAD_OUT).contains(&self.next) {
            // Subframes 0 and 5 also carry the common channels, and so less of a full load.
            let offered = self.case.sdus_a_subframe
                - if tti.subframe().is_multiple_of(5) { self.case.sdus_a_subframe / 3 } else { 0 };
            let packet = vec![self.next as u8; self.case.sdu_bytes];
            (0..offered).try_for_each(|_| self.network.send_sdu(GROUP, 0, &packet))?;
        }
        self.network.schedule(tti, &mut self.schedule);
        while self.network.poll_event().is_some() {}
        let counters = self.network.counters();
        self.sent.store(counters.sdus - counters.sdus_discarded, Relaxed);
        self.next += 1;
        Ok(self.air.carry(&self.schedule)?)
    }
}

impl Source for LoadedCell {
    fn info(&self) -> &StreamInfo {
        &self.info
    }

    /// Gives a subframe, which is what [`Paced`](btrunc_rt::receiver::Paced) has room for.
    fn read(&mut self, channels: &mut [&mut [C32]]) -> btrunc_hw::Result<Read> {
        let subframe = self.next;
        if subframe == self.subframes {
            return Ok(Read::End);
        }
        let samples = self
            .subframe()
            .map_err(|error| Error::Device(format!("the benchmark's cell failed: {error}")))?;
        channels[0][..samples.len()].copy_from_slice(samples);
        Ok(Read::Samples { first: subframe * samples.len() as u64, count: samples.len() })
    }

    fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }
}
