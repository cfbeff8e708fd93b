//! Every RRC channel: what decodes must encode to a message equal to itself.

use btrunc_rrc::messages::Channel;

use super::pick;

/// Runs one input.
pub fn run(data: &[u8]) {
    let [choice, bytes @ ..] = data else { return };
    let channel = pick(*choice, Channel::ALL);
    if let Ok(decoded) = channel.decode(bytes) {
        assert_eq!(channel.decode(&decoded.encoded).unwrap().value, decoded.value);
    }
}
