//! The commands for group calls (YD/T 2741 12.3.1, 12.4).

use btrunc_l2::scheduler::{Group, Usage};
use btrunc_phy::Rnti;

use super::error::{ensure, within};
use super::group_call::GroupCall;
use super::plan::{Names, Plan, SEQUENCE_NUMBERS};
use super::{Bearers, Call, Error, Network};
use crate::Tgid;
use crate::messages::{DlTrunkingInformationTransfer, GroupCallRelease, TcchMessage, Transaction};

/// The G-RNTIs that the cell picks from; terminals get lower values.
const GROUP_RNTIS: std::ops::RangeInclusive<u16> = 0x4000..=0xFFF3;
/// Lower values may be RA-RNTIs (YD/T 2741 table 13).
const LOWEST_G_RNTI: u16 = 0x003D;

impl Network {
    /// Starts a group call, and gives its G-RNTI. It is paged at the next occasion, or once the group's last
    /// call has sent its release; SDUs may follow at once, and wait until listeners can receive them.
    ///
    /// A call is refused if its load does not fit beside the calls that are at least as urgent. Less
    /// urgent ones give way to it, and lose what their discard timers drop.
    pub fn start_call(&mut self, call: Call) -> Result<Rnti, Error> {
        ensure(
            call.bearers != Bearers::Explicit(Vec::new())
                && call.bearers != Bearers::ConfigIndices(Vec::new()),
            "bearers",
            || "a call needs at least one".into(),
        )?;
        let plan = self.plan(call)?;
        let rivals =
            self.calls.iter().filter(|other| other.is_up() && other.plan.call.priority <= plan.call.priority);
        self.setup.usage(rivals.map(|other| &other.plan).chain([&plan])).check()?;
        Ok(self.begin(plan))
    }

    /// Queues an SDU on a call. `bearer` is a place in [`Call::bearers`].
    pub fn send_sdu(&mut self, tgid: Tgid, bearer: u8, sdu: &[u8]) -> Result<(), Error> {
        let now = self.now;
        let queued =
            self.group_mut(tgid)?.push_sdu(now, bearer.into(), sdu).ok_or(Error::NoBearer(bearer))?;
        self.counters.sdus += u64::from(queued.is_ok());
        self.counters.sdus_refused += u64::from(queued.is_err());
        Ok(queued?)
    }

    /// Sends a NAS message to the listeners of a call, in `DLTrunkingInformationTransfer`.
    pub fn send_nas(&mut self, tgid: Tgid, nas: &[u8]) -> Result<(), Error> {
        let (now, message) = (self.now, transfer(nas)?);
        Ok(self.group_mut(tgid)?.push_control(now, &message)?)
    }

    /// Sends a group short message. A group that has no call is paged with `groupShortMsg-Indication`
    /// at `priority`, and released after the message.
    pub fn send_short_message(&mut self, tgid: Tgid, priority: u8, nas: &[u8]) -> Result<(), Error> {
        if self.call(tgid).is_ok() {
            return self.send_nas(tgid, nas);
        }
        transfer(nas)?;
        let mut plan =
            self.plan(Call { priority, bearers: Bearers::Explicit(Vec::new()), ..Call::new(tgid) })?;
        plan.short_message = true;
        self.begin(plan);
        self.send_nas(tgid, nas)?;
        self.release_call(tgid, None)
    }

    /// Releases a call once what it has queued is sent, and with it the floor. `nas` goes in `GroupCallRelease`.
    pub fn release_call(&mut self, tgid: Tgid, nas: Option<&[u8]>) -> Result<(), Error> {
        nas.map_or(Ok(()), check_nas)?;
        let release = GroupCallRelease { dedicated_info_nas: nas.map(<[u8]>::to_vec), ..Default::default() };
        let (now, release) = (self.now, TcchMessage::GroupCallRelease(release).encode()?);
        let call = self.calls.iter_mut().find(|call| call.tgid() == tgid && call.is_up());
        call.ok_or(Error::NoCall(tgid))?.release(now, release);
        self.revoke_floor(tgid);
        Ok(())
    }

