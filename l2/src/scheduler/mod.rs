//! The cell's MAC scheduler (TS 36.321, YD/T 2741 9.7.3).
