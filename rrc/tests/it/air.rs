//! Cells and terminals joined under virtual time, with seeded losses and no samples.

use std::collections::HashMap;

use btrunc_phy::downlink::{Dci, Grant, Outcome, Pdcch, Received, Role, Schedule, Watch};
use btrunc_phy::{Bandwidth, Cell, Pci, Ports, Rnti, TddConfig, Tti};
use btrunc_rrc::Tgid;
use btrunc_rrc::network::{self, Network};
use btrunc_rrc::terminal::{self, Groups, Terminal};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::invariants;

/// Long enough for a terminal to read the system information.
pub(crate) const CAMPING_MS: u64 = 200;
const MEASUREMENT_PERIOD_MS: u64 = 10;

/// A two-port cell with special subframe 7, or an FDD one.
pub(crate) fn cell(bandwidth: Bandwidth, tdd: Option<u8>) -> Cell {
    Cell::new(
        Pci::new(1).unwrap(),
        bandwidth,
        Ports::Two,
        tdd.map(|config| TddConfig::new(config, 7).unwrap()),
    )
}

/// The `number`th group.
pub(crate) fn group(number: usize) -> Tgid {
    format!("460010{number:05}").parse().unwrap()
}

/// An SDU of `bytes`, at least 8, that holds the time at which it was sent.
pub(crate) fn stamped(now: u64, bytes: usize) -> Vec<u8> {
    now.to_be_bytes().into_iter().chain(0..=u8::MAX).cycle().take(bytes).collect()
}

/// The time in an SDU from [`stamped`], after a check of the rest.
pub(crate) fn stamp(sdu: &[u8]) -> u64 {
    let sent = u64::from_be_bytes(sdu[..8].try_into().unwrap());
    assert_eq!(sdu, stamped(sent, sdu.len()));
    sent
}

/// A transport block that a cell sent.
pub(crate) struct Sent {
    pub(crate) at: u64,
    pub(crate) rnti: Rnti,
    pub(crate) grant: Grant,
    pub(crate) p_a: f32,
    pub(crate) data: Vec<u8>,
}

/// A cell, and all that it has done.
pub(crate) struct Site {
    pub(crate) network: Network,
    pub(crate) events: Vec<(u64, network::Event)>,
    /// Every DCI, with whether it lay in the common search space.
    pub(crate) dcis: Vec<(u64, Pdcch, bool)>,
    pub(crate) blocks: Vec<Sent>,
    schedule: Schedule,
}

impl Site {
    pub(crate) fn tti(&self, now: u64) -> Tti {
        self.network.config().first_tti + now as u32
    }

    pub(crate) fn blocks_to(&self, rnti: Rnti) -> impl Iterator<Item = &Sent> {
        self.blocks.iter().filter(move |block| block.rnti == rnti)
    }

    fn send(&mut self, now: u64) {
        self.network.schedule(self.tti(now), &mut self.schedule);
        let cell = &self.network.config().cell;
        invariants::check_downlink(cell, &self.schedule);
        let pdcchs = self.schedule.pdcch.iter();
        self.dcis
            .extend(pdcchs.map(|pdcch| (now, *pdcch, invariants::is_common(cell, &self.schedule, pdcch))));
        self.blocks.extend(self.schedule.pdsch().map(|pdsch| Sent {
            at: now,
            rnti: pdsch.rnti,
            grant: pdsch.grant,
            p_a: pdsch.p_a,
            data: pdsch.data.to_vec(),
        }));
    }
}

/// The chances that a terminal's link loses something.
#[derive(Clone, Copy, Default)]
pub(crate) struct Losses {
    /// A DCI is missed, with its block.
    pub(crate) dci: f64,
    /// A downlink block fails its CRC.
    pub(crate) block: f64,
}

