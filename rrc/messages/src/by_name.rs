//! A message of any channel, for tools that learn the channel at run time.

use serde_json::Value as Json;

use crate::*;

/// A channel, by the name that `btrunc decode` gives it.
#[derive(Clone, Copy, Debug)]
pub struct Channel {
    /// Such as `bcch-dl-sch`.
    pub name: &'static str,
    decode: fn(&[u8]) -> Result<Decoded, Error>,
}

/// A message that a [`Channel`] decoded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decoded {
    /// The message under its ASN.1 names.
    pub value: Json,
    /// The trunking elements in its `lateNonCriticalExtension`.
    pub trunking: Option<Json>,
    /// The message encoded again, so without padding or the extensions of later releases.
    pub encoded: Vec<u8>,
}

macro_rules! channel {
    ($name:literal, $decode:path $(, $trunking:path)?) => {
        Channel {
            name: $name,
            decode: |bytes| {
                let message = $decode(bytes)?;
                let trunking = None$(.or($trunking(&message)))?;
                Ok(Decoded { value: message.to_json(), trunking, encoded: message.encode()? })
            },
        }
    };
}

impl Channel {
    /// Every channel.
    pub const ALL: &[Self] = &[
        channel!("bcch-bch", Mib::decode),
        channel!("bcch-dl-sch", BcchDlSchMessage::decode),
        channel!("pcch", PcchMessage::decode_standard),
        channel!("pcch-trunking", PcchMessage::decode),
        channel!("tpcch", TpcchMessage::decode),
        channel!("tcch", TcchMessage::decode),
        channel!("ul-ccch", UlCcchMessage::decode),
        channel!("dl-ccch", DlCcchMessage::decode),
        channel!("ul-dcch", UlDcchMessage::decode, report_trunking),
        channel!("dl-dcch", DlDcchMessage::decode, reconfiguration_trunking),
        channel!("umts-pcch", umts::PcchMessage::decode),
        channel!("umts-bcch-fach", umts::BcchFachMessage::decode),
        channel!("umts-dl-ccch", umts::DlCcchMessage::decode),
        channel!("umts-dl-dcch", umts::DlDcchMessage::decode),
    ];

    /// The channel called `name`, in either case and with `-` or `_`.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.replace('_', "-");
        Self::ALL.iter().copied().find(|channel| channel.name.eq_ignore_ascii_case(&name))
    }

    /// Decodes one message.
    pub fn decode(self, bytes: &[u8]) -> Result<Decoded, Error> {
        (self.decode)(bytes)
    }
}

fn report_trunking(message: &UlDcchMessage) -> Option<Json> {
    let UlDcchMessage::MeasurementReport(report) = message else { return None };
    Some(report.trunking()?.to_json())
}

fn reconfiguration_trunking(message: &DlDcchMessage) -> Option<Json> {
    let DlDcchMessage::RrcConnectionReconfiguration(reconfiguration) = message else { return None };
    Some(reconfiguration.message.trunking()?.to_json())
}
