//! One RRC connection: its state, keys and bearers, and the procedures that change them
//! (TS 36.331 5.3.4, 5.3.5; YD/T 2741 12.5.2).

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;

use btrunc_l2::bearer::{Bearer, BearerConfig};
use btrunc_l2::mac::Lcid;
use btrunc_l2::scheduler::{Channel, Service, Terminal};
use btrunc_l2::security::{Algorithm, AsKeys, Direction, Kenb};
use btrunc_phy::{Pci, Rnti};

use super::event::Events;
use super::{Config, DisconnectCause, Error, Event, dedicated};
use crate::messages::{
    CipheringAlgorithm, DlDcchMessage, Int, IntegrityProtAlgorithm, RadioResourceConfigDedicated, RatType,
    RrcConnectionReconfiguration, SecurityAlgorithmConfig, SecurityConfigSmc, SecurityModeCommand,
    Transaction, UeCapabilityEnquiry,
};
use crate::{STmsi, Tgid};

/// The data bearer that every terminal gets with its security.
pub const DEFAULT_DRB: u8 = 1;
const DEFAULT_EPS_BEARER: u8 = 5;
const DEFAULT_LCID: u8 = 3;
/// The identities of trunking bearers (YD/T 2741 12.5.2).
const TRUNKING_DRBS: RangeInclusive<u8> = 17..=32;
const TRUNKING_EPS_BEARERS: RangeInclusive<u8> = 12..=15;
const TRUNKING_LCIDS: RangeInclusive<u8> = 4..=10;
const TRANSACTIONS: u8 = 4;

/// How a terminal was known in the cell that handed it over, for a re-establishment after a failure.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    pub(super) pci: Pci,
    pub(super) c_rnti: Rnti,
    pub(super) security: Security,
}

#[derive(Clone, Debug)]
pub(super) enum State {
    /// `RRCConnectionSetup` is sent.
    SettingUp,
    Up,
    /// `RRCConnectionReestablishment` is sent to a terminal that had this C-RNTI.
    Reestablishing(Rnti),
    /// It is on its way from another cell.
    Arriving(Origin),
    /// It has been told to go.
    Leaving(DisconnectCause),
}

#[derive(Clone, Debug)]
pub(super) struct Security {
    pub(super) kenb: Kenb,
    pub(super) ciphering: Algorithm,
    pub(super) integrity: Algorithm,
    /// Whether `SecurityModeComplete` has come.
    pub(super) confirmed: bool,
}

impl Security {
    /// With the algorithms of `config`, whose checks leave none unknown.
    pub(super) fn new(kenb: Kenb, config: &Config) -> Self {
        let algorithm = |identifier| Algorithm::from_identifier(identifier).unwrap_or(Algorithm::Aes);
        let policy = &config.connections;
        Self {
            kenb,
            ciphering: algorithm(policy.ciphering),
            integrity: algorithm(policy.integrity),
            confirmed: false,
        }
    }

    pub(super) fn keys(&self) -> AsKeys {
        self.kenb.keys(self.ciphering, self.integrity)
    }

    pub(super) fn algorithms(&self) -> SecurityAlgorithmConfig {
        SecurityAlgorithmConfig {
            ciphering_algorithm: CipheringAlgorithm::from_index(self.ciphering.identifier().into())
                .unwrap_or_default(),
            integrity_prot_algorithm: IntegrityProtAlgorithm::from_index(self.integrity.identifier().into())
                .unwrap_or_default(),
        }
    }
}

/// What a data bearer is for, which says where its uplink goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Data,
    /// The floor of a group.
    Floor(Tgid),
    /// An individual call, with the other party's C-RNTI and bearer if it is in this cell.
    Individual(Option<(Rnti, u8)>),
    /// A trunking bearer that is kept for the next call.
    Spare,
}

