//! A terminal's synchronous uplink HARQ processes (TS 36.321 5.4.1, 5.4.2).

use btrunc_phy::downlink::{Phich, PhichIndex, UplinkDci};
use btrunc_phy::uplink::{Config, Pusch, Timing};
use btrunc_phy::{Rnti, Tti};

use crate::mac::timing::{UPLINK_PROCESSES, uplink_process};

/// Where an uplink grant came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// A PDCCH for the C-RNTI.
    Pdcch,
    /// A PDCCH for the temporary C-RNTI, which can only ask for Msg3 again.
    Temporary,
    /// A random access response.
    Response,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct UplinkGrant {
    pub(super) dci: UplinkDci,
    pub(super) source: Source,
}

/// A block in a process's buffer.
#[derive(Debug)]
pub(super) struct Buffered {
    pub(super) data: Vec<u8>,
    /// Its last transmission, and the subframe count of its first.
    pub(super) pusch: Pusch,
    first: u64,
    /// The temporary C-RNTI that scrambles it, if it is a Msg3.
    pub(super) temporary: Option<Rnti>,
    /// Whether the PHICH refused its last transmission. An unread PHICH counts as an acknowledgement,
    /// so that a terminal never sends in blocks that may be another's by now.
    refused: bool,
}

/// What a process does in its subframe.
pub(super) enum Action {
    Nothing,
    /// Send a new block, which [`Process::load`] takes.
    New(Pusch),
    /// Send [`Process::buffered`] again.
    Again,
    /// Send a CQI report without data.
    Report(Pusch),
}

#[derive(Debug, Default)]
pub(super) struct Process {
    pub(super) buffered: Option<Buffered>,
    ndi: Option<bool>,
}

impl Process {
    /// Decides what to do in subframe `count`, with its `grant` if there is one. A block that is
    /// given up without an acknowledgement goes to `lost`.
    pub(super) fn step(
        &mut self,
        config: &Config,
        count: u64,
        grant: Option<UplinkGrant>,
        limit: impl Fn(&Buffered) -> u8,
        mut lost: impl FnMut(&[u8]),
    ) -> Action {
        let tti = Tti::from_count(count);
        let mut give_up =
            |old: Option<Buffered>| old.filter(|old| old.refused).inspect(|old| lost(&old.data));
        let spent = |old: &mut Buffered| {
            let stale = count.saturating_sub(old.first) > Tti::PERIOD.into();
            stale || old.pusch.again(config, tti, None).is_none_or(|next| next.round >= limit(old))
        };
        give_up(self.buffered.take_if(spent));
        let Some(UplinkGrant { dci, source }) = grant else { return self.repeat(config, tti, None) };
        let first = Pusch::new(config, tti, &dci);
        if let Some(report) = first.filter(|pusch| pusch.bytes == 0) {
            return Action::Report(report);
        }
        let again = self.is_asked_again(config, tti, UplinkGrant { dci, source });
        match source {
            Source::Pdcch => self.ndi = Some(dci.ndi),
            Source::Response => self.ndi = None,
            Source::Temporary if !again => return Action::Nothing,
            Source::Temporary => {}
        }
        if again {
            return self.repeat(config, tti, Some(&dci));
        }
        give_up(self.buffered.take());
        first.map_or(Action::Nothing, Action::New)
    }

    /// Whether a grant for `tti` is for the block in the buffer.
    pub(super) fn is_asked_again(
        &self,
        config: &Config,
        tti: Tti,
        UplinkGrant { dci, source }: UplinkGrant,
    ) -> bool {
        self.buffered.as_ref().is_some_and(|old| match (source, Pusch::new(config, tti, &dci)) {
            (Source::Response, _) => false,
            (Source::Temporary, _) => old.temporary.is_some(),
            (Source::Pdcch, _) if old.temporary.is_some() => false,
            // Another size shows that a toggle went unseen.
            (Source::Pdcch, Some(first)) => self.ndi == Some(dci.ndi) && first.bytes == old.data.len(),
            (Source::Pdcch, None) => self.ndi.is_none_or(|ndi| ndi == dci.ndi),
        })
    }

    /// Keeps the block of a new transmission.
    pub(super) fn load(&mut self, pusch: Pusch, count: u64, data: Vec<u8>, temporary: Option<Rnti>) {
        self.buffered = Some(Buffered { data, pusch, first: count, temporary, refused: false });
    }

    fn repeat(&mut self, config: &Config, tti: Tti, grant: Option<&UplinkDci>) -> Action {
        let Some(old) = self.buffered.as_mut().filter(|old| old.refused || grant.is_some()) else {
            return Action::Nothing;
        };
        let Some(pusch) = old.pusch.again(config, tti, grant) else { return Action::Nothing };
        (old.pusch, old.refused) = (pusch, false);
        Action::Again
    }
}

/// The uplink HARQ entity.
#[derive(Debug, Default)]
pub(super) struct Harq([Process; UPLINK_PROCESSES]);

impl Harq {
    /// The process of uplink subframe `count`.
    pub(super) fn process(&mut self, timing: Timing, count: u64) -> &mut Process {
        &mut self.0[uplink_process(timing, count)]
    }

    /// The HARQ indicators to read in `tti`.
    pub(super) fn awaited(&self, config: &Config, tti: Tti) -> impl Iterator<Item = PhichIndex> {
        self.0.iter().filter_map(move |process| awaited(process.buffered.as_ref()?, config, tti))
    }

    pub(super) fn handle_phich(&mut self, config: &Config, tti: Tti, phich: &Phich) {
        for block in self.0.iter_mut().filter_map(|process| process.buffered.as_mut()) {
            if awaited(block, config, tti) == Some(phich.index) {
                block.refused = !phich.ack;
            }
        }
    }

    /// Whether a block has been refused, or its PHICH is still to come after `tti`.
    pub(super) fn is_busy(&self, config: &Config, tti: Tti) -> bool {
        let unanswered = |block: &Buffered| {
            block.pusch.phich(config).is_some_and(|(at, _)| tti.since(at) > Tti::PERIOD / 2)
        };
        self.0
            .iter()
            .filter_map(|process| process.buffered.as_ref())
            .any(|block| block.refused || unanswered(block))
    }

    /// Empties the buffer that holds Msg3.
    pub(super) fn flush_msg3(&mut self) {
        for process in &mut self.0 {
            process.buffered.take_if(|block| block.temporary.is_some());
        }
    }
}

fn awaited(block: &Buffered, config: &Config, tti: Tti) -> Option<PhichIndex> {
    block.pusch.phich(config).filter(|&(at, _)| at == tti).map(|(_, index)| index)
}
