//! The time from the first sample to a cell whose MIB has passed its CRC.

use std::time::Duration;

use anyhow::{Result, bail};
use btrunc_phy::downlink::Schedule;
use btrunc_phy::ofdm::Grid;
use btrunc_phy::sync::{Config, FrontEnd, Output};
use btrunc_phy::{C32, Cell, TddConfig, Tti, sample_rate};

use super::timing::time;
use super::workload::{Air, FULL};

const SNR_DB: f64 = 10.0;
const CARRIER_ERROR_HZ: f64 = 21e3;
/// The subframes that are recorded. The first comes just after a PBCH.
const RECORDED: std::ops::Range<u64> = 1..81;

/// An idle 20 MHz TDD cell, a millisecond at a time.
pub(super) struct Search {
    config: Config,
    recording: Vec<Vec<C32>>,
}

impl Search {
    pub(super) fn new(fft_size: usize, seed: u64) -> Result<Self> {
        let cell = Cell::new(FULL.cell().pci, FULL.bandwidth, FULL.ports, TddConfig::new(2, 7));
        let config = Config::new(sample_rate(fft_size), 1);
        let (mut air, mut schedule) =
            (Air::new(cell, fft_size, SNR_DB, CARRIER_ERROR_HZ, seed), Schedule::default());
        let record = |count| {
            schedule.reset(Tti::from_count(count), 1);
            Ok(air.carry(&schedule)?.to_vec())
        };
        Ok(Self { config, recording: RECORDED.map(record).collect::<Result<_>>()? })
    }

    /// Searches with no hints. Gives the processor's time, and the milliseconds of signal that it took.
    pub(super) fn run(&self) -> Result<(Duration, usize)> {
        let (mut front_end, mut grid) = (FrontEnd::new(self.config)?, Grid::new(1));
        let mut found = None;
        let elapsed = time(|| {
            found = self.recording.iter().position(|samples| {
                front_end.push(&[samples]);
                std::iter::from_fn(|| front_end.poll(&mut grid))
                    .any(|output| matches!(output, Output::Found(_)))
            });
        });
        let Some(last) = found else { bail!("the search found no cell in {} ms", self.recording.len()) };
        Ok((elapsed, last + 1))
    }
}
