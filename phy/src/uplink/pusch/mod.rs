//! The physical uplink shared channel (TS 36.211 5.3; TS 36.212 5.2.2).

mod grant;

pub use grant::{Pusch, ResponseGrant};
