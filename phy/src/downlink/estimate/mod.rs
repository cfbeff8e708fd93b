//! Channel estimation from the cell-specific reference signals.
//!
//! The estimator is a Wiener filter across time and then across frequency, designed from the noise,
//! the Doppler spread and the delay profile that it measures as it goes. It uses the subframe at hand
//! and the two before. The channel is worked out only for the blocks that are asked for, and only at
//! one to four moments of the subframe, the anchors: a straight line serves between them.

mod doppler;
mod frequency;
mod profile;
mod solve;
mod time;

use num_complex::Complex64;

use self::doppler::{Comparison, Doppler, bessel_j0};
use self::frequency::{FrequencyFilter, LAGS, MAX_WINDOW};
use self::profile::Profile;
pub(super) use self::time::Moment;
use self::time::{Conditions, MAX_ANCHORS, TimeFilter};
use super::BlockSet;
use super::crs::{Crs, Pilots, Place, crs_symbols, direction};
use super::lanes::{Complexes, LANES};
use super::meter::{noise_of, slot_pairs};
use crate::isa::vectorised;
use crate::ofdm::{Grid, MAX_ANTENNAS, Row};
use crate::{Bandwidth, C32, CyclicPrefix, Pci, Ports, Tti};

/// Subframes kept, the one at hand included.
const DEPTH: usize = 3;
/// Symbols with reference signals of one port in a subframe, and in all those kept.
const SUBFRAME_ROWS: usize = 4;
const MAX_ROWS: usize = DEPTH * SUBFRAME_ROWS;
const MAX_PORTS: usize = 4;
const PATHS: usize = MAX_ANTENNAS * MAX_PORTS;
/// Subframes older than this are not combined.
const OLDEST_MS: u32 = 10;
/// The time constant of the delay profile and the Doppler spread.
const MEMORY_MS: f32 = 80.0;
/// Once the statistics have settled, how often the profile is measured and the filter designed.
const PROFILE_PERIOD_MS: u32 = 4;
const DESIGN_PERIOD_MS: u32 = 32;
/// Power at unexpected delays that exceeds this share of the noise has the filter designed at once.
const TOLERATED_SURPRISE: f32 = 0.1;
/// The noise is averaged over about this many reference signals.
const NOISE_PILOTS: f32 = 400.0;
/// The SNR is taken to lie within these limits.
const LEAST_SNR: f32 = 0.03;
const MOST_SNR: f32 = 1e4;

/// The signal that is followed. When any of this changes, the estimator starts anew.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Source {
    pci: Pci,
    cp: CyclicPrefix,
    bandwidth: Bandwidth,
    antennas: usize,
    ports: usize,
    /// The ports that surely exist, of which the statistics are taken.
    measured_ports: usize,
}

/// A subframe whose reference signals are kept.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Observation {
    /// Subframes before the one at hand.
    age: u32,
    /// Its downlink symbols; zero if it is not to be used.
    symbols: usize,
}

pub(super) struct Estimator {
    source: Source,
    crs: Crs,
    tti: Tti,
    /// Newest first. The reference signals of `observations[back]` lie in slot `(newest + back) % DEPTH`.
    observations: [Observation; DEPTH],
    newest: usize,
    /// By slot, then antenna, then port.
    pilots: Vec<[Pilots; SUBFRAME_ROWS]>,
    noise: [f32; MAX_ANTENNAS],
    /// The channel's power in the subframe at hand, and its mean over the last ones.
    power: f32,
    mean_power: f32,
    doppler: Doppler,
    profile: Profile,
    filter: FrequencyFilter,
    since_profile_ms: u32,
    since_design_ms: u32,
    /// The SNR and the profile's depth when the filter was designed.
    designed_for: (f32, f32),
    /// One for each subframe of the frame, since each has its own pattern of earlier symbols.
    time_filters: Box<[TimeFilter; 10]>,
    /// The mean of their noise gains.
    time_gain: f32,
    /// By anchor, then antenna, then port; valid on the blocks of `estimated`.
    channel: Vec<Row>,
    estimated: [BlockSet; MAX_ANCHORS],
    combs: Box<[Pilots; 2]>,
}

