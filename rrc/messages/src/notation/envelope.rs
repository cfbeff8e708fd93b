//! The CHOICEs that RRC wraps around every message to leave room for later releases (TS 36.331 A.4.2).
//!
//! We know only the first alternative of each, so they are no part of the Rust types: on the air
//! they are a few zero bits, and in JSON the nested objects that the ASN.1 has.

use rasn::de::Error as _;
use rasn::types::Tag;
use rasn::{Decoder, Encoder};
use serde_json::{Map, Value as Json};

use super::{Cursor, Form, Value, add_member, asn_type, bits, int};

/// The JSON object with one member.
pub(crate) fn object(name: &str, value: Json) -> Json {
    Json::Object(Map::from_iter([(name.to_owned(), value)]))
}

/// The names on the way down to a message, and the bits that choose them.
#[derive(Clone, Copy)]
pub(crate) struct Envelope {
    outer: &'static [&'static str],
    inner: Option<&'static str>,
    zero_bits: u32,
}

impl Envelope {
    /// `message CHOICE { c1 ..., messageClassExtension }`.
    pub(crate) const CHANNEL: Self = Self { outer: &["message", "c1"], inner: None, zero_bits: 1 };

    /// `message`, with no CHOICE.
    pub(crate) const MESSAGE: Self = Self { outer: &["message"], inner: None, zero_bits: 0 };

    /// `criticalExtensions CHOICE { name ..., criticalExtensionsFuture }`.
    pub(crate) const fn critical(name: &'static str) -> Self {
        Self { outer: &["criticalExtensions"], inner: Some(name), zero_bits: 1 }
    }

    /// `criticalExtensions CHOICE { c1 CHOICE { name ..., spares }, criticalExtensionsFuture }`.
    pub(crate) const fn c1(name: &'static str, alternatives: u32) -> Self {
        Self { outer: &["criticalExtensions", "c1"], inner: Some(name), zero_bits: 1 + alternatives.ilog2() }
    }

    pub(crate) const fn or_none(written: &[Self]) -> Self {
        match written {
            [envelope] => *envelope,
            _ => Self { outer: &[], inner: None, zero_bits: 0 },
        }
    }

    pub(crate) fn decode<D: Decoder>(self, decoder: &mut D) -> Result<(), D::Error> {
        if self.zero_bits > 0 && u8::decode_as(decoder, Tag::INTEGER, bits(self.zero_bits))? != 0 {
            return Err(D::Error::custom("a critical extension of a later release", decoder.codec()));
        }
        Ok(())
    }

    pub(crate) fn encode<'b, E: Encoder<'b>>(self, encoder: &mut E) -> Result<(), E::Error> {
        if self.zero_bits > 0 { 0u8.encode_as(encoder, Tag::INTEGER, bits(self.zero_bits)) } else { Ok(()) }
    }

    pub(crate) fn json(self, message: Json) -> Json {
        self.outer.iter().chain(&self.inner).rfold(message, |inner, name| object(name, inner))
    }
}

/// A message with its `rrc-TransactionIdentifier`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Transaction<T> {
    /// From 0 to 3. A response repeats the identifier of its request.
    pub id: u8,
    /// The message's information elements.
    pub message: T,
}

const ID_NAME: &str = "rrc-TransactionIdentifier";
const ID_FORM: Form = int(0, 3);

asn_type! {
    [T: rasn::Decode + rasn::Encode] Transaction<T>, Tag::SEQUENCE,
    |decoder| Ok(Self { id: Cursor::default().decode(decoder, ID_NAME, ID_FORM)?, message: T::decode(decoder)? }),
    |this, encoder| {
        this.id.encode_as(encoder, Tag::INTEGER, ID_FORM)?;
        this.message.encode(encoder)
    },
}

impl<T: Value> Value for Transaction<T> {
    fn json(&self, form: Form) -> Option<Json> {
        let mut object = Map::new();
        add_member(&mut object, ID_NAME, self.id.json(ID_FORM));
        add_member(&mut object, "", self.message.json(form));
        Some(object.into())
    }
}
