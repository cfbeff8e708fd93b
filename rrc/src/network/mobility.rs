//! Handover between two cells, with the group call carried over, and re-establishment
//! (TS 36.331 5.3.5.4, 5.3.7; YD/T 2741 12.3.3; TS 33.401 7.2.8).

use btrunc_l2::mac::Lcid;
use btrunc_l2::scheduler::Terminal;
use btrunc_phy::{Pci, Rnti, Tti};

use super::connection::{Changes, Connection, Origin, Security, State};
use super::peer::signalling_channel;
use super::{DisconnectCause, Error, Network, dedicated};
use crate::Tgid;
use crate::common::security::short_mac_i;
use crate::messages::{
    self, AntennaInfoCommon, AntennaPortsCount, CarrierBandwidth, CarrierBandwidthEutra, CarrierFreqEutra,
    DlCcchMessage, HandoverType, IntraLteSecurity, MobilityControlInfo, PrachConfig, RachConfigDedicated,
    RadioResourceConfigCommon, ReconfigurationTrunking, ReestabUeIdentity, RrcConnectionReconfiguration,
    RrcConnectionReestablishment, SecurityConfigHo, T304, TrunkingReconfig, TrunkingReconfigGroupInfo,
};

/// Each key comes from the one before, with no fresh NH from a core network.
const CHAINING_COUNT: u8 = 0;

impl Network {
    /// Hands a terminal over to `target`, and gives its C-RNTI there. Its data bearers move at once, and
    /// wait in the target until it arrives.
    ///
    /// If the target has the call that the terminal takes part in, the command describes it: by its
    /// resource indices if the page sets it up, or else as `GroupCallConfig` does. A floor moves with its
    /// holder, whose speech the target then relays to its own listeners.
    pub fn hand_over(&mut self, c_rnti: Rnti, target: &mut Self) -> Result<Rnti, Error> {
        let named = self.scheduler.terminal(c_rnti).map_or(&[][..], Terminal::groups);
        let named: Vec<Tgid> =
            self.calls.iter().filter(|call| named.contains(&call.g_rnti())).map(|call| call.tgid()).collect();
        let mut peer = self.settled_peer(c_rnti)?;
        let security = peer.connection.security.clone().filter(|security| security.confirmed);
        let origin = Origin {
            pci: peer.config.cell.pci,
            c_rnti,
            security: security.ok_or(Error::NotSecured(c_rnti))?,
        };
        let floor = peer.connection.floors().next();
        peer.connection.group = peer.connection.group.or(floor).or(named.first().copied());

        let (new_rnti, command) = target.admit(peer.connection, origin, &named)?;
        if let Err(error) = peer.reconfigure(Changes::default(), command) {
            target.connections.remove(&new_rnti);
            target.scheduler.remove_terminal(new_rnti);
            return Err(error);
        }
        let drbs = std::mem::take(&mut peer.connection.drbs);
        let moving = drbs.values().filter_map(|drb| peer.mac.channels().remove_entry(&drb.lcid));
        let srbs = [Lcid::SRB1, Lcid::SRB2].map(|lcid| (lcid, signalling_channel(lcid)));
        target.peer(new_rnti)?.adopt(srbs.into_iter().chain(moving))?;
        // Should the terminal come back, it is told that those bearers are gone.
        peer.connection
            .unconfirmed
            .push_back(Changes { added: Vec::new(), released: drbs.into_keys().collect() });
        peer.connection.enter(peer.now, State::Leaving(DisconnectCause::HandedOver));
        Ok(new_rnti)
    }

