//! One cell, from its protocol to its samples.

use btrunc_phy::downlink::{Schedule, ScheduleError, Transmitter};
use btrunc_phy::{C32, Tti};
use btrunc_rrc::network::{Config, ConfigError, Network};

/// A cell's protocol with its physical layer.
pub struct Station {
    pub(super) network: Network,
    transmitter: Transmitter,
    schedule: Schedule,
    ports: Vec<Vec<C32>>,
}

impl Station {
    pub(super) fn new(config: &Config, fft_size: usize) -> Result<Self, ConfigError> {
        Ok(Self {
            network: Network::new(config.clone())?,
            transmitter: Transmitter::new(config.cell, fft_size),
            schedule: Schedule::default(),
            ports: vec![Vec::new(); config.cell.ports.count()],
        })
    }

    /// The protocol, with its configuration and its counters.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// What the latest subframe holds.
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// The latest subframe, a vector for each port, with reference signals of unit energy.
    pub fn samples(&self) -> &[Vec<C32>] {
        &self.ports
    }

    pub(super) fn transmit(&mut self, now_ms: u64) -> Result<(), ScheduleError> {
        self.network.schedule(self.tti(now_ms), &mut self.schedule);
        self.ports.clone_from_slice(self.transmitter.transmit(&self.schedule)?);
        Ok(())
    }

    fn tti(&self, time_ms: u64) -> Tti {
        Tti::from_count(u64::from(self.network.config().first_tti.count()) + time_ms)
    }
}
