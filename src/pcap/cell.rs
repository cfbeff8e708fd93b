//! A capture as a cell sees the air: all that it sends, and all that it receives.

use anyhow::Result;
use btrunc_phy::downlink::{Received, Watch};
use btrunc_rrc::network;
use btrunc_rrc::terminal::{self, Groups, Terminal};
use btrunc_rt::cell::{Event, Site};

use super::{Capture, Moment};
use crate::output::Sink;
use crate::output::network::latest_subframe_s;

/// How often the MIB changes.
const MIB_PERIOD_FRAMES: u16 = 4;

/// Writes one cell's subframes to a capture.
pub(crate) struct CellCapture {
    capture: Capture,
    /// The cell's place in its site.
    cell: usize,
    /// When the last uplink subframe that was written began.
    uplink_ms: Option<u64>,
    /// Hears every group through a perfect channel, to put their packets and messages together again.
    listener: Terminal,
    watch: Watch,
    heard: Received,
}

impl CellCapture {
    pub(crate) fn new(capture: Capture, site: &mut Site, cell: usize) -> Self {
        site.trace();
        let mut config = terminal::Config::new(Groups::All);
        (config.max_calls, config.drx, config.trace) = (usize::MAX, false, true);
        Self {
            capture,
            cell,
            uplink_ms: None,
            listener: Terminal::new(config),
            watch: Watch::default(),
            heard: Received::default(),
        }
    }

    /// Whether it is on standard output, and its reader has left.
    pub(crate) fn ends_run(&self) -> bool {
        self.capture.ends_run()
    }

    /// Writes the latest subframe of each direction.
    pub(crate) fn write_subframe(&mut self, site: &Site) -> Result<()> {
        let (station, time) = (&site.stations()[self.cell], latest_subframe_s(site));
        let schedule = station.schedule();
        let at = Moment { time, tti: schedule.tti, cell: station.network().config().cell };
        if at.tti.subframe() == 0 && at.tti.sfn().is_multiple_of(MIB_PERIOD_FRAMES) {
            self.capture.write_mib(at)?;
        }
        for block in schedule.pdsch() {
            self.capture.write_downlink(at, block.rnti, None, block.data)?;
        }
        if let Some((start_ms, tti, uplink)) = station.received()
            && self.uplink_ms.replace(start_ms) != Some(start_ms)
        {
            for (rnti, block) in
                uplink.terminals.iter().filter_map(|from| Some((from.rnti, uplink.data(from)?)))
            {
                self.capture.write_uplink(Moment { time: start_ms as f64 / 1e3, tti, ..at }, rnti, block)?;
            }
        }
        if self.listener.cell().is_none() {
            self.listener.handle_cell(at.cell);
        }
        self.listener.watch(at.tti, &mut self.watch);
        self.heard.hear(schedule, &self.watch);
        self.listener.handle_subframe(at.tti, &self.heard);
        std::iter::from_fn(|| self.listener.poll_event())
            .try_for_each(|news| self.capture.write_news(time, &news))
    }

    /// Writes what the cell's ciphered bearers carried.
    pub(crate) fn write_event(&mut self, site: &Site, event: &Event) -> Result<()> {
        let (Event::Cell(cell, event), time) = (event, latest_subframe_s(site)) else { return Ok(()) };
        match event {
            _ if *cell != self.cell => Ok(()),
            network::Event::Message { channel, bytes, .. } => {
                self.capture.write_message(time, channel, bytes)
            }
            network::Event::Sdu { data, .. } => self.capture.write_packet(time, data),
            _ => Ok(()),
        }
    }
}