impl Purpose {
    pub(super) fn floor(self) -> Option<Tgid> {
        if let Self::Floor(tgid) = self { Some(tgid) } else { None }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Drb {
    pub(super) eps_bearer: u8,
    pub(super) lcid: Lcid,
    pub(super) purpose: Purpose,
    pub(super) service: Service,
    pub(super) confirmed: bool,
}

/// The bearers that a reconfiguration adds and releases.
#[derive(Clone, Debug, Default)]
pub(super) struct Changes {
    pub(super) added: Vec<u8>,
    pub(super) released: Vec<u8>,
}

/// What RRC knows of a terminal.
#[derive(Clone, Debug)]
pub(super) struct Connection {
    pub(super) state: State,
    /// When it entered that state, and when its link was found broken.
    pub(super) since: u64,
    pub(super) broken_at: Option<u64>,
    pub(super) s_tmsi: Option<STmsi>,
    pub(super) trunking_user: bool,
    pub(super) security: Option<Security>,
    pub(super) drbs: BTreeMap<u8, Drb>,
    /// The call that it last named in a measurement report.
    pub(super) group: Option<Tgid>,
    /// Reconfigurations that are not confirmed, oldest first.
    pub(super) unconfirmed: VecDeque<Changes>,
    /// An identity is used once: under the same key, a second bearer would repeat the first's key stream.
    unused_drbs: RangeInclusive<u8>,
    transaction: u8,
}

impl Connection {
    pub(super) fn new(now: u64, s_tmsi: Option<STmsi>, trunking_user: bool) -> Self {
        Self {
            state: State::SettingUp,
            since: now,
            broken_at: None,
            s_tmsi,
            trunking_user,
            security: None,
            drbs: BTreeMap::new(),
            group: None,
            unconfirmed: VecDeque::new(),
            unused_drbs: TRUNKING_DRBS,
            transaction: 0,
        }
    }

    pub(super) fn enter(&mut self, now: u64, state: State) {
        (self.state, self.since, self.broken_at) = (state, now, None);
    }

    pub(super) fn is_up(&self) -> bool {
        matches!(self.state, State::Up)
    }

    pub(super) fn transaction<T>(&mut self, message: T) -> Transaction<T> {
        self.transaction = (self.transaction + 1) % TRANSACTIONS;
        Transaction { id: self.transaction, message }
    }

    pub(super) fn drb_for(&self, wanted: impl Fn(Purpose) -> bool) -> Option<u8> {
        self.drbs.iter().find(|(_, drb)| wanted(drb.purpose)).map(|(&identity, _)| identity)
    }

    /// Whether another trunking bearer can be had.
    pub(super) fn has_room(&self) -> bool {
        self.drb_for(|purpose| purpose == Purpose::Spare).is_some() || self.next_trunking_drb().is_some()
    }

    /// An identity, an EPS bearer and a logical channel. Channels go round, so that the last PDUs of a
    /// released bearer do not land in the next.
    fn next_trunking_drb(&self) -> Option<(u8, u8, Lcid)> {
        let identity = self.unused_drbs.clone().next()?;
        let eps_bearer = TRUNKING_EPS_BEARERS
            .into_iter()
            .find(|&eps| self.drbs.values().all(|drb| drb.eps_bearer != eps))?;
        let mut lcids =
            TRUNKING_LCIDS.cycle().skip(usize::from(identity - TRUNKING_DRBS.start())).filter_map(Lcid::new);
        Some((identity, eps_bearer, lcids.find(|&lcid| self.drbs.values().all(|drb| drb.lcid != lcid))?))
    }
}

/// The cell's end of an SRB with the default configuration.
pub(super) fn signalling_channel(lcid: Lcid) -> Channel {
    Channel::new(Bearer::new(BearerConfig::signalling(lcid.get()), Direction::Downlink), Service::Signalling)
}

/// A connection together with its MAC, for the length of one procedure.
pub(super) struct Peer<'a> {
    pub(super) now: u64,
    pub(super) c_rnti: Rnti,
    pub(super) connection: &'a mut Connection,
    pub(super) mac: &'a mut Terminal,
    pub(super) config: &'a Config,
    pub(super) events: &'a mut Events,
}

impl Peer<'_> {
    pub(super) fn trace(&mut self, channel: &'static str, bytes: &[u8]) {
        if self.config.trace {
            self.events.push(Event::Message { c_rnti: self.c_rnti, channel, bytes: bytes.to_vec() });
        }
    }

    pub(super) fn bearer(&mut self, lcid: Lcid) -> Result<&mut Bearer, Error> {
        self.mac
            .channels()
            .get_mut(&lcid)
            .map(|channel| &mut channel.bearer)
            .ok_or(Error::NoBearer(lcid.get()))
    }

