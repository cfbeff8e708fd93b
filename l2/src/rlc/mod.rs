//! Radio link control (TS 36.322, YD/T 2741 10).
