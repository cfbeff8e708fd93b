//! The terminal that may connect and talk.
