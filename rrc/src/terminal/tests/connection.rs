//! The connection's refusals and failures, which a well-behaved cell does not provoke.

use btrunc_l2::bearer::{Bearer, BearerConfig};
use btrunc_l2::mac::{self, DownlinkControl, Element, Lcid, Multiplexer, UplinkControl};
use btrunc_l2::security::{Algorithm, Direction};
use btrunc_phy::downlink::{UplinkDci, riv};
use btrunc_phy::uplink::ResponseGrant;

use super::*;

const IMSI: &str = "001010123456789";
const C_RNTI: Rnti = Rnti(0x46);

/// A terminal in an FDD cell that answers random access, and grants a block in every subframe 0.
struct Talk {
    bench: Bench,
    srb1: Bearer,
    /// What answers the next Msg3.
    msg4: Option<m::DlCcchMessage>,
    requests: Vec<m::UlCcchMessage>,
    answers: Vec<m::UlDcchMessage>,
    queue: Vec<(Tti, Sent)>,
    now: u64,
}

impl Talk {
    fn new(change: impl FnOnce(&mut Bench)) -> Self {
        let config =
            Config { subscriber: Some(Subscriber::new(IMSI)), max_calls: 1, ..Config::new(Groups::All) };
        let mut bench = Bench::new(config, false);
        change(&mut bench);
        bench.run(160);
        let srb = m::SrbToAddMod { srb_identity: 1, ..Default::default() };
        let mut message = m::RrcConnectionSetup::default();
        message.radio_resource_config_dedicated.srb_to_add_mod_list = Some(vec![srb]);
        let request = m::SchedulingRequestConfig { dsr_trans_max: m::DsrTransMax::N64, ..Default::default() };
        message.radio_resource_config_dedicated.physical_config_dedicated =
            Some(m::PhysicalConfigDedicated {
                scheduling_request_config: Some(m::SetupRelease::Setup(request)),
                ..Default::default()
            });
        let msg4 = Some(m::DlCcchMessage::RrcConnectionSetup(m::Transaction { id: 1, message }));
        let srb1 = Bearer::new(BearerConfig::signalling(1), Direction::Downlink);
        Self { bench, srb1, msg4, requests: Vec::new(), answers: Vec::new(), queue: Vec::new(), now: 0 }
    }

    fn connected() -> Self {
        let mut talk = Self::new(|_| {});
        talk.connect(EstablishmentCause::MoData);
        assert_eq!(talk.bench.story(), ["connected 0x0046"]);
        talk
    }

    fn connect(&mut self, cause: EstablishmentCause) {
        self.bench.terminal.connect(cause, vec![7]).unwrap();
        self.run(60);
    }

    /// Sends a `SecurityModeCommand` under `key`, to a terminal whose key is 1.
    fn secure(&mut self, key: u8, integrity: Algorithm) -> m::UlDcchMessage {
        self.bench.terminal.set_keys(Kasme::new([0; 32]), Kenb::new([1; 32]));
        let mut message = m::SecurityModeCommand::default();
        message.security_config_smc.security_algorithm_config.integrity_prot_algorithm =
            m::IntegrityProtAlgorithm::from_index(integrity.identifier().into()).unwrap();
        self.srb1.set_integrity(Kenb::new([key; 32]).keys(Algorithm::Null, integrity).rrc_integrity);
        self.srb1
            .push(
                self.now,
                &m::DlDcchMessage::SecurityModeCommand(m::Transaction { id: 2, message }).encode().unwrap(),
            )
            .unwrap();
        // The null algorithm lets the answer through, protected or not.
        self.srb1.set_integrity(
            Kenb::new([1; 32])
                .keys(Algorithm::Null, if key == 1 { integrity } else { Algorithm::Null })
                .rrc_integrity,
        );
        self.run(40);
        self.answers.pop().unwrap()
    }

    fn send(&mut self, message: m::DlDcchMessage) {
        self.srb1.push(self.now, &message.encode().unwrap()).unwrap();
        self.run(40);
    }

    fn run(&mut self, subframes: u32) {
        let mut transmission = Transmission::default();
        for _ in 0..subframes {
            let tti = self.bench.tti;
            let mut sent: Vec<_> =
                self.queue.extract_if(.., |(at, _)| *at == tti).map(|(_, sent)| sent).collect();
            if tti.subframe() == 0 && self.bench.terminal.c_rnti().is_some() {
                sent.extend(self.serve(tti));
            }
            self.bench.step(&sent);
            self.bench.terminal.poll_uplink(tti + 4, &mut transmission);
            self.receive(&transmission);
            self.now += 1;
        }
    }

    /// A grant, and what waits on SRB1. A toggle every fourth frame is one for each HARQ process.
    fn serve(&mut self, tti: Tti) -> Vec<Sent> {
        let grant =
            Sent { rnti: C_RNTI, dci: Some(Dci::Uplink(grant(tti.sfn() / 4 % 2 == 1))), data: Vec::new() };
        let (mut multiplexer, mut pdu) = (Multiplexer::<DownlinkControl>::new(300), Vec::new());
        self.srb1.handle_time(self.now);
        while self.srb1.pull(self.now, multiplexer.room(), &mut pdu) > 0 {
            assert!(multiplexer.push_sdu(Lcid::SRB1, &std::mem::take(&mut pdu)));
        }
        vec![grant, Sent::new(C_RNTI, multiplexer.finish())]
    }

