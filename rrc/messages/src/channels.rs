//! The messages of each logical channel (TS 36.331 6.2.1, YD/T 2741 12.5.1).

use crate::codec::codec;
use crate::notation::{Envelope, bits, choice, sequence};
use crate::*;

sequence! {
    /// The whole of `BCCH-BCH-Message`.
    Mib "MasterInformationBlock" in Envelope::MESSAGE => {
        dl_bandwidth "dl-Bandwidth": Bandwidth,
        phich_config "phich-Config": PhichConfig,
        /// The eight most significant bits.
        system_frame_number "systemFrameNumber": u8 = bits(8),
        spare "spare": u16 = bits(10),
    }
}

choice! {
    BcchDlSchMessage "BCCH-DL-SCH-Message" in Envelope::CHANNEL => {
        SystemInformation "systemInformation"(SystemInformation),
        Sib1 "systemInformationBlockType1"(Sib1),
    }

    /// `decode` reads it as a trunking cell sends it; `decode_standard` is for other cells.
    PcchMessage "PCCH-Message" in Envelope::CHANNEL => {
        Paging "paging"(Paging),
    }

    TpcchMessage "TPCCH-Message" in Envelope::CHANNEL => {
        TrunkingPaging "trunkingPaging"(TrunkingPaging),
    }

    TcchMessage "TCCH-Message" in Envelope::CHANNEL => {
        DlTrunkingInformationTransfer "dlTrunkingInformationTransfer"(Transaction<DlTrunkingInformationTransfer>),
        GroupCallConfig "groupCallConfig"(GroupCallConfig),
        GroupCallRelease "groupCallRelease"(GroupCallRelease),
        Spare3 "spare3", Spare2 "spare2", Spare1 "spare1",
    }

    UlCcchMessage "UL-CCCH-Message" in Envelope::CHANNEL => {
        RrcConnectionReestablishmentRequest "rrcConnectionReestablishmentRequest"(RrcConnectionReestablishmentRequest),
        RrcConnectionRequest "rrcConnectionRequest"(RrcConnectionRequest),
    }

    DlCcchMessage "DL-CCCH-Message" in Envelope::CHANNEL => {
        RrcConnectionReestablishment "rrcConnectionReestablishment"(Transaction<RrcConnectionReestablishment>),
        RrcConnectionReestablishmentReject "rrcConnectionReestablishmentReject"(RrcConnectionReestablishmentReject),
        RrcConnectionReject "rrcConnectionReject"(RrcConnectionReject),
        RrcConnectionSetup "rrcConnectionSetup"(Transaction<RrcConnectionSetup>),
    }

    DlDcchMessage "DL-DCCH-Message" in Envelope::CHANNEL => {
        CsfbParametersResponseCdma2000 "csfbParametersResponseCDMA2000"(Unsupported),
        DlInformationTransfer "dlInformationTransfer"(Transaction<DlInformationTransfer>),
        HandoverFromEutraPreparationRequest "handoverFromEUTRAPreparationRequest"(Unsupported),
        MobilityFromEutraCommand "mobilityFromEUTRACommand"(Unsupported),
        RrcConnectionReconfiguration "rrcConnectionReconfiguration"(Transaction<RrcConnectionReconfiguration>),
        RrcConnectionRelease "rrcConnectionRelease"(Transaction<RrcConnectionRelease>),
        SecurityModeCommand "securityModeCommand"(Transaction<SecurityModeCommand>),
        UeCapabilityEnquiry "ueCapabilityEnquiry"(Transaction<UeCapabilityEnquiry>),
        CounterCheck "counterCheck"(Unsupported),
        UeInformationRequest "ueInformationRequest-r9"(Unsupported),
        Spare6 "spare6", Spare5 "spare5", Spare4 "spare4", Spare3 "spare3", Spare2 "spare2", Spare1 "spare1",
    }

    UlDcchMessage "UL-DCCH-Message" in Envelope::CHANNEL => {
        CsfbParametersRequestCdma2000 "csfbParametersRequestCDMA2000"(Unsupported),
        MeasurementReport "measurementReport"(MeasurementReport),
        RrcConnectionReconfigurationComplete "rrcConnectionReconfigurationComplete"(Transaction<RrcConnectionReconfigurationComplete>),
        RrcConnectionReestablishmentComplete "rrcConnectionReestablishmentComplete"(Transaction<RrcConnectionReestablishmentComplete>),
        RrcConnectionSetupComplete "rrcConnectionSetupComplete"(Transaction<RrcConnectionSetupComplete>),
        SecurityModeComplete "securityModeComplete"(Transaction<SecurityModeComplete>),
        SecurityModeFailure "securityModeFailure"(Transaction<SecurityModeFailure>),
        UeCapabilityInformation "ueCapabilityInformation"(Transaction<UeCapabilityInformation>),
        UlHandoverPreparationTransfer "ulHandoverPreparationTransfer"(Unsupported),
        UlInformationTransfer "ulInformationTransfer"(UlInformationTransfer),
        CounterCheckResponse "counterCheckResponse"(Unsupported),
        UeInformationResponse "ueInformationResponse-r9"(Unsupported),
        ProximityIndication "proximityIndication-r9"(Unsupported),
        Spare3 "spare3", Spare2 "spare2", Spare1 "spare1",
    }
}

codec!(Mib, BcchDlSchMessage, PcchMessage, TpcchMessage, TcchMessage);
codec!(UlCcchMessage, DlCcchMessage, UlDcchMessage, DlDcchMessage);
