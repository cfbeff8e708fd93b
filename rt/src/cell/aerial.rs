//! The way between a cell's subframes and a file or a radio.

use std::ops::Range;

use btrunc_hw::{Error, Fault, Radio, Read, Result, Sink, Source};
use btrunc_phy::C32;

use super::Site;
use crate::StartError;
use crate::samples::Buffers;
use crate::threads::{Placement, STAGE_PRIORITY};

/// The amplitude of a resource element of unit energy. A full cell then has peaks under full scale.
const LEVEL: f32 = 0.18;
/// How many subframes the downlink is written ahead of the uplink that has been read: what arrives
/// in one subframe is answered in the fourth after it.
const LEAD_SUBFRAMES: u64 = 3;

/// Where one cell's samples go, and where its uplink comes from.
pub struct Aerial {
    sink: Box<dyn Sink>,
    scaled: Vec<Vec<C32>>,
    ear: Option<Ear>,
}

impl Aerial {
    /// An aerial that is a file, or a transmitter that keeps its own time.
    pub fn new(sink: Box<dyn Sink>) -> Self {
        Self { sink, scaled: Vec::new(), ear: None }
    }

    /// An aerial on a radio. It listens only if a terminal of the scenario connects, since a cell that
    /// need not answer can write much further ahead.
    pub fn on_radio(radio: Radio, site: &Site) -> Result<Self> {
        if site.scenario().terminals().iter().all(|plan| plan.config.subscriber.is_none()) {
            return radio.into_transmitter().map(Self::new);
        }
        let sink = radio.sink.ok_or_else(|| Error::Usage(StartError::NoTransmitter.to_string()))?;
        let buffers = Buffers::lasting(radio.source.info(), 1e-3);
        Ok(Self { ear: Some(Ear { source: radio.source, buffers, origin: None, now: 0 }), ..Self::new(sink) })
    }

    /// Pins the calling thread and gives it real-time priority, as a radio that keeps its own clock
    /// needs. What the system refuses comes back as warnings.
    pub fn claim_thread() -> Vec<String> {
        Placement::on_last_core(STAGE_PRIORITY).apply()
    }

    /// Sends `channels` from the sample `first` on, at a level that does not clip.
    pub fn send(&mut self, first: u64, channels: &[impl AsRef<[C32]>], ends_burst: bool) -> Result<()> {
        self.scaled.resize(channels.len(), Vec::new());
        for (scaled, samples) in self.scaled.iter_mut().zip(channels) {
            scaled.clear();
            scaled.extend(samples.as_ref().iter().map(|sample| sample * LEVEL));
        }
        self.sink.write(first, &Vec::from_iter(self.scaled.iter().map(Vec::as_slice)), ends_burst)
    }

    /// Sends the downlink part of a cell's latest subframe, so that a TDD radio is off for the uplink,
    /// and gives the cell what has arrived. `false` if the radio's stream has ended.
    pub fn transmit(&mut self, site: &mut Site, cell: usize) -> Result<bool> {
        let station = &site.stations()[cell];
        let (physical, whole) = (&station.network().config().cell, station.samples()[0].len());
        let Some(origin) = self.ear.as_mut().map_or(Ok(Some(0)), |ear| ear.origin(whole))? else {
            return Ok(false);
        };
        let symbols = physical.downlink_symbols(station.schedule().tti.subframe());
        let length = physical.cp.symbol_start(symbols, station.fft_size);
        let end = origin + site.now_ms() * whole as u64;
        if length > 0 {
            let ports: Vec<_> = station.samples().iter().map(|port| &port[..length]).collect();
            self.send(end - whole as u64, &ports, length < whole)?;
        }
        let Some(ear) = &mut self.ear else { return Ok(true) };
        ear.listen(site, cell, origin..end - LEAD_SUBFRAMES * whole as u64, whole)
    }

    /// Ends the stream, and gives the radio's faults with their counts.
    pub fn finish(mut self) -> Result<Vec<(Fault, u64)>> {
        self.sink.finish()?;
        Ok(self.sink.monitor().faults().collect())
    }
}

/// The receiver of a radio that the cell listens on.
struct Ear {
    source: Box<dyn Source>,
    buffers: Buffers,
    /// The radio's index of the cell's first sample.
    origin: Option<u64>,
    /// Its index after the samples read last.
    now: u64,
}

impl Ear {
    /// `None` if the stream ends before it begins.
    fn origin(&mut self, subframe: usize) -> Result<Option<u64>> {
        if self.origin.is_none() && self.read(subframe)?.is_some() {
            self.origin = Some(self.now + LEAD_SUBFRAMES * subframe as u64);
        }
        Ok(self.origin)
    }

    /// Gives the cell what it has not had of the samples of `span`. `false` if the stream has ended.
    fn listen(&mut self, site: &mut Site, cell: usize, span: Range<u64>, subframe: usize) -> Result<bool> {
        while self.now < span.end {
            let from = self.now.max(span.start);
            let Some(first) = self.read(subframe.min((span.end - self.now) as usize))? else {
                return Ok(false);
            };
            let antennas = self.buffers.channels().after(from.saturating_sub(first) as usize);
            // Silence stands for what was lost, so that the subframes keep their places.
            for start in (from..first).step_by(subframe) {
                let silence = vec![C32::ZERO; subframe.min((first - start) as usize)];
                site.receive(cell, &vec![silence; antennas.len()])?;
            }
            site.receive(cell, &antennas)?;
        }
        Ok(true)
    }

    /// Reads up to `most` samples, and gives the index of the first; `None` at the end.
    fn read(&mut self, most: usize) -> Result<Option<u64>> {
        loop {
            match self.buffers.read_at_most(&mut *self.source, most)? {
                Read::Samples { first, count } => {
                    self.now = first + count as u64;
                    return Ok(Some(first));
                }
                Read::Break | Read::Idle => {}
                Read::End => return Ok(None),
            }
        }
    }
}
