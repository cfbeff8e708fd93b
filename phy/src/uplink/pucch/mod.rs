//! The physical uplink control channel (TS 36.211 5.4; TS 36.212 5.2.3).

mod detector;
mod resource;
mod signal;

pub(super) use detector::detect;
pub(super) use resource::{Format, Pucch};
pub(super) use signal::Layout;
