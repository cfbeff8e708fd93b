//! What holds for every command: the common flags, outputs that are refused or fail, and signals.

use std::io::{self, Write};
use std::process::Stdio;

use crate::process::{Folder, Guard, Process, SHORT_CALL, call, eventually};

/// A folder with the recording of `SHORT_CALL` as `call`.
fn recorded() -> Folder {
    let folder = Folder::with(SHORT_CALL);
    folder.stdout("cell lab.toml --out call");
    folder
}

#[test]
fn one_set_of_common_flags_suits_every_command_that_receives_or_sends() {
    let folder = recorded();
    let common = "--json --sdus --group 46001234567 --all-groups --max-calls 2 --audio . --seed 5 --json";
    for (number, words) in
        ["demo lab.toml", "rx call", "scan call", "cell lab.toml --out sent"].iter().enumerate()
    {
        let run =
            folder.run(&format!("{words} {common} --pcap {number}.pcap --report {number}.html")).succeeded();
        assert_eq!((run.named("cell").len(), &run.summary()["cells"]), (1, &1.into()), "{words}");
        assert!(folder.size(&format!("{number}.pcap")) > 24, "{words}: only the header");
        assert!(
            String::from_utf8_lossy(&folder.read(&format!("{number}.html"))).contains("cell 1: TDD"),
            "{words}"
        );
    }
    folder.run("decode bcch-bch 6c0800 --json --seed 5").succeeded();
    folder.run("bench demod --seed 5 --case none").failed(2, &["--case"]);
}

#[test]
fn the_seed_decides_the_air_wherever_it_is_given() {
    let folder = Folder::with(SHORT_CALL);
    let air = |before: &str, after: &str| {
        folder.stdout(&format!("{before} cell lab.toml --out air --air --force --duration 0.002 {after}"));
        folder.read("air.sigmf-data")
    };
    assert!(air("--seed 5", "") == air("", "--seed 5") && air("", "--seed 5") != air("", ""));
}

#[test]
fn a_refused_command_creates_and_empties_no_file() {
    let folder = recorded();
    folder.write("old", "mine");
    let before = folder.file_count();
    for (words, cause) in [
        ("rx call --record new --report new.html --pcap old", "old exists"),
        ("scan call --record new --report new.html --pcap old", "old exists"),
        ("demo lab.toml --report new.html --pcap old", "old exists"),
        ("cell lab.toml --out new --report old", "old exists"),
        ("rx call --force --report old --offset 10M", "offset"),
        ("rx call --force --report old --tui", "needs a terminal"),
        ("rx call --force --report old --record call", "is an input"),
    ] {
        folder.run(words).failed(2, &[cause]);
        assert_eq!((folder.file_count(), &folder.read("old")[..]), (before, &b"mine"[..]), "{words}");
    }
}

#[test]
fn a_scenario_goes_on_when_one_output_fails() {
    let folder = Folder::with(&SHORT_CALL.replace("mcs = 15", "mcs = 20, speech = 'builtin:wav'"));
    let demo = Process::start(&mut folder.on_a_full_disk("demo lab.toml --json")).wait();
    assert_eq!(demo.failed(1, &["cannot write", ".wav"]).summary()["sdus"], 10);

    // The limit spares a device, so the samples are still taken.
    std::os::unix::fs::symlink("/dev/null", folder.path("call.sigmf-data")).unwrap();
    let cell =
        Process::start(&mut folder.on_a_full_disk("cell lab.toml --json --out call --pcap air.pcap")).wait();
    assert_eq!(cell.failed(1, &["cannot write air.pcap"]).summary()["network"][0]["sdus"], 10);
}

#[test]
fn a_warning_that_nobody_reads_is_no_failure() {
    let folder = recorded();
    folder.write("cut.cf32", &folder.read("call.sigmf-data")[..800_003]);
    let words = "rx cut.cf32 --rate 1.92M --json";
    assert!(folder.run(words).succeeded().stderr.contains("warning"));
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    assert!(folder.command(words).stdout(Stdio::null()).stderr(writer).status().unwrap().success());
}

#[test]
fn a_hang_up_ends_a_run_as_ctrl_c_does() {
    let folder = Folder::with("version = 1\ncell.bandwidth_mhz = 1.4");
    let mut demo = folder.program("env");
    demo.args(["--default-signal=HUP", env!("CARGO_BIN_EXE_btrunc"), "demo", "lab.toml", "--json"]);
    assert_eq!(Process::start(&mut demo).until("cell").signal("HUP").succeeded().summary()["cells"], 1);
}

#[test]
fn a_run_that_is_stuck_on_its_output_ends_at_a_later_signal() {
    let folder = Folder::new();
    let (_reader, writer) = io::pipe().unwrap();
    let mut filler = writer.try_clone().unwrap();
    // More than a pipe holds. It ends when the reader is dropped.
    std::thread::spawn(move || filler.write_all(&[0; 1 << 21]));
    let mut rx = folder.command("rx --json --all-groups --sdus --pcap air.pcap");
    let mut rx = Guard(rx.arg(&call().samples).stdout(writer).spawn().unwrap());
    assert!(eventually(|| folder.size("air.pcap") > 24), "signals are caught before the first event");
    assert!(eventually(|| {
        rx.signal("TERM");
        rx.0.try_wait().unwrap().is_some()
    }));
}
