//! The cell's RRC (TS 36.331 5, YD/T 2741 12).
