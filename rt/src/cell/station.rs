//! One cell, from its protocol to its samples.

use btrunc_phy::downlink::{Schedule, ScheduleError, Transmitter};
use btrunc_phy::uplink::{self, Expected, InvalidConfig, Received};
use btrunc_phy::{C32, Tti, subframe_samples};
use btrunc_rrc::network::{Config, ConfigError, Network};

/// A cell's protocol with its physical layer.
pub struct Station {
    pub(super) network: Network,
    transmitter: Transmitter,
    schedule: Schedule,
    ports: Vec<Vec<C32>>,
    pub(super) fft_size: usize,
    /// Made when the first samples come, and again when SIB2 changes the uplink.
    receiver: Option<(uplink::Config, uplink::Receiver)>,
    /// What has come of the next uplink subframe, for each antenna.
    arriving: Vec<Vec<C32>>,
    /// How many subframes have been received.
    heard_ms: u64,
    expected: Expected,
    received: Received,
}

impl Station {
    pub(super) fn new(config: &Config, fft_size: usize) -> Result<Self, ConfigError> {
        Ok(Self {
            network: Network::new(config.clone())?,
            transmitter: Transmitter::new(config.cell, fft_size),
            schedule: Schedule::default(),
            ports: vec![Vec::new(); config.cell.ports.count()],
            fft_size,
            receiver: None,
            arriving: Vec::new(),
            heard_ms: 0,
            expected: Expected::default(),
            received: Received::default(),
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

    /// The latest uplink subframe, if there has been one, with its time in milliseconds.
    pub fn received(&self) -> Option<(u64, Tti, &Received)> {
        Some((self.heard_ms.checked_sub(1)?, self.expected.tti, &self.received))
    }

    pub(super) fn transmit(&mut self, now_ms: u64) -> Result<(), ScheduleError> {
        self.network.schedule(self.tti(now_ms), &mut self.schedule);
        self.ports.clone_from_slice(self.transmitter.transmit(&self.schedule)?);
        Ok(())
    }

    pub(super) fn receive(&mut self, antennas: &[impl AsRef<[C32]>]) -> Result<(), InvalidConfig> {
        let config = *self.network.uplink();
        let mut receiver = match self.receiver.take() {
            Some((made_for, receiver)) if made_for == config => receiver,
            _ => uplink::Receiver::new(config, self.fft_size, antennas.len())?,
        };
        self.arriving.resize(antennas.len(), Vec::new());
        self.arriving.iter_mut().zip(antennas).for_each(|(held, more)| held.extend(more.as_ref()));
        let length = subframe_samples(self.fft_size);
        while self.arriving[0].len() >= length {
            let tti = self.tti(self.heard_ms);
            self.network.expect_uplink(tti, &mut self.expected);
            let subframe = Vec::from_iter(self.arriving.iter().map(|held| &held[..length]));
            receiver.receive(&self.expected, &subframe, &mut self.received);
            self.network.handle_uplink(tti, &self.received);
            self.arriving.iter_mut().for_each(|held| _ = held.drain(..length));
            self.heard_ms += 1;
        }
        self.receiver = Some((config, receiver));
        Ok(())
    }

    fn tti(&self, time_ms: u64) -> Tti {
        Tti::from_count(u64::from(self.network.config().first_tti.count()) + time_ms)
    }
}
