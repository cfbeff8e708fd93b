//! Enough EPS NAS to attach with a soft USIM (TS 24.301).
