//! The messages against the encodings of other codecs, and against hostile bytes.

mod samples;
