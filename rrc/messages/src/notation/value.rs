//! Members of constructed types: their constraints, and their JSON.

use rasn::de::Error as _;
use rasn::enc::Error as _;
use rasn::types::constraints::{self, Bounded, Constraint, Extensible};
use rasn::types::{Class, Constraints, Identifier, Tag};
use rasn::{AsnType, Decode, Decoder, Encode, Encoder};
use serde_json::Value as Json;

/// What the ASN.1 says of a member beyond its Rust type.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Plain,
    Integer(i128, i128),
    Bits(u32),
    Size(usize, usize),
    Flag(&'static str),
}

/// `INTEGER (min..max)`.
pub(crate) const fn int(min: i128, max: i128) -> Form {
    Form::Integer(min, max)
}

/// `BIT STRING (SIZE (count))`, held as the number that unaligned PER encodes alike.
pub(crate) const fn bits(count: u32) -> Form {
    Form::Bits(count)
}

/// `SIZE (min..max)` of a `SEQUENCE OF` or an `OCTET STRING`.
pub(crate) const fn size(min: usize, max: usize) -> Form {
    Form::Size(min, max)
}

/// `ENUMERATED {name} OPTIONAL`, held as a `bool`.
pub(crate) const fn flag(name: &'static str) -> Form {
    Form::Flag(name)
}

impl Form {
    pub(super) const fn constraints(self) -> Constraints {
        match self {
            Self::Plain | Self::Flag(_) => Constraints::NONE,
            Self::Bits(count) => int(0, (1 << count) - 1).constraints(),
            Self::Integer(min, max) => {
                let value = constraints::Value::new(Bounded::const_new(min, max));
                Constraints::new(&[Constraint::Value(Extensible::new(value))])
            }
            Self::Size(min, max) => {
                let size = constraints::Size::new(Bounded::const_new(min, max));
                Constraints::new(&[Constraint::Size(Extensible::new(size))])
            }
        }
    }
}

/// The form that was written, or `Form::Plain`.
macro_rules! form {
    () => {
        $crate::notation::Form::Plain
    };
    ($form:expr) => {
        $form
    };
}
pub(crate) use form;

/// The automatic tag of the member at `index`.
pub(crate) const fn context(index: usize) -> Tag {
    Tag::new(Class::Context, index as u32)
}

/// A type that can be a member of a SEQUENCE or an alternative of a CHOICE.
pub(crate) trait Value: Decode + Encode {
    const OPTIONAL: bool = false;

    /// The JSON of a present value, and `None` for an absent one.
    fn json(&self, form: Form) -> Option<Json>;

    /// The JSON of a `Vec<Self>`.
    fn list_json(list: &[Self]) -> Json {
        Json::Array(list.iter().filter_map(|item| item.json(Form::Plain)).collect())
    }

    fn decode_as<D: Decoder>(decoder: &mut D, tag: Tag, form: Form) -> Result<Self, D::Error> {
        Self::decode_with_tag_and_constraints(decoder, tag, &form.constraints())
    }

    fn encode_as<'b, E: Encoder<'b>>(&self, encoder: &mut E, tag: Tag, form: Form) -> Result<(), E::Error> {
        self.encode_with_tag_and_constraints(encoder, tag, &form.constraints(), Identifier::EMPTY)
    }
}

/// Implements `rasn`'s three traits from a tag and two bodies.
macro_rules! asn_type {
    (
        [$($generics:tt)*] $type:ty, $tag:expr,
        |$decoder:ident| $decode:expr,
        |$this:ident, $encoder:ident| $encode:expr $(,)?
    ) => {
        impl<$($generics)*> rasn::AsnType for $type {
            const TAG: rasn::types::Tag = $tag;
        }

        impl<$($generics)*> rasn::Decode for $type {
            fn decode_with_tag_and_constraints<D: rasn::Decoder>(
                $decoder: &mut D,
                _: rasn::types::Tag,
                _: &rasn::types::Constraints,
            ) -> Result<Self, D::Error> {
                $decode
            }
        }

        impl<$($generics)*> rasn::Encode for $type {
            fn encode_with_tag_and_constraints<'b, E: rasn::Encoder<'b>>(
                &self,
                $encoder: &mut E,
                _: rasn::types::Tag,
                _: &rasn::types::Constraints,
                _: rasn::types::Identifier,
            ) -> Result<(), E::Error> {
                let $this = self;
                $encode
            }
        }
    };
}
pub(crate) use asn_type;

