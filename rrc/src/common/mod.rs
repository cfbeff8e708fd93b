//! What the terminal and the cell must understand alike: the meaning of RRC's fields, and our
//! readings of them where the standard leaves them open.

pub(crate) mod bearers;
pub(crate) mod occasions;
pub(crate) mod resources;
pub(crate) mod uplink;

/// The number in an enumerated value's name, or `None` for infinity and for spare values.
pub(crate) fn amount(number: Option<i32>) -> Option<u32> {
    number.and_then(|number| number.try_into().ok())
}
