//! The downlink channels and signals (TS 36.211 6).
