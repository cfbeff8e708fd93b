//! CHOICE (X.691 23), with alternatives of later releases kept as bytes.

use rasn::types::constraints::Constraint;
use rasn::types::{Constraints, Tag, TagTree};
use rasn::{Decode, Decoder, Encode, Encoder};

use super::{Form, OpenType, Value, asn_type, context, int, object};

/// The tag of the first alternative after the extension marker.
pub(crate) const EXTENSION_BASE: usize = 64;
pub(crate) const ROOT_TAGS: &[TagTree] = &tags(0);
pub(crate) const EXTENSION_TAGS: &[TagTree] = &tags(EXTENSION_BASE);

const fn tags(first: usize) -> [TagTree; EXTENSION_BASE] {
    let mut tags = [TagTree::Leaf(context(0)); EXTENSION_BASE];
    let mut index = 0;
    while index < tags.len() {
        tags[index] = TagTree::Leaf(context(first + index));
        index += 1;
    }
    tags
}

/// The constraints of a CHOICE, and of its index among `count` root alternatives.
pub(crate) const fn alternatives(count: usize, extensible: bool) -> (Constraints, Constraints) {
    let choice = if extensible { Constraints::new(&[Constraint::Extensible]) } else { Constraints::NONE };
    (choice, int(0, count as i128 - 1).constraints())
}

/// An alternative after the extension marker that we do not know, or cannot read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unknown {
    /// Its place after the marker, from 0.
    pub index: u8,
    /// Its encoding.
    pub octets: Vec<u8>,
}

impl Unknown {
    pub(crate) fn decode<D: Decoder>(decoder: &mut D, index: usize) -> Result<Self, D::Error> {
        Ok(Self { index: (index - EXTENSION_BASE) as u8, octets: OpenType::decode(decoder)?.0 })
    }

    pub(crate) fn encode<'b, E: Encoder<'b>>(&self, encoder: &mut E) -> Result<(), E::Error> {
        OpenType(self.octets.clone()).encode(encoder)
    }

    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::json!({"extensionIndex": self.index, "octets": hex::encode(&self.octets)})
    }
}

/// A pattern that binds `$name`, for use in a repetition over `$type`.
macro_rules! bind {
    ($name:ident, $type:ty) => {
        $name
    };
}
pub(crate) use bind;

/// The first of several expressions.
macro_rules! first {
    ($first:expr $(, $rest:expr)*) => {
        $first
    };
}
pub(crate) use first;

