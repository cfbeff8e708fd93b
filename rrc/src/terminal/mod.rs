//! The terminal's RRC (TS 36.331 5, TS 36.304, YD/T 2741 12 and 13).