/// A terminal, its link, and all that it has reported.
pub(crate) struct Handset {
    pub(crate) terminal: Terminal,
    pub(crate) events: Vec<(u64, terminal::Event)>,
    /// The cell that it is synchronised to.
    pub(crate) site: usize,
    /// What it measures of each cell; nothing if empty.
    pub(crate) rsrp_dbm: Vec<f32>,
    pub(crate) losses: Losses,
    /// Subframes in which it had something to decode.
    pub(crate) subframes_awake: u64,
    /// Blocks that failed though the link lost nothing: semi-persistent ones that were not sent.
    pub(crate) empty_blocks: u64,
    watch: Watch,
    /// The NDI of the block last decoded in each HARQ process.
    decoded: HashMap<(u32, Rnti, u8), bool>,
}

impl Handset {
    /// When each SDU of `tgid` was sent and when it arrived.
    pub(crate) fn sdus(&self, of: Tgid) -> Vec<(u64, u64)> {
        self.find_all(|event| match event {
            terminal::Event::Sdu { tgid, data, .. } if *tgid == of => Some(stamp(data)),
            _ => None,
        })
        .into_iter()
        .map(|(arrived, sent)| (sent, arrived))
        .collect()
    }

    /// What `pick` finds in the events, each with its time.
    pub(crate) fn find_all<T>(&self, pick: impl Fn(&terminal::Event) -> Option<T>) -> Vec<(u64, T)> {
        self.events.iter().filter_map(|(at, event)| Some((*at, pick(event)?))).collect()
    }

    fn receive(&mut self, schedule: &Schedule, [perfect, lossy]: &mut [Received; 2], rng: &mut ChaCha8Rng) {
        self.terminal.watch(schedule.tti, &mut self.watch);
        self.subframes_awake += u64::from(!self.watch.is_empty());
        perfect.hear(schedule, &self.watch);
        lossy.clear();
        lossy.cfi = perfect.cfi;
        lossy.phich.extend(&perfect.phich);
        lossy.pdcch.extend(perfect.pdcch.iter().filter(|_| !rng.random_bool(self.losses.dci)));
        for block in perfect.blocks() {
            self.empty_blocks += u64::from(block.outcome == Outcome::Failed);
            if block.pdcch.is_none_or(|pdcch| lossy.pdcch.contains(&pdcch)) {
                let outcome =
                    if rng.random_bool(self.losses.block) { Outcome::Failed } else { block.outcome };
                let outcome = self.combine(block.pdcch, outcome);
                lossy.add_block(block.rnti, block.grant, block.pdcch, outcome);
            }
        }
        self.terminal.handle_subframe(schedule.tti, lossy);
    }

    /// What the decoder's HARQ buffers make of a block.
    fn combine<'a>(&mut self, pdcch: Option<Pdcch>, outcome: Outcome<&'a [u8]>) -> Outcome<&'a [u8]> {
        let Some(Pdcch { rnti, dci: Dci::Downlink(assignment), .. }) = pdcch else { return outcome };
        if !self
            .watch
            .targets
            .iter()
            .any(|target| target.rnti == rnti && matches!(target.role, Role::Unicast { .. }))
        {
            return outcome;
        }
        let process = (self.watch.harq_epoch, rnti, assignment.harq_process);
        if self.decoded.get(&process) == Some(&assignment.ndi) {
            return Outcome::Duplicate;
        }
        match outcome {
            Outcome::Failed => self.decoded.remove(&process),
            _ => self.decoded.insert(process, assignment.ndi),
        };
        outcome
    }
}

/// Cells on one frequency, and terminals among them.
pub(crate) struct Air {
    /// The next subframe, counted from the start.
    pub(crate) now: u64,
    pub(crate) sites: Vec<Site>,
    pub(crate) handsets: Vec<Handset>,
    received: [Received; 2],
    rng: ChaCha8Rng,
}