fn number_json(number: i128, form: Form) -> Option<Json> {
    Some(match form {
        Form::Bits(_) => format!("{number:#x}").into(),
        _ => (number as i64).into(),
    })
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Value for $type {
            fn json(&self, form: Form) -> Option<Json> {
                number_json((*self).into(), form)
            }
        }
    )*};
}
integers!(i8 u16 u32 u64);

/// A `Vec<u8>` is an `OCTET STRING`, which unaligned PER encodes as it does a list of bytes.
impl Value for u8 {
    fn json(&self, form: Form) -> Option<Json> {
        number_json((*self).into(), form)
    }

    fn list_json(list: &[u8]) -> Json {
        hex::encode(list).into()
    }
}

impl Value for bool {
    fn json(&self, form: Form) -> Option<Json> {
        match form {
            Form::Flag(name) => self.then(|| name.into()),
            _ => Some((*self).into()),
        }
    }

    /// A `Vec<bool>` is a `BIT STRING` of any length.
    fn list_json(list: &[bool]) -> Json {
        list.iter().fold("0b".to_owned(), |text, &bit| text + if bit { "1" } else { "0" }).into()
    }

    fn decode_as<D: Decoder>(decoder: &mut D, tag: Tag, form: Form) -> Result<Self, D::Error> {
        match form {
            Form::Flag(_) => Ok(decoder.decode_optional_with_tag::<()>(tag)?.is_some()),
            _ => decoder.decode_bool(tag),
        }
    }

    fn encode_as<'b, E: Encoder<'b>>(&self, encoder: &mut E, tag: Tag, form: Form) -> Result<(), E::Error> {
        match form {
            Form::Flag(_) => self.then_some(()).encode_with_tag(encoder, tag),
            _ => self.encode_with_tag(encoder, tag),
        }
    }
}

impl<T: Value> Value for Option<T> {
    const OPTIONAL: bool = true;

    fn json(&self, form: Form) -> Option<Json> {
        self.as_ref()?.json(form)
    }
}

impl<T: Value> Value for Vec<T> {
    fn json(&self, _: Form) -> Option<Json> {
        Some(T::list_json(self))
    }
}

/// An `INTEGER (MIN..MAX)` that is an item of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Int<const MIN: u16, const MAX: u16>(pub u16);

asn_type! {
    [const MIN: u16, const MAX: u16] Int<MIN, MAX>, Tag::INTEGER,
    |decoder| u16::decode_as(decoder, Self::TAG, int(MIN.into(), MAX.into())).map(Self),
    |this, encoder| this.0.encode_as(encoder, Self::TAG, int(MIN.into(), MAX.into())),
}

impl<const MIN: u16, const MAX: u16> Value for Int<MIN, MAX> {
    fn json(&self, form: Form) -> Option<Json> {
        self.0.json(form)
    }
}

/// All that is left of the open type that a decoder is confined to (X.691 11.2).
///
/// Extensions are read through this, because `rasn` refuses one that is longer than its type,
/// as it is when a later release has appended to it.
pub(crate) struct OpenType(pub(crate) Vec<u8>);

asn_type! {
    [] OpenType, Tag::OCTET_STRING,
    |decoder| Ok(Self(std::iter::from_fn(|| u8::decode_as(decoder, Tag::INTEGER, bits(8)).ok()).collect())),
    |this, encoder| this.0.iter().try_for_each(|octet| octet.encode_as(encoder, Tag::INTEGER, bits(8))),
}

/// A part of the standard that this crate leaves out. A message that holds one is an error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Unsupported;

const UNSUPPORTED: &str = "this part of the standard is not implemented";

asn_type! {
    [] Unsupported, Tag::SEQUENCE,
    |decoder| Err(D::Error::custom(UNSUPPORTED, decoder.codec())),
    |_this, encoder| Err(E::Error::custom(UNSUPPORTED, encoder.codec())),
}

impl Value for Unsupported {
    fn json(&self, _: Form) -> Option<Json> {
        Some(Json::Null)
    }
}
