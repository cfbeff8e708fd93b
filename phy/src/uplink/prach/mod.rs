//! The physical random access channel (TS 36.211 5.7).

mod occasion;

pub use occasion::{PRACH_BLOCKS, PrachConfig, PrachOccasion};
