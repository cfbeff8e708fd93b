//! Cell search and tracking (TS 36.211 6.11, TS 36.213 4.1).

mod signals;

pub(crate) use signals::{pss, sss};
