//! The control channel elements and blocks of one subframe, as they are given out (TS 36.213 9.1.1).

use btrunc_phy::downlink::{Aggregation, Candidate, Dci, Grant, Pdcch, Schedule, SearchSpace};
use btrunc_phy::{Bandwidth, Rnti, Tti};

use super::transport::{Mapping, Region, Taken, Transport};

/// How urgent a use of the air is: the lower the more. 1 to 255 are call priorities.
pub(super) type Urgency = u16;

/// System information, paging and signalling, which go before any call.
pub(super) const SIGNALLING: Urgency = 0;

/// A downlink subframe being filled.
pub(super) struct Subframe<'a> {
    pub(super) now: u64,
    pub(super) region: Region,
    pub(super) schedule: &'a mut Schedule,
    /// Whether the cell carries so little that it can keep to its own third of the band.
    pub(super) light: bool,
    cces: usize,
    used_cces: u128,
    used: Taken,
    /// The semi-persistent assignments that fall here.
    reserved: Vec<(Urgency, Taken)>,
}

impl<'a> Subframe<'a> {
    pub(super) fn new(
        now: u64,
        region: Region,
        reserved: Vec<(Urgency, Taken)>,
        schedule: &'a mut Schedule,
    ) -> Self {
        schedule.reset(Tti::from_count(now), region.cfi);
        Self {
            now,
            region,
            schedule,
            light: false,
            cces: region.cces(),
            used_cces: 0,
            used: Taken::default(),
            reserved,
        }
    }

    pub(super) fn bandwidth(&self) -> Bandwidth {
        self.region.cell.bandwidth
    }

    pub(super) fn carries_pdsch(&self) -> bool {
        self.region.cell.carries_pdsch(self.region.subframe)
    }

    /// The free candidates of `level` in `space`.
    pub(super) fn candidates(
        &self,
        space: SearchSpace,
        level: Aggregation,
    ) -> impl Iterator<Item = Candidate> {
        let candidates = space.candidates(level, self.region.subframe, self.cces);
        candidates.filter(|candidate| candidate.mask() & self.used_cces == 0)
    }

    /// A free place for a DCI, in the space of `own` if given, else or failing that in the common one.
    /// Of equal places the highest is taken, to keep the common space clear for those who need it.
    pub(super) fn find_pdcch(&self, own: Option<Rnti>, level: Aggregation) -> Option<Candidate> {
        let in_own =
            |level| self.candidates(SearchSpace::Specific(own?), level).max_by_key(|place| place.cce);
        let in_common = |level| self.candidates(SearchSpace::Common, level).next();
        let scaled = Aggregation::from_cces;
        in_own(level)
            .or_else(|| in_common(level.max(Aggregation::Four)))
            .or_else(|| in_own(scaled(level.cces() * 2)?))
            .or_else(|| in_own(scaled(level.cces() / 2)?))
            .or_else(|| in_common(Aggregation::Four))
            .or_else(|| in_own(scaled(level.cces() / 4).filter(|_| self.cces < level.cces())?))
    }

    pub(super) fn add_pdcch(&mut self, rnti: Rnti, dci: Dci, candidate: Candidate) {
        self.used_cces |= candidate.mask();
        self.schedule.pdcch.push(Pdcch { rnti, dci, candidate });
    }

    /// The blocks that are used or reserved.
    pub(super) fn taken(&self) -> Taken {
        self.taken_against(Urgency::MAX)
    }

    /// The same, with all outside the cell's own third. `None` under a load that this would cut up.
    pub(super) fn taken_or_foreign(&self) -> Option<Taken> {
        self.light.then(|| self.taken().with(Taken::foreign_to(&self.region.cell)))
    }

    /// The blocks that are used, or reserved for something at least as urgent as `urgency`.
    pub(super) fn taken_against(&self, urgency: Urgency) -> Taken {
        let held = self.reserved.iter().filter(|(holder, _)| *holder <= urgency);
        held.fold(self.used, |taken, (_, blocks)| taken.with(*blocks))
    }

    /// Blocks for `bytes`, or for as much as there is room for. Where the free ones are too few, those that
    /// less urgent calls have reserved are taken too.
    pub(super) fn fit(&self, mapping: Mapping, urgency: Urgency, mcs: u8, bytes: usize) -> Option<Transport> {
        let fit = |taken| self.region.fit(mapping, mapping.free(self.bandwidth(), taken), mcs, bytes);
        let (polite, insistent) = (self.taken(), self.taken_against(urgency));
        let at_home = self.taken_or_foreign().and_then(fit).filter(|found| found.grant.bytes >= bytes);
        match at_home.or_else(|| fit(polite)) {
            whole @ Some(Transport { grant, .. }) if grant.bytes >= bytes => whole,
            part if insistent == polite => part,
            _ => fit(insistent),
        }
    }

    pub(super) fn is_unused(&self, blocks: Taken) -> bool {
        !self.used.overlaps(blocks)
    }

    /// Adds a transport block, padded with zeros.
    pub(super) fn add_pdsch(&mut self, rnti: Rnti, grant: Grant, p_a: f32, data: &[u8]) {
        self.used = self.used.with(Taken::of(grant.allocation, self.bandwidth()));
        self.schedule.add_pdsch(rnti, grant, p_a)[..data.len()].copy_from_slice(data);
    }
}
