//! Speech and video as RTP (RFC 3550, RFC 3551, RFC 4867).
