//! Cells and terminals against each other, under virtual time and without samples.

mod air;
mod group_calls;
mod invariants;
mod system_information;
