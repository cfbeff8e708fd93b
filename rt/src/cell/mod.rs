//! The lab cell: a scenario's timeline and traffic to samples.