    /// Makes room for a terminal from another cell, and writes its handover command.
    fn admit(
        &mut self,
        source: &Connection,
        origin: Origin,
        named: &[Tgid],
    ) -> Result<(Rnti, RrcConnectionReconfiguration), Error> {
        let config = &self.setup.config;
        let kenb = origin.security.kenb.star(config.cell.pci, config.earfcn);
        let security = Security { confirmed: true, ..Security::new(kenb, config) };
        let keying = IntraLteSecurity {
            security_algorithm_config: Some(security.algorithms()),
            key_change_indicator: false,
            next_hop_chaining_count: CHAINING_COUNT,
        };
        let mut command = RrcConnectionReconfiguration {
            meas_config: Some(dedicated::measurement(config)),
            security_config_ho: Some(SecurityConfigHo { handover_type: HandoverType::IntraLte(keying) }),
            ..Default::default()
        };
        if source.trunking_user {
            command.set_trunking(&self.trunking_command(source.group))?;
        }
        let (c_rnti, preamble) = self.scheduler.expect_handover(self.now).ok_or(Error::Full("terminal"))?;
        command.mobility_control_info = Some(self.mobility_info(c_rnti, preamble));

        let mut connection = source.clone();
        connection.enter(self.now, State::Arriving(origin));
        connection.security = Some(security);
        connection.unconfirmed =
            [Changes { added: connection.drbs.keys().copied().collect(), released: Vec::new() }].into();
        connection.floors().for_each(|tgid| _ = self.revoke_floor(tgid));
        self.connections.insert(c_rnti, connection);
        let named: Vec<Rnti> = named.iter().filter_map(|&tgid| self.g_rnti(tgid)).collect();
        let peer = self.peer(c_rnti)?;
        named.into_iter().for_each(|g_rnti| _ = peer.mac.add_group(g_rnti));
        command.radio_resource_config_dedicated = Some(peer.radio());
        Ok((c_rnti, command))
    }

    fn mobility_info(&self, c_rnti: Rnti, preamble: Option<u8>) -> MobilityControlInfo {
        let (config, sibs) = (&self.setup.config, &self.setup.sibs);
        let (cell, common) = (&config.cell, sibs.sib2.radio_resource_config_common.clone());
        let bandwidth = CarrierBandwidth::from_index(cell.bandwidth as usize).unwrap_or_default();
        let phich_config = messages::PhichConfig {
            phich_duration: messages::PhichDuration::from_index(cell.phich.duration as usize)
                .unwrap_or_default(),
            phich_resource: messages::PhichResource::from_index(cell.phich.resource as usize)
                .unwrap_or_default(),
        };
        let ports = AntennaPortsCount::from_number(cell.ports.count() as i32).unwrap_or_default();
        MobilityControlInfo {
            target_phys_cell_id: cell.pci.get(),
            carrier_freq: Some(CarrierFreqEutra { dl_carrier_freq: config.earfcn, ul_carrier_freq: None }),
            carrier_bandwidth: Some(CarrierBandwidthEutra { dl_bandwidth: bandwidth, ul_bandwidth: None }),
            additional_spectrum_emission: None,
            t304: T304::Ms500,
            new_ue_identity: c_rnti.0,
            radio_resource_config_common: RadioResourceConfigCommon {
                rach_config_common: Some(common.rach_config_common),
                prach_config: PrachConfig {
                    root_sequence_index: common.prach_config.root_sequence_index,
                    prach_config_info: Some(common.prach_config.prach_config_info),
                },
                pdsch_config_common: Some(common.pdsch_config_common),
                pusch_config_common: common.pusch_config_common,
                phich_config: Some(phich_config),
                pucch_config_common: Some(common.pucch_config_common),
                sounding_rs_ul_config_common: Some(common.sounding_rs_ul_config_common),
                uplink_power_control_common: Some(common.uplink_power_control_common),
                antenna_info_common: Some(AntennaInfoCommon { antenna_ports_count: ports }),
                p_max: None,
                tdd_config: sibs.sib1.tdd_config.clone(),
                ul_cyclic_prefix_length: common.ul_cyclic_prefix_length,
            },
            rach_config_dedicated: preamble
                .map(|ra_preamble_index| RachConfigDedicated { ra_preamble_index, ra_prach_mask_index: 0 }),
        }
    }

