//! The terminal and the lab cell put together: stages, pinned threads, queues and latency.

pub mod cell;
pub mod lab;
pub mod latency;
pub mod media;
pub mod receiver;
pub mod scenario;
pub mod terminal;
mod threads;

pub use threads::check_real_time;
