//! Layer 2 of LTE and B-TrunC: transport blocks to SDUs and back. It owns no thread, clock, socket
//! or file.

pub mod bearer;
pub mod mac;
pub mod pdcp;
pub mod rlc;
pub mod scheduler;
pub mod security;
