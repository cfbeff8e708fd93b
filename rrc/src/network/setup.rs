//! A configuration that has passed its checks, and what follows from it.

use btrunc_l2::scheduler::{
    self, Budget, CommonFormat, Period, Resources, Usage, common_places, sib1_period,
};
use btrunc_phy::{Duplex, Tti};

use super::config::PAGE_BYTES;
use super::error::{ConfigError, Error, ensure, list, numbered, within};
use super::plan::Plan;
use super::sibs::Sibs;
use super::{Call, Config};
use crate::common::occasions;
use crate::messages::{BcchDlSchMessage, SystemInformation, TimeToTrigger};

/// Records of each kind in one paging message.
pub(super) const MAX_RECORDS: usize = 16;
/// One SI message for the cell's own blocks, and one each for SIB10, SIB11 and SIB12.
const SI_MESSAGES: usize = 4;
/// SIB1 with all of them in its schedule.
const SIB1_BYTES: usize = 24;
/// A `GroupCallConfig` for one bearer, with its headers.
const CALL_CONFIG_BYTES: usize = 20;
const MAX_TERMINALS: usize = 64;

/// A valid configuration.
#[derive(Clone, Debug)]
pub(super) struct Setup {
    pub(super) config: Config,
    pub(super) sibs: Sibs,
    /// The first SI message.
    pub(super) own_message: Vec<u8>,
    pub(super) settings: scheduler::Settings,
    pub(super) budget: Budget,
    /// The longest message that each subframe of a frame holds by format 1A.
    room: [usize; 10],
    /// The longest message at a trunking paging occasion.
    pub(super) page_room: usize,
}

impl Config {
    /// Whether a cell can work with this configuration.
    pub fn validate(&self) -> Result<(), ConfigError> {
        Setup::new(self.clone()).map(drop)
    }

    /// What `calls` would take of the cell if they were all up at once, unless that is more than it has.
    pub fn check_load(&self, calls: &[Call]) -> Result<Usage, Error> {
        let setup = Setup::new(self.clone())?;
        let plans =
            calls.iter().map(|call| Plan::trial(call.clone(), &setup)).collect::<Result<Vec<_>, _>>()?;
        Ok(setup.usage(plans.iter()).check()?)
    }
}

impl Setup {
    pub(super) fn new(config: Config) -> Result<Self, ConfigError> {
        check_cell(&config)?;
        check_connections(&config)?;
        let sibs = Sibs::new(&config)?;
        let message = BcchDlSchMessage::SystemInformation(SystemInformation::new(sibs.all.clone()));
        let own_message =
            message.encode().map_err(|error| ConfigError { key: "si", reason: error.to_string() })?;

        let paging = &config.paging;
        let mut settings = scheduler::Settings::new(config.cell);
        (settings.cfi, settings.p_t, settings.uplink) = (config.cfi, config.p_t, sibs.uplink);
        settings.paging = Period::new(
            10 * u32::from(paging.cycle_frames),
            u64::from(10 * paging.frame) + u64::from(paging.subframe),
        );
        let sharers = 1 + usize::from(settings.paging.meets(sib1_period()));
        let setup = Self {
            room: std::array::from_fn(|subframe| {
                CommonFormat::Dci1A.room(&config.cell, config.cfi, subframe as u8)
            }),
            page_room: paging.format.room(&config.cell, config.cfi, paging.subframe) / sharers,
            budget: Budget::new(&settings),
            config,
            sibs,
            own_message,
            settings,
        };
        setup.check_system_information()?;
        setup.check_paging()?;
        Ok(setup)
    }

    /// The longest SI message that is sure of a place in `tti`.
    pub(super) fn si_room(&self, tti: Tti) -> usize {
        let count = u64::from(tti.count());
        let busy = sib1_period().contains(count)
            || self.settings.paging.contains(count)
            || self.is_lte_occasion(tti);
        if busy { 0 } else { self.room[usize::from(tti.subframe())] }
    }

    /// The longest message that is sure of a place in every window of SI message `index`.
    fn window_room(&self, index: usize) -> usize {
        let (length, period) = (self.config.si.window_ms, 10 * usize::from(self.config.si.period_frames));
        let best = |start: u32| {
            (start..start + length).map(|count| self.si_room(Tti::from_count(count.into()))).max()
        };
        (index as u32 * length..Tti::PERIOD).step_by(period).filter_map(best).min().unwrap_or(0)
    }

    /// The longest message that is sure of a place in the window of any warning.
    pub(super) fn warning_room(&self) -> usize {
        (1..SI_MESSAGES).map(|index| self.window_room(index)).min().unwrap_or(0)
    }

    /// The longest message at an LTE paging occasion.
    pub(super) fn lte_page_room(&self, tti: Tti) -> usize {
        self.config.paging.format.room(&self.config.cell, self.config.cfi, tti.subframe())
    }

