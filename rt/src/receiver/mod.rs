//! The listening terminal: samples to events.
