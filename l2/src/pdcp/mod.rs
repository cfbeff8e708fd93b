//! Packet data convergence (TS 36.323, YD/T 2741 11).
