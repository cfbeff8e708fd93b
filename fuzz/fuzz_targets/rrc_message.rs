//! Every RRC channel: what decodes must encode to a message equal to itself.
#![no_main]

use btrunc_rrc::messages::Channel;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [choice, bytes @ ..] = data else { return };
    let channel = btrunc_fuzz::pick(*choice, Channel::ALL);
    if let Ok(decoded) = channel.decode(bytes) {
        assert_eq!(channel.decode(&decoded.encoded).unwrap().value, decoded.value);
    }
});
