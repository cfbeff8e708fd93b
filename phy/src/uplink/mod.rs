//! The uplink channels and signals (TS 36.211 5).
