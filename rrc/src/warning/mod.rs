//! Public warnings (TS 36.331 5.2.2, TS 23.041, TS 23.038).