    pub(super) fn send(&mut self, lcid: Lcid, message: &DlDcchMessage) -> Result<(), Error> {
        let (now, bytes) = (self.now, message.encode()?);
        self.bearer(lcid)?.push(now, &bytes)?;
        self.trace("dl-dcch", &bytes);
        Ok(())
    }

    pub(super) fn keys(&self) -> Result<AsKeys, Error> {
        self.connection.security.as_ref().map(Security::keys).ok_or(Error::NotSecured(self.c_rnti))
    }

    /// Sends `SecurityModeCommand`, and behind it the enquiry for capabilities and the first reconfiguration.
    pub(super) fn start_security(&mut self, security: Security) -> Result<(), Error> {
        let keys = security.keys();
        let security_config_smc = SecurityConfigSmc { security_algorithm_config: security.algorithms() };
        let command = self
            .connection
            .transaction(SecurityModeCommand { security_config_smc, non_critical_extension: None });
        self.bearer(Lcid::SRB1)?.protect_with(keys.rrc_integrity.clone());
        self.send(Lcid::SRB1, &DlDcchMessage::SecurityModeCommand(command))?;
        self.bearer(Lcid::SRB1)?.set_cipher(keys.rrc_cipher.clone());
        self.connection.security = Some(security);

        let enquiry =
            UeCapabilityEnquiry { ue_capability_request: vec![RatType::Eutra], non_critical_extension: None };
        let enquiry = self.connection.transaction(enquiry);
        self.send(Lcid::SRB1, &DlDcchMessage::UeCapabilityEnquiry(enquiry))?;

        let mut srb2 = signalling_channel(Lcid::SRB2);
        srb2.bearer.reestablish(keys.rrc_cipher, Some(keys.rrc_integrity));
        srb2.suspended = true;
        self.mac.channels().insert(Lcid::SRB2, srb2);
        self.resume(Vec::new())
    }

    /// Reconfigures SRB2, every DRB and the measurements, as is done first and after a re-establishment. The
    /// default bearer is set up if there is none, as after a handover that took it away and failed.
    pub(super) fn resume(&mut self, released: Vec<u8>) -> Result<(), Error> {
        if let Some(lcid) =
            Lcid::new(DEFAULT_LCID).filter(|_| !self.connection.drbs.contains_key(&DEFAULT_DRB))
        {
            let (eps_bearer, purpose, service) = (DEFAULT_EPS_BEARER, Purpose::Data, Service::BestEffort);
            self.insert_drb(DEFAULT_DRB, Drb { eps_bearer, lcid, purpose, service, confirmed: false })?;
        }
        let changes = Changes { added: self.connection.drbs.keys().copied().collect(), released };
        let mut message = self.reconfiguration(&changes, Default::default());
        message.radio_resource_config_dedicated.get_or_insert_default().srb_to_add_mod_list =
            Some(vec![dedicated::srb(2)]);
        message.meas_config = Some(dedicated::measurement(self.config));
        self.reconfigure(changes, message)
    }

    /// Gives the terminal its PUCCH resources again.
    pub(super) fn restore_resources(&mut self) -> Result<(), Error> {
        let message = self.reconfiguration(&Changes::default(), self.radio());
        self.reconfigure(Changes::default(), message)
    }

    pub(super) fn radio(&self) -> RadioResourceConfigDedicated {
        dedicated::radio(&self.config.cell, &self.mac.dedicated().unwrap_or_default())
    }

    /// Sets up a trunking bearer, or puts a spare one to use, and gives its identity.
    pub(super) fn add_trunking_drb(&mut self, purpose: Purpose, priority: u8) -> Result<u8, Error> {
        let service = Service::Call(priority);
        if let Some((&identity, drb)) =
            self.connection.drbs.iter_mut().find(|(_, drb)| drb.purpose == Purpose::Spare)
        {
            (drb.purpose, drb.service) = (purpose, service);
            self.mac.channels().entry(drb.lcid).and_modify(|channel| channel.service = service);
            return Ok(identity);
        }
        let (identity, eps_bearer, lcid) =
            self.connection.next_trunking_drb().ok_or(Error::Full("trunking bearer"))?;
        self.insert_drb(identity, Drb { eps_bearer, lcid, purpose, service, confirmed: false })?;
        self.connection.unused_drbs.next();
        self.change(Changes { added: vec![identity], released: Vec::new() }).map(|()| identity)
    }

