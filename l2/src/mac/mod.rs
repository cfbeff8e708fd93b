//! MAC PDUs and the terminal's MAC entity (TS 36.321, YD/T 2741 9).
