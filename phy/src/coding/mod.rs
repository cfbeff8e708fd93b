//! Channel coding and scrambling (TS 36.212 5.1, TS 36.211 7.2).
