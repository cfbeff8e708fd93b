//! One terminal of the lab, on its simulated air.

use std::time::{Duration, Instant};

use btrunc_hw::{Error, Result};
use btrunc_rrc::Tgid;
use btrunc_rrc::terminal::Groups;

use super::Air;
use crate::cell::Site;
use crate::receiver::{self, Listener, Summary};

pub(super) struct Handset {
    air: Air,
    listener: Listener,
    groups: Groups,
    on_ms: u64,
    /// The processor time that it has taken, without that of the air.
    pub(super) work: Duration,
}

impl Handset {
    pub(super) fn new(site: &Site, terminal: usize, config: &receiver::Config) -> Result<Self> {
        let plan = &site.scenario().terminals()[terminal];
        let listener = Listener::new(site.rate(), plan.antennas, config)
            .map_err(|error| Error::Usage(error.to_string()))?;
        Ok(Self {
            air: Air::new(site, terminal, plan.antennas),
            listener,
            groups: config.terminal.groups.clone(),
            on_ms: plan.on_ms,
            work: Duration::ZERO,
        })
    }

    pub(super) fn join(&mut self, tgid: Tgid) {
        if let Groups::Only(groups) = &mut self.groups {
            groups.insert(tgid);
            self.listener.terminal_mut().set_groups(self.groups.clone());
        }
    }

    /// Receives the site's latest subframe.
    pub(super) fn listen(&mut self, site: &Site) -> Vec<receiver::Event> {
        let antennas: Vec<_> = self.air.carry(site).iter().map(Vec::as_slice).collect();
        if site.now_ms() <= self.on_ms {
            return Vec::new();
        }
        let start = Instant::now();
        self.listener.push(&antennas);
        let events = self.events();
        self.work += start.elapsed();
        events
    }

    pub(super) fn finish(&mut self) -> Vec<receiver::Event> {
        self.listener.finish();
        self.events()
    }

    pub(super) fn summary(&self) -> Summary {
        let mut summary = self.listener.summary();
        summary.time += self.on_ms as f64 / 1e3;
        summary
    }

    /// What is new, on the lab's clock.
    fn events(&mut self) -> Vec<receiver::Event> {
        let events = std::iter::from_fn(|| self.listener.poll());
        events.map(|event| receiver::Event { time: event.time + self.on_ms as f64 / 1e3, ..event }).collect()
    }
}
