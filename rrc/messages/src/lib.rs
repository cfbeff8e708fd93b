//! RRC messages in unaligned PER (TS 36.331 6, YD/T 2741 12.5, TS 25.331 11).
