//! Paging, with the warning indications and the trunking extension (TS 36.331 6.2.2, YD/T 2741 12.5.2).

use crate::notation::{Envelope, bits, choice, enumerated, flag, sequence, size};
use crate::{Empty, Error, PagingUeIdentity, PcchMessage};

/// Defines `Paging` down to its last extension, whose type depends on the cell.
macro_rules! paging {
    ($paging:ident, $v890:ident, $v920:ident, $last:ident) => {
        sequence! {
            $paging "Paging" {
                paging_record_list "pagingRecordList": Option<Vec<PagingRecord>> = size(1, 16),
                system_info_modification "systemInfoModification": bool = flag("true"),
                etws_indication "etws-Indication": bool = flag("true"),
                non_critical_extension "nonCriticalExtension": Option<$v890>,
            }
            $v890 "Paging-v890-IEs" {
                late_non_critical_extension "lateNonCriticalExtension": Option<Vec<u8>>,
                non_critical_extension "nonCriticalExtension": Option<$v920>,
            }
            $v920 "Paging-v920-IEs" {
                cmas_indication "cmas-Indication-r9": bool = flag("true"),
                non_critical_extension "nonCriticalExtension": Option<$last>,
            }
        }
    };
}
paging!(Paging, PagingV890, PagingV920, PagingTrunking);

sequence! {
    PagingRecord "PagingRecord" {
        ue_identity "ue-Identity": PagingUeIdentity,
        cn_domain "cn-Domain": CnDomain,
        ...
    }
    PagingTrunking "Paging-v920-Trunking-IEs" {
        trunking_paging_record_list "trunkingPagingRecordList": Option<Vec<TrunkingPagingRecord>> = size(1, 16),
        non_critical_extension "nonCriticalExtension": Option<Empty>,
    }
    /// Extensible by reading 1.
    TrunkingPagingRecord "TrunkingPagingRecord" {
        trunking_group_id "trunkingGroupID": u64 = bits(44),
        g_rnti "g-RNTI": u16 = bits(16),
        paging_cause "pagingCause": PagingCause,
        ...
    }
}

enumerated! {
    CnDomain "cn-Domain" { Ps Cs }
    PagingCause "pagingCause" { Emergency Spare7 Spare6 Spare5 Spare4 Spare3 Spare2 Spare1 }
}

#[allow(unreachable_pub, reason = "the notation makes every type public")]
mod standard {
    use super::*;

    paging!(StandardPaging, StandardV890, StandardV920, Empty);
    choice! {
        Message "PCCH-Message" in Envelope::CHANNEL => {
            Paging "paging"(StandardPaging),
        }
    }
}

impl PcchMessage {
    /// Decodes the page of a cell with no trunking SIB, where Release 11 has put other elements in
    /// the place of the trunking extension (reading 13). They are skipped.
    pub fn decode_standard(bytes: &[u8]) -> Result<Self, Error> {
        let standard::Message::Paging(paging) = crate::codec::decode(bytes)?;
        Ok(Self::Paging(Paging {
            paging_record_list: paging.paging_record_list,
            system_info_modification: paging.system_info_modification,
            etws_indication: paging.etws_indication,
            non_critical_extension: paging.non_critical_extension.map(|v890| PagingV890 {
                late_non_critical_extension: v890.late_non_critical_extension,
                non_critical_extension: v890.non_critical_extension.map(|v920| PagingV920 {
                    cmas_indication: v920.cmas_indication,
                    non_critical_extension: None,
                }),
            }),
        }))
    }
}

impl Paging {
    fn v920(&self) -> Option<&PagingV920> {
        self.non_critical_extension.as_ref()?.non_critical_extension.as_ref()
    }

    fn v920_mut(&mut self) -> &mut PagingV920 {
        self.non_critical_extension.get_or_insert_default().non_critical_extension.get_or_insert_default()
    }

    /// Whether `cmas-Indication-r9` is present.
    pub fn cmas_indication(&self) -> bool {
        self.v920().is_some_and(|v920| v920.cmas_indication)
    }

    /// Adds `cmas-Indication-r9`.
    pub fn set_cmas_indication(&mut self) {
        self.v920_mut().cmas_indication = true;
    }

    /// The groups paged.
    pub fn trunking_records(&self) -> &[TrunkingPagingRecord] {
        let trunking = self.v920().and_then(|v920| v920.non_critical_extension.as_ref());
        trunking.and_then(|trunking| trunking.trunking_paging_record_list.as_deref()).unwrap_or_default()
    }

    /// Pages one more group.
    pub fn add_trunking_record(&mut self, record: TrunkingPagingRecord) {
        let trunking = self.v920_mut().non_critical_extension.get_or_insert_default();
        trunking.trunking_paging_record_list.get_or_insert_default().push(record);
    }
}
