//! What `btrunc terminal` refuses before it touches a radio, and its benchmark.

use crate::process::{Ended, Process, command};

/// A run with a driver that does not exist.
fn run(args: &[&str]) -> Ended {
    Process::start(command("terminal --json --radio driver=absent --freq 1457M").args(args)).wait()
}

#[test]
fn a_real_radio_needs_the_transmit_flag() {
    run(&["--imsi", "001010000000001"]).failed(2, &["--transmit"]);
}

#[test]
fn a_faulty_key_file_is_named_but_not_quoted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("card.usim");
    std::fs::write(&path, "imsi = 001010000000001\nk = 5ec2e75ec2e7\nopc = 5ec2e7\n").unwrap();
    let ended = run(&["--usim", path.to_str().unwrap()]).failed(2, &["card.usim", "`k`"]);
    assert!(ended.events.is_empty() && !ended.stderr.contains("5ec2e7"));
}

#[test]
fn a_terminal_needs_one_identity() {
    run(&[]).failed(2, &["--usim"]);
    run(&["--imsi", "12x"]).failed(2, &["6 to 15 digits"]);
}

#[test]
fn the_benchmark_times_a_terminal_that_is_really_connected() {
    let ended =
        Process::start(&mut command("bench uplink --json --case voice-tdd --millis 1")).wait().succeeded();
    let [record] = &ended.events[..] else { panic!("{ended:?}") };
    assert!(record["case"] == "voice-tdd" && record["answers"].as_u64() > Some(0), "{record}");
}
