//! What `btrunc terminal` refuses, before it touches a radio.

use std::process::Command;

/// The exit status and the diagnostics of a run with a driver that does not exist.
fn refusal(args: &[&str]) -> (Option<i32>, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_btrunc"));
    let output = command
        .args(["terminal", "--radio", "driver=absent", "--freq", "1457M"])
        .args(args)
        .output()
        .unwrap();
    assert!(output.stdout.is_empty());
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_real_radio_needs_the_transmit_flag() {
    let (status, message) = refusal(&["--imsi", "001010000000001"]);
    assert!(status == Some(2) && message.contains("--transmit"), "{message}");
}

#[test]
fn a_faulty_key_file_is_named_but_not_quoted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("card.usim");
    std::fs::write(&path, "imsi = 001010000000001\nk = 5ec2e75ec2e7\nopc = 5ec2e7\n").unwrap();
    let (status, message) = refusal(&["--usim", path.to_str().unwrap()]);
    assert!(status == Some(2) && message.contains("card.usim") && message.contains("`k`"), "{message}");
    assert!(!message.contains("5ec2e7"));
}

#[test]
fn a_terminal_needs_one_identity() {
    for (args, cause) in [(&[][..], "--usim"), (&["--imsi", "12x"], "6 to 15 digits")] {
        let (status, message) = refusal(args);
        assert!(status == Some(2) && message.contains(cause), "{message}");
    }
}
