//! A compact notation for ASN.1 types, which expands to plain Rust types with `rasn`'s traits.
//!
//! Each member is written as its Rust name, its ASN.1 name, its Rust type and, after `=`, its
//! [`Form`]; `...` is the extension marker. `rasn`'s own derives know nothing of our JSON, and fail
//! on a CHOICE alternative of a later release.

mod choice;
mod enumerated;
mod envelope;
mod sequence;
mod value;

pub use choice::{ExplicitOrDefault, SetupRelease, Unknown};
pub use envelope::Transaction;
pub use value::{Int, Unsupported};

pub(crate) use choice::{EXTENSION_BASE, EXTENSION_TAGS, ROOT_TAGS};
pub(crate) use choice::{alternatives, bind, choice, first};
pub(crate) use enumerated::{enumerated, name_of, number_in};
pub(crate) use envelope::{Envelope, object};
pub(crate) use sequence::{Cursor, MAX_MEMBERS, add_member, members, sequence};
pub(crate) use value::{Form, OpenType, Value, asn_type, bits, context, flag, form, int, size};
