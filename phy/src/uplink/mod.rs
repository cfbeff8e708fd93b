//! The uplink channels and signals (TS 36.211 5) and their procedures (TS 36.213).
//!
//! A terminal's MAC fills a [`Transmission`] for each subframe. A cell's MAC says what is
//! [`Expected`], and reads what was [`Received`]. Both describe the subframe by the same
//! [`Resources`].

mod bundle;
mod config;
mod cqi;
mod power;
mod prach;
mod pucch;
mod pusch;
mod reception;
mod timing;
mod transmission;

pub use bundle::AckBundle;
pub use config::{
    Config, Dedicated, InvalidConfig, Periodic, PowerConfig, PucchConfig, PuschConfig, SrsConfig,
};
pub use cqi::Cqi;
pub use power::PowerControl;
pub use prach::{PRACH_BLOCKS, PrachConfig, PrachOccasion};
pub use pusch::{Pusch, ResponseGrant};
pub use reception::{Detection, Expected, Quality, Received, Reception};
pub use timing::Timing;
pub use transmission::{Preamble, Resources, Transmission};
