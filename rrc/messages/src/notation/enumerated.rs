//! ENUMERATED (X.691 14).

/// The ASN.1 name of a variant: `DBMinus4dot77` is `dB-4dot77`. A `written` name overrides the rule.
pub(crate) fn name_of(variant: &str, written: &[&str]) -> String {
    match written {
        [name] => (*name).to_owned(),
        _ => variant[..1].to_ascii_lowercase() + &variant[1..].replace("Minus", "-"),
    }
}

/// The whole number in a variant's name.
pub(crate) fn number_in(variant: &str) -> Option<i32> {
    if variant.starts_with("Spare") || variant.to_ascii_lowercase().contains("dot") {
        return None;
    }
    let (prefix, rest) = variant.split_at(variant.find(|c: char| c.is_ascii_digit())?);
    let number: i32 = rest.trim_end_matches(|c: char| !c.is_ascii_digit()).parse().ok()?;
    Some(if prefix.ends_with("Minus") { -number } else { number })
}

/// Defines ENUMERATED types. The last variant after `...` also stands for every later value.
macro_rules! enumerated {
    ($(
        $(#[$doc:meta])*
        $type:ident $type_name:literal {
            $($variant:ident $(= $name:literal)?)+ $(... $($addition:ident)+)?
        }
    )*) => {$(
        #[doc = concat!("`", $type_name, "`.")]
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(missing_docs, reason = "each variant is the standard's name")]
        pub enum $type { $($variant,)+ $($($addition,)+)? }

        const _: () = {
            use rasn::types::{Enumerated, Identifier, Tag};
            use $crate::notation::{Form, Value, asn_type, name_of, number_in};

            const ROOT: &[$type] = &[$($type::$variant),+];
            const EXTENSION: &[&[$type]] = &[$(&[$($type::$addition),+])?];
            const VARIANTS: &[&str] = &[$(stringify!($variant),)+ $($(stringify!($addition),)+)?];
            const WRITTEN: &[&[&str]] = &[$(&[$($name)?]),+];

            impl $type {
                /// The number in the value's name, if it has one: 35 for `ms35`, -3 for `dB-3`.
                #[inline]
                pub fn number(self) -> Option<i32> {
                    number_in(VARIANTS[self as usize])
                }

                /// The value with `number` in its name.
                #[inline]
                pub fn from_number(number: i32) -> Option<Self> {
                    ROOT.iter().copied().find(|value| value.number() == Some(number))
                }

                /// The value at `index` before any extension marker; `as usize` is the inverse.
                #[inline]
                pub fn from_index(index: usize) -> Option<Self> {
                    ROOT.get(index).copied()
                }
            }

            impl Default for $type {
                fn default() -> Self {
                    ROOT[0]
                }
            }

            impl std::fmt::Display for $type {
                fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                    let index = *self as usize;
                    f.pad(&name_of(VARIANTS[index], WRITTEN.get(index).copied().unwrap_or_default()))
                }
            }

            impl Enumerated for $type {
                const VARIANTS: &'static [Self] = ROOT;
                const EXTENDED_VARIANTS: Option<&'static [Self]> = EXTENSION.first().copied();
                const DISCRIMINANTS: &'static [(Self, isize)] = &[$((Self::$variant, Self::$variant as isize)),+];
                const EXTENDED_DISCRIMINANTS: Option<&'static [(Self, isize)]> = None;
                const IDENTIFIERS: &'static [&'static str] = VARIANTS;

                fn is_extended_variant(&self) -> bool {
                    *self as usize >= ROOT.len()
                }

                fn enumeration_index(&self) -> usize {
                    (*self as usize).checked_sub(ROOT.len()).unwrap_or(*self as usize)
                }

                fn from_extended_enumeration_index(index: usize) -> Option<Self> {
                    let additions = EXTENSION.first()?;
                    Some(additions[index.min(additions.len() - 1)])
                }
            }

            asn_type! {
                [] $type, Tag::ENUMERATED,
                |decoder| decoder.decode_enumerated(Tag::ENUMERATED),
                |this, encoder| {
                    encoder.encode_enumerated(Tag::ENUMERATED, this, Identifier::EMPTY)?;
                    Ok(())
                },
            }

            impl Value for $type {
                fn json(&self, _: Form) -> Option<serde_json::Value> {
                    Some(self.to_string().into())
                }
            }
        };
    )*};
}
pub(crate) use enumerated;