/// Defines CHOICE types. An alternative with no type is NULL. After `...` come the name of the
/// variant that holds an [`Unknown`], and the known additions with their indices.
macro_rules! choice {
    ($(
        $(#[$doc:meta])*
        $type:ident $type_name:literal $(in $envelope:expr =>)? {
            $($variant:ident $name:literal $(($variant_type:ty $(= $form:expr)?))?,)+
            $(... $unknown:ident, $($index:literal => $addition:ident $addition_name:literal($addition_type:ty),)*)?
        }
    )*) => {$(
        #[doc = concat!("`", $type_name, "`.")]
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[allow(clippy::large_enum_variant, reason = "a box would hinder patterns")]
        pub enum $type {
            $(#[doc = concat!("`", $name, "`.")] $variant $(($variant_type))?,)+
            $(
                $(#[doc = concat!("`", $addition_name, "`.")] $addition($addition_type),)*
                /// An alternative of a later release.
                $unknown($crate::Unknown),
            )?
        }

        #[allow(unused_imports, unused_variables, reason = "not every CHOICE has every kind of alternative")]
        const _: () = {
            use rasn::de::Error as _;
            use rasn::types::{Choice, Constraints, DecodeChoice, Identifier, Tag, TagTree};
            use $crate::notation::{Cursor, EXTENSION_BASE, EXTENSION_TAGS, Form, ROOT_TAGS, Value};
            use $crate::notation::{alternatives, asn_type, bind, context, first, form};

            #[allow(clippy::enum_variant_names, reason = "the names are the standard's")]
            enum Index { $($variant),+ }
            const NAMES: &[&str] = &[$($name),+];
            const EXTENSIBLE: bool = !<[&str]>::is_empty(&[$(stringify!($unknown))?]);
            const CONSTRAINTS: (Constraints, Constraints) = alternatives(NAMES.len(), EXTENSIBLE);
            const ENVELOPE: $crate::notation::Envelope = $crate::notation::Envelope::or_none(&[$($envelope)?]);

            impl Default for $type {
                fn default() -> Self {
                    first!($(Self::$variant $((<$variant_type>::default()))?),+)
                }
            }

            impl Choice for $type {
                const VARIANTS: &'static [TagTree] = ROOT_TAGS.split_at(NAMES.len()).0;
                const VARIANCE_CONSTRAINT: Constraints = CONSTRAINTS.1;
                const EXTENDED_VARIANTS: Option<&'static [TagTree]> = Some(EXTENSION_TAGS);
                const IDENTIFIERS: &'static [&'static str] = NAMES;
            }

            impl DecodeChoice for $type {
                fn from_tag<D: rasn::Decoder>(decoder: &mut D, tag: Tag) -> Result<Self, D::Error> {
                    let index = tag.value as usize;
                    $(if index == Index::$variant as usize {
                        return Ok(Self::$variant $((
                            Cursor::default().decode::<$variant_type, D>(decoder, $name, form!($($form)?))?
                        ))?);
                    })+
                    $(if index >= EXTENSION_BASE {
                        let open = $crate::Unknown::decode(decoder, index)?;
                        $(if open.index == $index && let Ok(value) = $crate::codec::decode(&open.octets) {
                            return Ok(Self::$addition(value));
                        })*
                        return Ok(Self::$unknown(open));
                    })?
                    Err(D::Error::no_valid_choice($type_name, decoder.codec()))
                }
            }

            asn_type! {
                [] $type, Tag::EOC,
                |decoder| {
                    ENVELOPE.decode(decoder)?;
                    decoder.decode_choice(&CONSTRAINTS.0)
                },
                |this, encoder| {
                    let tag = context(match this {
                        $(Self::$variant { .. } => Index::$variant as usize,)+
                        $(
                            $(Self::$addition(_) => EXTENSION_BASE + $index,)*
                            Self::$unknown(open) => EXTENSION_BASE + usize::from(open.index),
                        )?
                    });
                    let alternative = |encoder: &mut E| {
                        match this {
                            $(Self::$variant $((bind!(value, $variant_type)))? => {
                                $(<$variant_type>::encode_as(value, encoder, tag, form!($($form)?))?;)?
                            })+
                            $(
                                $(Self::$addition(value) => value.encode_as(encoder, tag, Form::Plain)?,)*
                                Self::$unknown(open) => open.encode(encoder)?,
                            )?
                        }
                        Ok(tag)
                    };
                    ENVELOPE.encode(encoder)?;
                    encoder.encode_choice::<Self>(&CONSTRAINTS.0, tag, alternative, Identifier::EMPTY)?;
                    Ok(())
                },
            }

            impl Value for $type {
                fn json(&self, _: Form) -> Option<serde_json::Value> {
                    let (name, value) = match self {
                        $(Self::$variant $((bind!(value, $variant_type)))? => {
                            ($name, None $(.or(<$variant_type>::json(value, form!($($form)?))))?)
                        })+
                        $(
                            $(Self::$addition(value) => ($addition_name, value.json(Form::Plain)),)*
                            Self::$unknown(open) => ("unknown", Some(open.json())),
                        )?
                    };
                    Some(ENVELOPE.json($crate::notation::object(name, value.unwrap_or_default())))
                }
            }
        };
    )*};
}
pub(crate) use choice;

/// Defines a generic CHOICE between NULL and a value, whose index is the one bit `$value_bit`.
macro_rules! value_or_null {
    ($type:ident, $value:ident $value_name:literal, $null:ident $null_name:literal, $value_bit:literal) => {
        #[doc = concat!("A CHOICE of `", $value_name, "` and `", $null_name, "`.")]
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub enum $type<T> {
            #[doc = concat!("`", $null_name, "`.")]
            #[default]
            $null,
            #[doc = concat!("`", $value_name, "`.")]
            $value(T),
        }

        impl<T> $type<T> {
            #[doc = concat!("The contents of `", $value_name, "`.")]
            pub fn value(&self) -> Option<&T> {
                match self {
                    Self::$value(value) => Some(value),
                    Self::$null => None,
                }
            }
        }

        asn_type! {
            [T: Decode + Encode] $type<T>, Tag::EOC,
            |decoder| Ok(if bool::decode(decoder)? == $value_bit { Self::$value(T::decode(decoder)?) } else { Self::$null }),
            |this, encoder| {
                (this.value().is_some() == $value_bit).encode(encoder)?;
                this.value().map_or(Ok(()), |value| value.encode(encoder))
            },
        }

        impl<T: Value> Value for $type<T> {
            fn json(&self, form: Form) -> Option<serde_json::Value> {
                Some(match self {
                    Self::$value(value) => object($value_name, value.json(form)?),
                    Self::$null => object($null_name, serde_json::Value::Null),
                })
            }
        }
    };
}
value_or_null!(SetupRelease, Setup "setup", Release "release", true);
value_or_null!(ExplicitOrDefault, Explicit "explicitValue", Default "defaultValue", false);