    /// Moves a call to another G-RNTI, the `wanted` one or one that the cell picks, and gives it. The
    /// call is paged anew with the same `callSeqNumber`, and its SDUs wait meanwhile.
    pub fn change_g_rnti(&mut self, tgid: Tgid, wanted: Option<Rnti>) -> Result<Rnti, Error> {
        let old = self.call(tgid)?.plan.names;
        let names = self.free_names(wanted, old.sequence)?;
        let group = self.scheduler.rename_group(old.g_rnti, names.g_rnti, names.sps_rnti);
        let call = self.calls.iter_mut().find(|call| call.g_rnti() == old.g_rnti);
        let (call, group) = call.zip(group).ok_or(Error::NoCall(tgid))?;
        call.rename(names, group);
        self.next_g_rnti = names.sps_rnti.0 + 1;
        Ok(names.g_rnti)
    }

    /// The G-RNTI of a group's call, if one is up.
    pub fn g_rnti(&self, tgid: Tgid) -> Option<Rnti> {
        self.call(tgid).ok().map(GroupCall::g_rnti)
    }

    /// What the calls that are up take of the cell, by their declared loads.
    pub fn usage(&self) -> Usage {
        self.setup.usage(self.calls.iter().filter(|call| call.is_up()).map(|call| &call.plan))
    }

    pub(super) fn call(&self, tgid: Tgid) -> Result<&GroupCall, Error> {
        self.calls.iter().find(|call| call.tgid() == tgid && call.is_up()).ok_or(Error::NoCall(tgid))
    }

    fn group_mut(&mut self, tgid: Tgid) -> Result<&mut Group, Error> {
        let g_rnti = self.call(tgid)?.g_rnti();
        self.scheduler.group_mut(g_rnti).ok_or(Error::NoCall(tgid))
    }

    fn plan(&self, call: Call) -> Result<Plan, Error> {
        if self.call(call.tgid).is_ok() {
            return Err(Error::CallExists(call.tgid));
        }
        let sequence = self.sequence_numbers.get(&call.tgid).map_or(0, |last| (last + 1) % SEQUENCE_NUMBERS);
        let names = self.free_names(call.g_rnti, sequence)?;
        Plan::new(call, names, &self.setup)
    }

    /// Values go round, so that a listener who missed a release does not soon meet its G-RNTI again.
    fn free_names(&self, wanted: Option<Rnti>, sequence: u8) -> Result<Names, Error> {
        if let Some(rnti) = wanted {
            let valid = rnti.is_assignable() && rnti.0 >= LOWEST_G_RNTI;
            ensure(valid, "g_rnti", || format!("{rnti} is not from {} to 0xFFF3", Rnti(LOWEST_G_RNTI)))?;
            ensure(!self.scheduler.uses(rnti), "g_rnti", || {
                format!("{rnti} is in use: choose another, or leave it out")
            })?;
        }
        let rntis = (self.next_g_rnti..=*GROUP_RNTIS.end()).chain(GROUP_RNTIS).map(Rnti);
        let mut free = rntis.filter(|&rnti| !self.scheduler.uses(rnti) && Some(rnti) != wanted);
        let (g_rnti, sps_rnti) =
            wanted.or_else(|| free.next()).zip(free.next()).ok_or(Error::Full("G-RNTI"))?;
        Ok(Names { g_rnti, sps_rnti, sequence })
    }

    fn begin(&mut self, plan: Plan) -> Rnti {
        let Names { g_rnti, sps_rnti, sequence } = plan.names;
        self.next_g_rnti = sps_rnti.0 + 1;
        self.sequence_numbers.insert(plan.call.tgid, sequence);
        self.scheduler.add_group(self.now, plan.group.clone());
        self.calls.push(GroupCall::new(plan));
        g_rnti
    }

    /// The first G-RNTI of a cell. Neighbours begin apart, as cells that do not confer would.
    pub(super) fn first_g_rnti(config: &super::Config) -> u16 {
        GROUP_RNTIS.start() + 0x40 * config.cell.pci.get()
    }
}

/// A NAS message must leave room in one PDCP SDU for the RRC message around it.
pub(super) fn check_nas(nas: &[u8]) -> Result<(), super::ConfigError> {
    const MAX_NAS_BYTES: usize = 8000;
    within("nas", nas.len(), 0..=MAX_NAS_BYTES)
        .map_err(|error| super::ConfigError { reason: format!("a length of {}", error.reason), ..error })
}

fn transfer(nas: &[u8]) -> Result<Vec<u8>, Error> {
    check_nas(nas)?;
    let message =
        DlTrunkingInformationTransfer { dedicated_info_nas: nas.to_vec(), non_critical_extension: None };
    Ok(TcchMessage::DlTrunkingInformationTransfer(Transaction { id: 0, message }).encode()?)
}