impl Estimator {
    pub(super) fn new() -> Self {
        let (cp, bandwidth) = (CyclicPrefix::Normal, Bandwidth::Mhz1_4);
        Self {
            source: Source { pci: Pci::default(), cp, bandwidth, antennas: 0, ports: 0, measured_ports: 0 },
            crs: Crs::new(),
            tti: Tti::default(),
            observations: Default::default(),
            newest: 0,
            pilots: vec![[Pilots::EMPTY; SUBFRAME_ROWS]; DEPTH * PATHS],
            noise: [0.0; MAX_ANTENNAS],
            power: 0.0,
            mean_power: 0.0,
            doppler: Doppler::default(),
            profile: Profile::new(),
            filter: FrequencyFilter::new(),
            since_profile_ms: 0,
            since_design_ms: 0,
            designed_for: (0.0, 0.0),
            time_gain: 0.0,
            time_filters: Default::default(),
            channel: vec![Row::ZERO; MAX_ANCHORS * PATHS],
            estimated: Default::default(),
            combs: Box::new([Pilots::EMPTY; 2]),
        }
    }

    /// Forgets all that it has seen.
    pub(super) fn reset(&mut self) {
        self.observations = Default::default();
        (self.noise, self.mean_power, self.time_gain) = ([0.0; MAX_ANTENNAS], 0.0, 0.25);
        self.doppler = Doppler::default();
        self.time_filters.fill(TimeFilter::default());
        self.profile.reset(self.source.bandwidth);
        (self.since_profile_ms, self.since_design_ms) = (PROFILE_PERIOD_MS, DESIGN_PERIOD_MS);
    }

    /// Takes in the first `symbols` of a subframe. With `ports` unknown, it estimates all four.
    /// Returns false if they are silent or not finite; there is then no estimate.
    pub(super) fn observe(
        &mut self,
        grid: &Grid,
        pci: Pci,
        ports: Option<Ports>,
        tti: Tti,
        symbols: usize,
    ) -> bool {
        let (cp, bandwidth, antennas) = (grid.cp(), grid.bandwidth(), grid.antennas());
        let (ports, measured_ports) =
            ports.map_or((MAX_PORTS, 1), |ports| (ports.count(), ports.count().min(2)));
        let source = Source { pci, cp, bandwidth, antennas, ports, measured_ports };
        let elapsed = tti.since(std::mem::replace(&mut self.tti, tti));
        if std::mem::replace(&mut self.source, source) != source
            || elapsed == 0
            || elapsed as f32 > 5.0 * MEMORY_MS
        {
            self.reset();
        }
        self.advance(elapsed, symbols);
        for antenna in 0..antennas {
            for port in 0..ports {
                let rows = &mut self.pilots[self.newest * PATHS + antenna * MAX_PORTS + port];
                for (pilots, symbol) in rows.iter_mut().zip(crs_symbols(cp, port, symbols)) {
                    self.crs.extract(
                        Place { pci, cp, subframe: tti.subframe(), symbol, port },
                        grid,
                        antenna,
                        pilots,
                    );
                }
            }
        }
        if !self.measure_power() {
            self.reset();
            return false;
        }
        self.doppler.decay((-(elapsed as f32) / MEMORY_MS).exp());
        self.measure_change();
        self.measure_profile();
        self.design_across_frequency();
        self.design_across_time();
        true
    }

    fn advance(&mut self, elapsed: u32, symbols: usize) {
        self.observations.rotate_right(1);
        self.newest = (self.newest + DEPTH - 1) % DEPTH;
        for observation in &mut self.observations[1..] {
            observation.age += elapsed;
            if observation.age > OLDEST_MS {
                *observation = Observation::default();
            }
        }
        self.observations[0] = Observation { age: 0, symbols };
        self.since_profile_ms += elapsed;
        self.since_design_ms += elapsed;
        self.estimated = Default::default();
    }

    /// The reference signals of a port, `back` observations ago.
    fn rows(&self, back: usize, antenna: usize, port: usize) -> &[Pilots] {
        let count = crs_symbols(self.source.cp, port, self.observations[back].symbols).count();
        &self.pilots[(self.newest + back) % DEPTH * PATHS + antenna * MAX_PORTS + port][..count]
    }

    /// Each antenna and port of which statistics are taken.
    fn measured_paths(&self) -> impl ExactSizeIterator<Item = (usize, usize)> + use<> {
        let ports = self.source.measured_ports;
        (0..self.source.antennas * ports).map(move |path| (path / ports, path % ports))
    }

    fn mean_noise(&self) -> f32 {
        self.noise[..self.source.antennas].iter().sum::<f32>() / self.source.antennas as f32
    }

    fn snr(&self) -> f32 {
        (self.mean_power / self.mean_noise()).clamp(LEAST_SNR, MOST_SNR)
    }

