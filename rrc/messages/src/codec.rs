//! Decoding, encoding and JSON for whole messages.

use rasn::error::{DecodeError, DecodeErrorKind, EncodeError};

/// Bytes that are not a message, or a message with a value that its ASN.1 forbids.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn decoding(mut error: DecodeError) -> Self {
        let mut path = Vec::new();
        while let DecodeErrorKind::FieldError { name, nested } = *error.kind {
            path.push(name);
            error = *nested;
        }
        let cause = match *error.kind {
            DecodeErrorKind::Incomplete { .. } => "the bytes end too soon".to_owned(),
            DecodeErrorKind::Custom { msg } => msg,
            kind => kind.to_string(),
        };
        Self(if path.is_empty() { cause } else { format!("{}: {cause}", path.join(".")) })
    }

    pub(crate) fn encoding(error: EncodeError) -> Self {
        Self(error.kind.to_string())
    }
}

/// Decodes the value at the start of `bytes`, whatever follows it.
pub(crate) fn decode<T: rasn::Decode>(bytes: &[u8]) -> Result<T, Error> {
    rasn::uper::decode_with_remainder(bytes).map(|(value, _)| value).map_err(Error::decoding)
}

/// Gives types their entry points, which are not generic so that the codec is compiled only here.
macro_rules! codec {
    ($($type:ty),* $(,)?) => {$(
        impl $type {
            /// Decodes unaligned PER. Padding, and what later releases append, is skipped.
            pub fn decode(bytes: &[u8]) -> Result<Self, $crate::Error> {
                $crate::codec::decode(bytes)
            }

            /// Encodes in unaligned PER. Fails if a number or the length of a list is out of range.
            pub fn encode(&self) -> Result<Vec<u8>, $crate::Error> {
                rasn::uper::encode(self).map_err($crate::Error::encoding)
            }

            /// The value under its ASN.1 names: bit strings as `0x` numbers, octet strings in hex.
            pub fn to_json(&self) -> serde_json::Value {
                $crate::notation::Value::json(self, $crate::notation::Form::Plain).unwrap_or_default()
            }
        }
    )*};
}
pub(crate) use codec;
