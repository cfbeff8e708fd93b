//! The downlink's physical channels, both ways (TS 36.211 6, TS 36.212 5.3, TS 36.213 7 and 9,
//! YD/T 2741 6 and 7).

mod allocation;
mod blind_search;
mod combining;
mod crs;
mod dci;
mod dci_bits;
mod decoder;
mod diversity;
mod estimate;
mod grant;
mod indicators;
mod lanes;
mod layout;
mod meter;
mod pbch;
mod pdcch;
mod pdsch;
mod received;
mod reg_map;
mod region;
mod schedule;
mod search_space;
mod tbs_table;
mod transmitter;
mod watch;

pub use allocation::{Allocation, BlockSet, Gap, from_riv, group_size, riv};
pub use dci::{Assignment, Dci, DciFormat, UplinkDci};
pub use dci_bits::compact_step;
pub use decoder::Decoder;
pub use grant::{
    Grant, MAX_MCS, compact_block_bytes, mcs_entry, system_information_rv, transport_block_bytes,
};
pub use layout::pdsch_elements;
pub use meter::{Measurement, Meter};
pub use pbch::{Mib, PbchDecoder};
pub use received::{Block, Outcome, Received};
pub use region::{PhichIndex, cce_count, cfi_range, control_symbols, phich_factor};
pub use schedule::{Pdcch, Pdsch, Phich, Schedule};
pub use search_space::{Aggregation, Candidate, SearchSpace};
pub use transmitter::{ScheduleError, Transmitter};
pub use watch::{Configured, Role, Target, Watch};
