//! The channel simulator (TS 36.101 annex B).