impl Air {
    pub(crate) fn new(cells: impl IntoIterator<Item = network::Config>) -> Self {
        let site = |config| Site {
            network: Network::new(config).unwrap(),
            events: Vec::new(),
            dcis: Vec::new(),
            blocks: Vec::new(),
            schedule: Schedule::default(),
        };
        let sites = cells.into_iter().map(site).collect();
        Self {
            now: 0,
            sites,
            handsets: Vec::new(),
            received: Default::default(),
            rng: ChaCha8Rng::seed_from_u64(2741),
        }
    }

    /// One cell, and one terminal camped on it that follows every group.
    pub(crate) fn with_listener(config: network::Config) -> Self {
        let mut air = Self::new([config]);
        air.add(terminal::Config::new(Groups::All));
        air.run(CAMPING_MS);
        air
    }

    /// Switches a terminal on under the first cell, and gives its place in `handsets`.
    pub(crate) fn add(&mut self, config: terminal::Config) -> usize {
        self.handsets.push(Handset {
            terminal: Terminal::new(config),
            events: Vec::new(),
            site: 0,
            rsrp_dbm: Vec::new(),
            losses: Losses::default(),
            subframes_awake: 0,
            empty_blocks: 0,
            watch: Watch::default(),
            decoded: HashMap::new(),
        });
        self.tune(self.handsets.len() - 1, 0);
        self.handsets.len() - 1
    }

    /// The first cell.
    pub(crate) fn network(&mut self) -> &mut Network {
        &mut self.sites[0].network
    }

    /// Synchronises a terminal to a cell, whose TDD pattern it has yet to read.
    pub(crate) fn tune(&mut self, handset: usize, site: usize) {
        let mut cell = self.sites[site].network.config().cell;
        cell.tdd = None;
        self.handsets[handset].site = site;
        self.handsets[handset].terminal.handle_cell(cell);
    }

    pub(crate) fn run(&mut self, milliseconds: u64) {
        (0..milliseconds).for_each(|_| self.step());
    }

    /// Runs while every cell that has a call of these groups gets a speech frame for it each 20 ms. Gives
    /// the times at which frames were sent.
    pub(crate) fn speak(&mut self, groups: &[Tgid], milliseconds: u64) -> Vec<u64> {
        let mut times = Vec::new();
        for _ in 0..milliseconds {
            if self.now.is_multiple_of(20) {
                times.push(self.now);
                for Site { network, .. } in &mut self.sites {
                    for &tgid in groups {
                        let sent = network.send_sdu(tgid, 0, &stamped(self.now, 73));
                        assert!(matches!(sent, Ok(()) | Err(network::Error::NoCall(_))), "{sent:?}");
                    }
                }
            }
            self.step();
        }
        times
    }

    /// One subframe.
    pub(crate) fn step(&mut self) {
        let now = self.now;
        self.sites.iter_mut().for_each(|site| site.send(now));
        for index in 0..self.handsets.len() {
            let handset = &mut self.handsets[index];
            handset.receive(&self.sites[handset.site].schedule, &mut self.received, &mut self.rng);
            if now.is_multiple_of(MEASUREMENT_PERIOD_MS) {
                for (site, &rsrp_dbm) in self.sites.iter().zip(&handset.rsrp_dbm) {
                    handset.terminal.handle_measurement(site.network.config().cell.pci, rsrp_dbm, -10.0);
                }
            }
            self.collect_events(index);
        }
        for site in &mut self.sites {
            site.events.extend(std::iter::from_fn(|| site.network.poll_event()).map(|event| (now, event)));
        }
        self.now += 1;
    }

    fn collect_events(&mut self, handset: usize) {
        while let Some(event) = self.handsets[handset].terminal.poll_event() {
            if let terminal::Event::CampOn(pci) = event
                && let Some(site) = self.sites.iter().position(|site| site.network.config().cell.pci == pci)
            {
                self.tune(handset, site);
            }
            self.handsets[handset].events.push((self.now, event));
        }
    }
}