    /// Releases a trunking bearer. Once the identities run short, or while the terminal cannot be told, it
    /// is kept as a spare instead.
    pub(super) fn release_trunking_drb(&mut self, identity: u8) -> Result<(), Error> {
        let can_release =
            self.connection.is_up() && self.connection.unused_drbs.len() >= TRUNKING_EPS_BEARERS.len();
        let drb = self
            .connection
            .drbs
            .get_mut(&identity)
            .filter(|_| TRUNKING_DRBS.contains(&identity))
            .ok_or(Error::NoBearer(identity))?;
        drb.purpose = Purpose::Spare;
        if !can_release {
            return Ok(());
        }
        self.mac.channels().remove(&drb.lcid);
        self.connection.drbs.remove(&identity);
        self.change(Changes { added: Vec::new(), released: vec![identity] })
    }

    /// Opens what the oldest reconfiguration added, or what it resumed.
    pub(super) fn handle_reconfigured(&mut self) {
        let Some(Changes { added, .. }) = self.connection.unconfirmed.pop_front() else { return };
        for identity in added {
            let Some(drb) = self.connection.drbs.get_mut(&identity) else { continue };
            for lcid in [Lcid::SRB2, drb.lcid] {
                self.mac.channels().entry(lcid).and_modify(|channel| channel.suspended = false);
            }
            if !std::mem::replace(&mut drb.confirmed, true) {
                self.events.push(Event::DrbSetup { c_rnti: self.c_rnti, drb: identity });
            }
        }
    }

    /// Takes over `channels` under the connection's present keys. All but SRB1 wait for a confirmation.
    pub(super) fn adopt(&mut self, channels: impl IntoIterator<Item = (Lcid, Channel)>) -> Result<(), Error> {
        let keys = self.keys()?;
        for (lcid, mut channel) in channels {
            match channel.service {
                Service::Signalling => {
                    channel.bearer.reestablish(keys.rrc_cipher.clone(), Some(keys.rrc_integrity.clone()))
                }
                _ => channel.bearer.reestablish(keys.user_cipher.clone(), None),
            }
            channel.suspended = lcid != Lcid::SRB1;
            self.mac.channels().insert(lcid, channel);
        }
        Ok(())
    }

    fn insert_drb(&mut self, identity: u8, drb: Drb) -> Result<(), Error> {
        let (cipher, mut bearer) =
            (self.keys()?.user_cipher, drb.bearer(identity).ok_or(Error::NoBearer(identity))?);
        bearer.set_cipher(cipher.clone());
        bearer.set_decipher(cipher);
        let mut channel = Channel::new(bearer, drb.service);
        channel.suspended = true;
        self.mac.channels().insert(drb.lcid, channel);
        self.connection.drbs.insert(identity, drb);
        Ok(())
    }

    fn change(&mut self, changes: Changes) -> Result<(), Error> {
        let message = self.reconfiguration(&changes, Default::default());
        self.reconfigure(changes, message)
    }

    fn reconfiguration(
        &self,
        changes: &Changes,
        mut radio: RadioResourceConfigDedicated,
    ) -> RrcConnectionReconfiguration {
        let added = changes
            .added
            .iter()
            .filter_map(|identity| Some(self.connection.drbs.get(identity)?.addition(*identity)));
        radio.drb_to_add_mod_list = Some(added.collect::<Vec<_>>()).filter(|list| !list.is_empty());
        let released = changes.released.iter().map(|&identity| Int(identity.into()));
        radio.drb_to_release_list = Some(released.collect::<Vec<_>>()).filter(|list| !list.is_empty());
        RrcConnectionReconfiguration { radio_resource_config_dedicated: Some(radio), ..Default::default() }
    }

    pub(super) fn reconfigure(
        &mut self,
        changes: Changes,
        message: RrcConnectionReconfiguration,
    ) -> Result<(), Error> {
        let message = DlDcchMessage::RrcConnectionReconfiguration(self.connection.transaction(message));
        self.send(Lcid::SRB1, &message)?;
        self.connection.unconfirmed.push_back(changes);
        Ok(())
    }
}
