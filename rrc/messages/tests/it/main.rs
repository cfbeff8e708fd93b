//! The messages against the encodings of other codecs.

mod samples;
