//! SEQUENCE (X.691 19).

use rasn::de::Error as _;
use rasn::types::fields::{Field, Fields};
use rasn::types::{Identifier, TagTree};
use rasn::{Decoder, Encoder};
use serde_json::{Map, Value as Json};

use super::{Form, OpenType, Value, context};

/// Every SEQUENCE declares this many root members to `rasn`, whose codec is compiled once for each
/// count. The surplus are mandatory and never visited, so they take no bits.
pub(crate) const MAX_MEMBERS: usize = 14;

/// The descriptions of `list`, each a name, whether its type is an `Option`, and its form.
pub(crate) const fn members<const N: usize>(first: usize, list: &[(&'static str, bool, Form)]) -> Fields<N> {
    assert!(list.len() <= N);
    let mut fields = [Field::new_required(0, context(0), TagTree::Leaf(context(0)), ""); N];
    let mut index = 0;
    while index < list.len() {
        let (name, optional, form) = list[index];
        let tag = context(first + index);
        fields[index] = if optional || matches!(form, Form::Flag(_)) {
            Field::new_optional(index, tag, TagTree::Leaf(tag), name)
        } else {
            Field::new_required(index, tag, TagTree::Leaf(tag), name)
        };
        index += 1;
    }
    Fields::from_static(fields)
}

/// Adds a member, if present. The members of an extension group, which has no name, are merged in.
pub(crate) fn add_member(object: &mut Map<String, Json>, name: &str, member: Option<Json>) {
    match member {
        Some(Json::Object(group)) if name.is_empty() => object.extend(group),
        Some(member) => drop(object.insert(name.to_owned(), member)),
        None => {}
    }
}

/// Walks the members of a SEQUENCE in order, counting their automatic tags.
#[derive(Default)]
pub(crate) struct Cursor(usize);

impl Cursor {
    fn next_tag(&mut self) -> rasn::types::Tag {
        self.0 += 1;
        context(self.0 - 1)
    }

    pub(crate) fn decode<T: Value, D: Decoder>(
        &mut self,
        decoder: &mut D,
        name: &'static str,
        form: Form,
    ) -> Result<T, D::Error> {
        match T::decode_as(decoder, self.next_tag(), form) {
            Ok(value) => Ok(value),
            Err(error) => Err(D::Error::field_error(name, error.into(), decoder.codec())),
        }
    }

    /// An addition that cannot be read is skipped, as one of a later release is.
    pub(crate) fn decode_addition<T: Value, D: Decoder>(
        &mut self,
        decoder: &mut D,
    ) -> Result<Option<T>, D::Error> {
        let open: Option<OpenType> = decoder.decode_extension_addition_with_tag(self.next_tag())?;
        Ok(open.and_then(|open| crate::codec::decode(&open.0).ok()))
    }

    pub(crate) fn encode<'b, T: Value, E: Encoder<'b>>(
        &mut self,
        encoder: &mut E,
        value: &T,
        form: Form,
    ) -> Result<(), E::Error> {
        value.encode_as(encoder, self.next_tag(), form)
    }

    pub(crate) fn encode_addition<'b, T: Value, E: Encoder<'b>>(
        &mut self,
        encoder: &mut E,
        value: &Option<T>,
    ) -> Result<(), E::Error> {
        let constraints = Form::Plain.constraints();
        encoder.encode_extension_addition(self.next_tag(), &constraints, value, Identifier::EMPTY).map(drop)
    }
}

/// Defines SEQUENCE types. `in ENVELOPE` puts a message's `criticalExtensions` around one.
macro_rules! sequence {
    ($(
        $(#[$doc:meta])*
        $type:ident $type_name:literal $(in $envelope:expr =>)? {
            $($(#[$member_doc:meta])* $member:ident $name:literal: $member_type:ty $(= $form:expr)?,)*
            $(... $($addition:ident $addition_name:literal: $addition_type:ty,)*)?
        }
    )*) => {$(
        #[doc = concat!("`", $type_name, "`.")]
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct $type {
            $(
                #[doc = concat!("`", $name, "`" $(, ": `", stringify!($form), "`")?, ".")]
                $(#[$member_doc])*
                pub $member: $member_type,
            )*
            $($(
                #[doc = concat!("An extension addition. ", $addition_name)]
                pub $addition: $addition_type,
            )*)?
        }

        #[allow(unused_imports, unused_mut, unused_variables, reason = "a SEQUENCE may have no members")]
        const _: () = {
            use rasn::types::fields::Fields;
            use rasn::types::{Constructed, Identifier, Tag};
            use $crate::notation::{Cursor, Form, MAX_MEMBERS, Value};
            use $crate::notation::{add_member, asn_type, form, members};

            type Member = (&'static str, bool, Form);
            const ROOT: &[Member] = &[$(($name, <$member_type>::OPTIONAL, form!($($form)?))),*];
            const EXTENSION: &[&[Member]] = &[$(&[$(($addition_name, true, Form::Plain)),*])?];
            const ADDITIONS: &[Member] = if EXTENSION.is_empty() { &[] } else { EXTENSION[0] };
            const ENVELOPE: $crate::notation::Envelope = $crate::notation::Envelope::or_none(&[$($envelope)?]);

            impl Constructed<MAX_MEMBERS, { ADDITIONS.len() }> for $type {
                const FIELDS: Fields<MAX_MEMBERS> = members(0, ROOT);
                const IS_EXTENSIBLE: bool = !EXTENSION.is_empty();
                const EXTENDED_FIELDS: Option<Fields<{ ADDITIONS.len() }>> = Some(members(ROOT.len(), ADDITIONS));
            }

            asn_type! {
                [] $type, Tag::SEQUENCE,
                |decoder| {
                    ENVELOPE.decode(decoder)?;
                    decoder.decode_sequence(Tag::SEQUENCE, None::<fn() -> Self>, |decoder| {
                        let mut cursor = Cursor::default();
                        Ok(Self {
                            $($member: cursor.decode(decoder, $name, form!($($form)?))?,)*
                            $($($addition: cursor.decode_addition(decoder)?,)*)?
                        })
                    })
                },
                |this, encoder| {
                    ENVELOPE.encode(encoder)?;
                    encoder.encode_sequence::<MAX_MEMBERS, { ADDITIONS.len() }, Self, _>(
                        Tag::SEQUENCE,
                        |encoder| {
                            let mut cursor = Cursor::default();
                            $(cursor.encode(encoder, &this.$member, form!($($form)?))?;)*
                            $($(cursor.encode_addition(encoder, &this.$addition)?;)*)?
                            Ok(())
                        },
                        Identifier::EMPTY,
                    )?;
                    Ok(())
                },
            }

            impl Value for $type {
                fn json(&self, _: Form) -> Option<serde_json::Value> {
                    let mut object = serde_json::Map::new();
                    $(add_member(&mut object, $name, self.$member.json(form!($($form)?)));)*
                    $($(add_member(&mut object, $addition_name, self.$addition.json(Form::Plain));)*)?
                    Some(ENVELOPE.json(object.into()))
                }
            }
        };
    )*};
}
pub(crate) use sequence;
