//! The modulation mapper and soft demapper (TS 36.211 7.1).