    fn measure_power(&mut self) -> bool {
        let (mut total, mut noise) = (0.0, [0.0; MAX_ANTENNAS]);
        for (antenna, port) in self.measured_paths() {
            let rows = self.rows(0, antenna, port);
            let turn = rows.first().map_or(C32::ZERO, |first| first.correlation(first, 1));
            total += rows.iter().map(Pilots::power).sum::<f32>()
                / (rows.len() * self.measured_paths().len()) as f32;
            noise[antenna] += noise_of(rows, direction(turn)) / self.source.measured_ports as f32;
        }
        if !total.is_normal() || noise.iter().any(|noise| !noise.is_finite()) {
            return false;
        }
        let pairs = slot_pairs(self.rows(0, 0, 0)).len();
        let pilots = (pairs * self.source.measured_ports * 2 * self.source.bandwidth.prb()) as f32;
        for (mean, noise) in self.noise.iter_mut().zip(noise) {
            // Without a pair of symbols the figure includes some of the channel, and is only an upper bound.
            let jumped = noise * 8.0 < *mean || pairs > 0 && noise > *mean * 3.0 || *mean == 0.0;
            *mean += (noise - *mean) * if jumped { 1.0 } else { (pilots / NOISE_PILOTS).min(1.0) };
            *mean = mean.max(total / MOST_SNR);
        }
        self.power = (total - self.mean_noise()).max(LEAST_SNR * total);
        let jumped = !(0.1..10.0).contains(&(self.power / self.mean_power));
        self.mean_power += (self.power - self.mean_power) * if jumped { 1.0 } else { 0.125 };
        true
    }

    /// Compares the subframe's slots with each other and with earlier subframes, and drops those that
    /// differ by more than the Doppler spread explains, as after a step in gain, phase or timing.
    fn measure_change(&mut self) {
        for back in 0..DEPTH {
            let (mut distance, mut count) = (0.0, 0);
            for (antenna, port) in self.measured_paths() {
                let earlier = self.rows(back, antenna, port).iter();
                for (now, then) in
                    self.rows(0, antenna, port).iter().skip(if back == 0 { 2 } else { 0 }).zip(earlier)
                {
                    distance += now.distance(then);
                    count += 1;
                }
            }
            if count == 0 {
                continue;
            }
            let (noise, power) = (self.mean_noise(), self.power);
            let lag_ms = if back == 0 { 0.5 } else { self.observations[back].age as f32 };
            let lost = distance / count as f32 - noise;
            let deviation = noise * (1.5 / (count * 2 * self.source.bandwidth.prb()) as f32).sqrt();
            let angle = std::f32::consts::TAU * self.doppler.spread_khz() * lag_ms;
            let expected = power.max(self.mean_power) * (1.0 - bessel_j0(angle.into()) as f32);
            if back > 0 && lost > 4.0 * (expected + deviation) {
                self.observations[back] = Observation::default();
                // If the timing stepped, the profile has too.
                self.since_profile_ms = self.since_profile_ms.max(PROFILE_PERIOD_MS);
            } else {
                // In units of the noise, so that no sum overflows or underflows, whatever the samples' scale.
                let [lost, deviation, power] =
                    [lost, deviation, power].map(|x| x / (noise + self.mean_power));
                self.doppler.add(back, Comparison { lag_ms, lost, deviation, power });
            }
        }
    }

    fn measure_profile(&mut self) {
        let settled = self.profile.depth() >= 8.0;
        if self.rows(0, 0, 0).len() < 3 || settled && self.since_profile_ms < PROFILE_PERIOD_MS {
            return;
        }
        self.profile.decay((-(std::mem::take(&mut self.since_profile_ms) as f32) / MEMORY_MS).exp());
        for (antenna, port) in self.measured_paths() {
            let middle_is_upper = self.comb(port, 1) == 1;
            let [first, middle, last, _] = &self.pilots[self.newest * PATHS + antenna * MAX_PORTS + port];
            let surprise = self.profile.add(middle, [first, last], middle_is_upper, self.noise[antenna]);
            if surprise > TOLERATED_SURPRISE * self.noise[antenna] {
                self.since_design_ms = DESIGN_PERIOD_MS;
            }
        }
    }

    /// Whether the `row`-th symbol of `port` has its reference signals on the lower comb, 0, or the upper, 1.
    fn comb(&self, port: usize, row: usize) -> usize {
        (usize::from(self.source.pci.get()) / 3 + port + row) % 2
    }

    fn design_across_frequency(&mut self) {
        let (snr, depth) = (self.snr(), self.profile.depth());
        let (designed_snr, designed_depth) = self.designed_for;
        let outdated = !(0.25..4.0).contains(&(snr / designed_snr)) || depth > 2.0 * designed_depth;
        if self.since_design_ms < DESIGN_PERIOD_MS && !outdated {
            return;
        }
        (self.since_design_ms, self.designed_for) = (0, (snr, depth));
        let mut correlation = [Complex64::ZERO; LAGS];
        self.profile.correlation(self.source.cp, &mut correlation);
        // The stronger the signal, the less a wide window gains.
        let window = [(10.0, MAX_WINDOW), (50.0, 5)].into_iter().find(|&(below, _)| snr < below);
        let window = window.map_or(3, |(_, blocks)| blocks).min(self.source.bandwidth.prb());
        let offset = usize::from(self.source.pci.get() % 3);
        self.filter.design(&correlation, self.time_gain / snr, window, offset);
    }

