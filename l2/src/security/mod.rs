//! Ciphering, integrity and key derivation (TS 33.401).