    fn receive(&mut self, transmission: &Transmission) {
        if let (Some(preamble), Some(config)) = (transmission.preamble, &transmission.config) {
            let grant =
                ResponseGrant { grant: grant(false), power_db: 0, delayed: false }.emit(config).unwrap();
            let response = mac::RandomAccessResponse {
                preamble: preamble.index,
                timing_advance: 0,
                grant,
                rnti: C_RNTI,
            };
            let data = mac::RandomAccessPdu { backoff: None, responses: vec![response] }.emit();
            let dci = Some(Dci::Compact { allocation: BLOCKS, tbs_index: 3 });
            self.queue.push((transmission.tti + 3, Sent { rnti: preamble.occasion.ra_rnti, dci, data }));
        }
        for element in mac::demultiplex::<UplinkControl>(&transmission.data).into_iter().flatten() {
            match element {
                Element::Sdu(Lcid::CCCH, sdu) => {
                    self.requests.push(m::UlCcchMessage::decode(sdu).unwrap());
                    let Some(msg4) = self.msg4.take() else { continue };
                    let mut multiplexer = Multiplexer::new(60);
                    assert!(
                        multiplexer
                            .push_control(DownlinkControl::ContentionResolution(sdu.try_into().unwrap()))
                    );
                    assert!(multiplexer.push_sdu(Lcid::CCCH, &msg4.encode().unwrap()));
                    self.queue.push((transmission.tti + 4, Sent::new(C_RNTI, multiplexer.finish())));
                }
                Element::Sdu(_, pdu) => self.srb1.handle_pdu(self.now, pdu),
                Element::Control(_) => {}
            }
        }
        self.answers.extend(
            std::iter::from_fn(|| self.srb1.poll_sdu()).map(|sdu| m::UlDcchMessage::decode(&sdu).unwrap()),
        );
    }
}

fn grant(ndi: bool) -> UplinkDci {
    let mut dci = UplinkDci::default();
    (dci.riv, dci.mcs, dci.ndi) = (riv(25, 10, 6), 9, ndi);
    dci
}

fn reconfiguration(message: m::RrcConnectionReconfiguration) -> m::DlDcchMessage {
    m::DlDcchMessage::RrcConnectionReconfiguration(m::Transaction { id: 3, message })
}

fn spatial_multiplexing() -> m::DlDcchMessage {
    let antennas =
        m::AntennaInfoDedicated { transmission_mode: m::TransmissionMode::Tm3, ..Default::default() };
    let physical = m::PhysicalConfigDedicated {
        antenna_info: Some(m::ExplicitOrDefault::Explicit(antennas)),
        ..Default::default()
    };
    let radio =
        m::RadioResourceConfigDedicated { physical_config_dedicated: Some(physical), ..Default::default() };
    reconfiguration(m::RrcConnectionReconfiguration {
        radio_resource_config_dedicated: Some(radio),
        ..Default::default()
    })
}

#[test]
fn a_request_says_trunking_user_and_its_completion_carries_the_nas_message() {
    let talk = Talk::connected();
    assert!(
        matches!(&talk.requests[..], [m::UlCcchMessage::RrcConnectionRequest(request)] if request.is_trunking_user == 1)
    );
    let [m::UlDcchMessage::RrcConnectionSetupComplete(complete)] = &talk.answers[..] else {
        panic!("{:?}", talk.answers)
    };
    assert_eq!((complete.id, &complete.message.dedicated_info_nas[..]), (1, &[7][..]));
}

#[test]
fn a_listener_never_transmits() {
    let mut bench = Bench::listening();
    assert_eq!(bench.terminal.connect(EstablishmentCause::MoData, Vec::new()), Err(SendError::Listener));
    let mut transmission = Transmission::default();
    bench.terminal.poll_uplink(bench.tti, &mut transmission);
    assert!(transmission.config.is_none());
}

#[test]
fn t300_ends_a_request_that_gets_no_answer() {
    let mut talk = Talk { msg4: None, ..Talk::new(|_| {}) };
    talk.connect(EstablishmentCause::MoData);
    talk.run(140);
    assert_eq!(talk.bench.story(), [""; 0]);
    talk.run(1);
    assert_eq!(talk.bench.story(), ["idle: no answer"]);
}

#[test]
fn after_a_reject_only_an_emergency_gets_through_until_the_wait_time_is_over() {
    let reject =
        m::DlCcchMessage::RrcConnectionReject(m::RrcConnectionReject { wait_time: 1, ..Default::default() });
    let mut talk = Talk { msg4: Some(reject.clone()), ..Talk::new(|_| {}) };
    talk.connect(EstablishmentCause::MoData);
    talk.connect(EstablishmentCause::MoData);
    talk.msg4 = Some(reject);
    talk.connect(EstablishmentCause::Emergency);
    assert_eq!(talk.bench.story(), ["idle: rejected", "idle: barred", "idle: rejected"]);
    talk.run(1000);
    talk.connect(EstablishmentCause::MoData);
    assert_eq!(talk.requests.len(), 3);
}