    fn design_across_time(&mut self) {
        let conditions = Conditions {
            observations: self.observations,
            spread_khz: self.doppler.spread_khz(),
            snr: self.snr(),
            frequency_gain: self.filter.noise_gain.clamp(0.05, 1.0),
        };
        self.time_filters[usize::from(self.tti.subframe())].adapt(
            self.source.cp,
            self.source.ports,
            conditions,
        );
        self.time_gain += 0.25 * (self.time_filter().noise_gain - self.time_gain);
    }

    fn time_filter(&self) -> &TimeFilter {
        &self.time_filters[usize::from(self.tti.subframe())]
    }

    /// Works out the channel of the control region.
    pub(super) fn estimate_control(&mut self) {
        self.estimate_anchor(0, BlockSet::span(0, self.source.bandwidth.prb()));
    }

    /// Works out the channel on `blocks` for the whole subframe.
    pub(super) fn estimate(&mut self, blocks: BlockSet) {
        (0..self.time_filter().anchors).for_each(|anchor| self.estimate_anchor(anchor, blocks));
    }

    fn estimate_anchor(&mut self, anchor: usize, blocks: BlockSet) {
        let blocks = BlockSet(blocks.0 & !self.estimated[anchor].0);
        if blocks.is_empty() {
            return;
        }
        self.estimated[anchor] |= blocks;
        let count = 2 * self.source.bandwidth.prb();
        let lowest = (blocks.0.trailing_zeros() as usize).saturating_sub(MAX_WINDOW);
        let span =
            2 * lowest / LANES..count.min(2 * (blocks.0.ilog2() as usize + MAX_WINDOW)).div_ceil(LANES);
        for antenna in 0..self.source.antennas {
            for port in 0..self.source.ports {
                let mut terms = [[(&Pilots::EMPTY, 0.0); MAX_ROWS / 2]; 2];
                let (mut counts, mut weights) =
                    ([0; 2], self.time_filter().weights[anchor][port / 2].into_iter());
                for (back, observation) in self.observations.iter().enumerate() {
                    let rows =
                        &self.pilots[(self.newest + back) % DEPTH * PATHS + antenna * MAX_PORTS + port];
                    let rows =
                        rows.iter().take(crs_symbols(self.source.cp, port, observation.symbols).count());
                    for (row, term) in rows.zip(&mut weights).enumerate() {
                        let comb = self.comb(port, row);
                        terms[comb][counts[comb]] = term;
                        counts[comb] += 1;
                    }
                }
                for ((comb, terms), used) in self.combs.iter_mut().zip(&terms).zip(counts) {
                    comb.count = count;
                    weighted_sum(&terms[..used], span.clone(), comb);
                }
                self.filter.apply(
                    &self.combs,
                    blocks,
                    &mut self.channel[anchor * PATHS + antenna * MAX_PORTS + port],
                );
            }
        }
    }

    /// Where `symbol` lies among the anchors.
    pub(super) fn moment(&self, symbol: usize) -> Moment {
        self.time_filter().moment(symbol)
    }

    /// The channel from `port` to `antenna` at the anchors on either side of `moment`.
    pub(super) fn channel(&self, moment: Moment, antenna: usize, port: usize) -> [&Row; 2] {
        let after = moment.before + usize::from(moment.fraction != 0.0);
        [moment.before, after].map(|anchor| &self.channel[anchor * PATHS + antenna * MAX_PORTS + port])
    }

    /// The power of the noise at `antenna`, with that of the estimate's own error.
    pub(super) fn noise(&self, antenna: usize) -> f32 {
        self.noise[antenna] * (1.0 + self.time_gain * self.filter.noise_gain.min(1.0))
    }
}

/// Sets the given vectors of `sum` to the weighted sum of `terms`.
fn weighted_sum(terms: &[(&Pilots, f32)], vectors: std::ops::Range<usize>, sum: &mut Pilots) {
    vectorised(
        #[inline(always)]
        || {
            for at in vectors.map(|vector| vector * LANES) {
                let mut total = Complexes::ZERO;
                for &(pilots, weight) in terms {
                    total = total + pilots.lanes(at) * weight;
                }
                total.store(&mut sum.re, &mut sum.im, at);
            }
        },
    );
}