    /// This cell's paging, and its call of `group` if it has one.
    fn trunking_command(&self, group: Option<Tgid>) -> ReconfigurationTrunking {
        let sib = &self.setup.sibs.trunking;
        let mut command = ReconfigurationTrunking {
            tpcch_config: sib.tpcch_config.clone(),
            p_t: sib.p_t,
            ..Default::default()
        };
        let Some(call) = group.and_then(|tgid| self.call(tgid).ok()) else { return command };
        let plan = &call.plan;
        (command.trunking_group_id, command.g_rnti) = (Some(call.tgid().bcd()), Some(call.g_rnti().0));
        command.trunking_reconfig = match plan.index_list() {
            list @ Some(_) => Some(TrunkingReconfig::TrunkingGroupInfo(TrunkingReconfigGroupInfo {
                sps_g_rnti: plan.sps_rnti().map(|rnti| rnti.0),
                group_resource_index_list: list,
            })),
            // Near the wrap of the frame number, the next GroupCallConfig has to do.
            None => plan.can_configure_in(Tti::from_count(self.now)).then(|| {
                let assignment = self.scheduler.group(call.g_rnti()).and_then(|group| group.assignment());
                TrunkingReconfig::GroupCallConfigInfo(plan.config_info(
                    &self.setup.config.cell,
                    self.now,
                    assignment,
                ))
            }),
        };
        command
    }

    /// Repeats the SPS activation of the calls that arriving terminals are about to pick up.
    pub(super) fn welcome_arrivals(&mut self) {
        let arriving =
            self.connections.values().filter(|connection| matches!(connection.state, State::Arriving(_)));
        for g_rnti in Vec::from_iter(arriving.filter_map(|connection| self.g_rnti(connection.group?))) {
            self.scheduler.group_mut(g_rnti).into_iter().for_each(|group| group.repeat_activation(self.now));
        }
    }

    /// Carries a connection on under `c_rnti`, if the terminal proves that it is its own.
    pub(super) fn handle_reestablishment(
        &mut self,
        c_rnti: Rnti,
        claim: &ReestabUeIdentity,
    ) -> Result<(), Error> {
        let proven = self
            .connections
            .iter()
            .find_map(|(&known, connection)| Some((known, self.proven(claim, known, connection)?.clone())));
        let found = proven.and_then(|(previous, security)| {
            Some((
                previous,
                security,
                self.connections.remove(&previous)?,
                self.scheduler.remove_terminal(previous)?,
            ))
        });
        let Some((previous, security, mut connection, mut old)) =
            found.filter(|_| self.scheduler.admit(c_rnti).is_some())
        else {
            return self
                .reject(c_rnti, &DlCcchMessage::RrcConnectionReestablishmentReject(Default::default()));
        };
        let kenb = security.kenb.star(self.setup.config.cell.pci, self.setup.config.earfcn);
        connection.security = Some(Security { kenb, ..security });
        let known_as = if let State::Reestablishing(first) = connection.state { first } else { previous };
        connection.enter(self.now, State::Reestablishing(known_as));
        self.connections.insert(c_rnti, connection);

        let mut peer = self.peer(c_rnti)?;
        peer.adopt(std::mem::take(old.channels()))?;
        old.groups().iter().for_each(|&g_rnti| _ = peer.mac.add_group(g_rnti));
        let mut radio = peer.radio();
        radio.srb_to_add_mod_list = Some(vec![dedicated::srb(1)]);
        let command = RrcConnectionReestablishment {
            radio_resource_config_dedicated: radio,
            next_hop_chaining_count: CHAINING_COUNT,
            non_critical_extension: None,
        };
        peer.mac.answer(
            DlCcchMessage::RrcConnectionReestablishment(peer.connection.transaction(command)).encode()?,
        );
        Ok(())
    }

    /// The keys that `claim` was made under, if it names the connection `known` here, or in the cell that it
    /// was leaving.
    fn proven<'a>(
        &self,
        claim: &ReestabUeIdentity,
        known: Rnti,
        connection: &'a Connection,
    ) -> Option<&'a Security> {
        let config = &self.setup.config;
        let (pci, c_rnti) = (Pci::new(claim.phys_cell_id)?, Rnti(claim.c_rnti));
        let security = match &connection.state {
            State::Arriving(origin) if (origin.pci, origin.c_rnti) == (pci, c_rnti) => &origin.security,
            State::Leaving(cause) if *cause != DisconnectCause::HandedOver => return None,
            _ => connection.security.as_ref().filter(|_| (config.cell.pci, known) == (pci, c_rnti))?,
        };
        (short_mac_i(&security.keys().rrc_integrity, config.cell_id, pci, c_rnti) == claim.short_mac_i)
            .then_some(security)
    }
}