#[test]
fn access_barring_stops_only_the_cause_that_it_names() {
    let mut talk = Talk::new(|bench| {
        bench.sib2().ac_barring_info =
            Some(m::AcBarringInfo { ac_barring_for_mo_data: Some(Default::default()), ..Default::default() });
    });
    talk.connect(EstablishmentCause::MoData);
    talk.connect(EstablishmentCause::MoSignalling);
    assert_eq!(talk.bench.story(), ["idle: barred", "connected 0x0046"]);
}

#[test]
fn a_cell_that_is_barred_or_has_an_impossible_uplink_gets_no_preamble() {
    let faults: [fn(&mut Bench); 2] = [
        |bench| bench.sib1.cell_access_related_info.cell_barred = m::CellBarred::Barred,
        |bench| {
            bench.sib2().radio_resource_config_common.prach_config.prach_config_info.prach_freq_offset = 90
        },
    ];
    for fault in faults {
        let mut talk = Talk::new(fault);
        talk.connect(EstablishmentCause::MoSignalling);
        assert_eq!((talk.bench.story(), talk.requests), (vec!["idle: barred".to_owned()], vec![]));
    }
}

#[test]
fn an_individual_call_competes_with_group_calls_by_priority() {
    let mut talk = Talk::new(|_| {});
    talk.bench.page([record(&[1])]);
    for call_priority in [100, 99] {
        let ue_identity = m::PagingUeIdentity::Imsi(m::parse_digits(IMSI).unwrap());
        let ue_paging = Some(vec![m::UePagingRecord { ue_identity, call_priority }]);
        talk.bench.send_tpcch(m::TrunkingPaging { ue_paging, ..Default::default() });
        talk.run(60);
    }
    talk.bench.page([record(&[1])]);
    assert_eq!(
        talk.bench.story(),
        ["start 7", "paged Some(100)", "paged Some(99)", "end 7 pre-empted", "connected 0x0046"]
    );
    assert!(
        matches!(&talk.requests[0], m::UlCcchMessage::RrcConnectionRequest(request) if request.establishment_cause == EstablishmentCause::MtAccess)
    );
    talk.send(m::DlDcchMessage::RrcConnectionRelease(Default::default()));
    talk.run(40);
    talk.bench.page([record(&[1])]);
    assert_eq!(talk.bench.story(), ["idle: released", "start 7"]);
}

#[test]
fn security_needs_the_right_key_and_a_real_integrity_algorithm() {
    let aes = Algorithm::from_identifier(2).unwrap();
    let completes = |key, integrity| {
        matches!(Talk::connected().secure(key, integrity), m::UlDcchMessage::SecurityModeComplete(_))
    };
    assert_eq!([completes(1, aes), completes(2, aes), completes(1, Algorithm::Null)], [true, false, false]);
}

#[test]
fn before_security_a_handover_or_an_unsupported_mode_ends_the_connection() {
    let mut mobility =
        m::MobilityControlInfo { target_phys_cell_id: 2, new_ue_identity: 0x99, ..Default::default() };
    mobility.radio_resource_config_common.pusch_config_common.pusch_config_basic.n_sb = 1;
    let handover = m::RrcConnectionReconfiguration {
        mobility_control_info: Some(mobility),
        security_config_ho: Some(Default::default()),
        ..Default::default()
    };
    for command in [reconfiguration(handover), spatial_multiplexing()] {
        let mut talk = Talk::connected();
        talk.send(command);
        assert_eq!(talk.bench.story(), ["idle: the configuration is not supported"]);
    }
}

#[test]
fn after_security_a_failure_asks_for_re_establishment_until_t301() {
    let aes = Algorithm::from_identifier(2).unwrap();
    let forge = |talk: &mut Talk| {
        talk.srb1.set_integrity(Kenb::new([9; 32]).keys(Algorithm::Null, aes).rrc_integrity);
        talk.send(m::DlDcchMessage::RrcConnectionRelease(Default::default()));
    };
    let overreach = |talk: &mut Talk| talk.send(spatial_multiplexing());
    let cases: [(&dyn Fn(&mut Talk), _, _); 2] = [
        (&forge, LinkFailure::Integrity, m::ReestablishmentCause::OtherFailure),
        (&overreach, LinkFailure::Reconfiguration, m::ReestablishmentCause::ReconfigurationFailure),
    ];
    for (provoke, failure, cause) in cases {
        let mut talk = Talk::connected();
        talk.secure(1, aes);
        provoke(&mut talk);
        talk.run(100);
        let m::UlCcchMessage::RrcConnectionReestablishmentRequest(request) = &talk.requests[1] else {
            panic!("{:?}", talk.requests)
        };
        assert_eq!(
            (request.ue_identity.c_rnti, request.ue_identity.phys_cell_id, request.reestablishment_cause),
            (0x46, 1, cause)
        );
        assert_eq!(talk.bench.story(), [format!("failure: {failure}"), format!("idle: {failure}")]);
    }
}