    pub(super) fn is_lte_occasion(&self, tti: Tti) -> bool {
        let pcch = &self.sibs.sib2.radio_resource_config_common.pcch_config;
        occasions::is_paging_occasion(pcch, self.config.cell.duplex, None, tti)
    }

    /// What these calls take, with their pages and the system information.
    pub(super) fn usage<'a>(&self, plans: impl Iterator<Item = &'a Plan> + Clone) -> Usage {
        let calls: Vec<_> = plans.clone().map(|plan| plan.resources).collect();
        let (paging, budget) = (&self.config.paging, &self.budget);
        let cycle_ms = 10.0 * f32::from(paging.cycle_frames);
        let records = (self.page_room / PAGE_BYTES).clamp(1, MAX_RECORDS);
        let round_ms = cycle_ms
            * (calls.len().div_ceil(records) as f32)
                .max((paging.repeat_ms as f32 / cycle_ms).ceil())
                .max(1.0);
        let page_ms = cycle_ms.max(round_ms / calls.len() as f32);
        let page_bytes = PAGE_BYTES as f32 * calls.len() as f32 * page_ms.min(round_ms) / round_ms;
        let configured = plans.filter(|plan| plan.needs_config()).count();
        let signalling = [
            budget.broadcast(SIB1_BYTES, 20.0),
            budget.broadcast(self.own_message.len(), 10.0 * f32::from(self.config.si.period_frames)),
            budget.broadcast(page_bytes as usize, page_ms),
            budget.broadcast(CALL_CONFIG_BYTES, round_ms / configured as f32),
        ];
        budget.usage(&calls, signalling.into_iter().sum::<Resources>())
    }

    fn check_system_information(&self) -> Result<(), ConfigError> {
        let si = &self.config.si;
        ensure(self.room[5] >= SIB1_BYTES, "cfi", || {
            "it leaves no common search space for SIB1: raise it, or leave it out".into()
        })?;
        ensure(
            SI_MESSAGES as u32 * si.window_ms <= 10 * u32::from(si.period_frames),
            "si.window_ms",
            || {
                format!(
                    "{SI_MESSAGES} windows of {} ms outlast the period: shorten them or raise si.period_frames",
                    si.window_ms
                )
            },
        )?;
        let room = self.window_room(0).min(self.warning_room());
        ensure(room >= self.own_message.len(), "si.window_ms", || {
            format!(
                "a window of {} ms has room for {room} bytes beside SIB1 and paging, and {} are needed: lengthen it, or list fewer neighbours",
                si.window_ms,
                self.own_message.len()
            )
        })
    }

    fn check_paging(&self) -> Result<(), ConfigError> {
        let Config { cell, cfi, paging, .. } = &self.config;
        let usable = |&subframe: &u8| {
            let first = Tti::new(paging.frame, subframe);
            let rival = occasions::is_sib1_occasion(first)
                || paging.cycle_frames >= 32 && self.is_lte_occasion(first);
            paging.format.room(cell, *cfi, subframe) >= PAGE_BYTES << usize::from(rival)
                && common_places(cell, *cfi, subframe) > usize::from(rival)
        };
        let subframes: Vec<u8> = (0..10).filter(usable).collect();
        ensure(subframes.contains(&paging.subframe), "paging.subframe", || match subframes.len() {
            0 => format!(
                "no subframe of frame {} has room for a page: choose another paging.frame",
                paging.frame
            ),
            _ => format!(
                "subframe {} has no room for a page in this cell: use {}",
                paging.subframe,
                list(&subframes)
            ),
        })
    }
}

fn check_cell(config: &Config) -> Result<(), ConfigError> {
    let cell = &config.cell;
    ensure((cell.duplex == Duplex::Tdd) == cell.tdd.is_some(), "cell.tdd", || {
        "a TDD cell needs a pattern, and an FDD cell has none".into()
    })?;
    ensure(cell.tdd.is_none_or(|tdd| tdd.suits(cell.cp)), "cell.tdd", || {
        "special subframes 7 and 8 need the normal prefix: use 0 to 6".into()
    })?;
    config.cfi.map_or(Ok(()), |cfi| within("cfi", cfi, 1..=3))
}

fn check_connections(config: &Config) -> Result<(), ConfigError> {
    let policy = &config.connections;
    within("connections.max_terminals", policy.max_terminals, 0..=MAX_TERMINALS)?;
    within("connections.ciphering", policy.ciphering, 0..=3)?;
    within("connections.integrity", policy.integrity, 1..=3)?;
    within("connections.a3_offset_db", policy.a3_offset_db, -15..=15)?;
    numbered!("connections.time_to_trigger_ms", policy.time_to_trigger_ms, TimeToTrigger).map(drop)
}
