//! OFDM modulation and demodulation (TS 36.211 6.12).
