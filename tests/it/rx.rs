//! `rx` and `scan` on recordings that this project did not make.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use btrunc_testkit::{has_tool, shared};
use serde_json::Value;

use crate::process::{Ended, Process, command, stdout};

const RX: &str = "rx --all-groups --sdus --json";

fn run(words: &str, file: &Path) -> Ended {
    Process::start(command(words).arg(file)).wait()
}

/// The events without what depends on the host's clock.
fn timeless(mut ended: Ended) -> Vec<Value> {
    for event in ended.events.iter_mut().filter_map(Value::as_object_mut) {
        event.retain(|name, _| !name.ends_with("latency"));
    }
    ended.events
}

#[test]
fn every_shared_recording_gives_its_expected_events() {
    let Some(check) = shared("tools/check") else { return };
    let output = Command::new("python3").arg(check).arg(env!("CARGO_BIN_EXE_btrunc")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

#[test]
fn the_events_are_the_same_on_one_core_and_on_any_number_of_threads() {
    let Some(file) = shared("recordings/calls-10mhz-4port") else { return };
    let mut one_core = Command::new("taskset");
    one_core.args(["-c", "0", env!("CARGO_BIN_EXE_btrunc")]).args(RX.split(' ')).arg(&file);
    let expected = timeless(Process::start(&mut one_core).wait().succeeded());
    assert!(expected.len() > 25);
    for threads in 2..=4 {
        assert_eq!(timeless(run(&format!("{RX} --threads {threads}"), &file).succeeded()), expected);
    }
}

#[test]
fn a_call_survives_resampling_by_another_program() {
    let Some(file) = shared("recordings/call-5mhz-sps.sigmf-data") else { return };
    if !has_tool("sox", &["--version"]) {
        return;
    }
    let packets = run(RX, &file).succeeded().packets();
    let folder = tempfile::tempdir().unwrap();
    let converted = folder.path().join("call.cf32");
    for khz in [5000, 5760, 10_000] {
        // To sox the samples are stereo sound at a hundredth of their rate.
        let mut sox = Command::new("sox");
        sox.args("-v 0.5 -t s8 -c 2 -r 76800".split(' ')).arg(&file).args(["-t", "f32"]).arg(&converted);
        stdout(sox.args(["rate", "-m", &format!("{khz}0")]));
        assert_eq!(
            run(&format!("{RX} --rate {khz}k"), &converted).succeeded().packets(),
            packets,
            "{khz} ksps"
        );
    }
}

#[test]
fn a_recording_narrower_than_its_cell_says_so_and_succeeds() {
    let Some(file) = shared("off-air/tdd-centre-mistuned.cu8") else { return };
    let ended = run("rx --json --rate 1.92M", &file).succeeded();
    assert_eq!((ended.named("cell").len(), ended.events.len()), (1, 2));
    assert!(ended.stderr.contains("20 MHz wide") && ended.stderr.contains("18.015 Msps"), "{}", ended.stderr);
}

#[test]
fn a_wrong_rate_a_wrong_cell_and_noise_are_named() {
    let Some(file) = shared("off-air/fdd-20mhz-band3.ci8") else { return };
    run("rx --json --rate 20M", &file).failed(1, &["pass --rate 19.2M"]);
    run("scan --json --rate 15.36M", &file).failed(1, &["pass --rate 19.2M"]);
    run("rx --json --rate 19.2M --pci 7", &file).failed(1, &["only cell 7"]);
    run("rx --json --rate 19.2M --offset 10M", &file).failed(2, &["offset of 10 MHz"]);

    let noise = tempfile::Builder::new().suffix(".cf32").tempfile().unwrap();
    let mut samples = vec![btrunc_phy::C32::ZERO; 100_000];
    btrunc_phy::sim::Noise::new(1).add(&mut samples, 0.01);
    let bytes = samples.iter().flat_map(|sample| [sample.re, sample.im]).flat_map(f32::to_le_bytes);
    fs::write(&noise, bytes.collect::<Vec<u8>>()).unwrap();
    run("rx --json --rate 1.92M", noise.path()).failed(1, &["no cell", "noise"]);
}

#[test]
fn the_log_tells_the_call_and_a_closed_pipe_is_no_error() {
    let Some(file) = shared("recordings/call-1m4-late-entry") else { return };
    let log = stdout(command("rx --group 13800000001").arg(&file));
    for words in
        ["cell 17: TDD, 1.4 MHz", "EMERGENCY call starts", "released, after 134 packets", "clock -12.0 ppm"]
    {
        assert!(log.contains(words), "{words}: {log}");
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = command(RX).arg(&file).stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn memory_is_bounded_and_flat_over_ten_times_the_recording() {
    let Some(file) = shared("recordings/video-20mhz.sigmf-data") else { return };
    let samples = fs::read(file).unwrap();
    let mut rx = command("rx - --format ci8 --rate 30.72M --all-groups --json");
    let mut child = rx.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    // Each repeat breaks the timing, so the cell is also lost and searched for each time.
    let peaks_kb: Vec<u64> = (0..10)
        .map(|_| {
            input.write_all(&samples).unwrap();
            let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
            let line = status.lines().find(|line| line.starts_with("VmHWM:")).unwrap();
            line.split_whitespace().nth(1).unwrap().parse().unwrap()
        })
        .collect();
    drop(input);
    let output = child.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).matches("\"event\":\"cell\"").count() >= 5);
    assert!(peaks_kb[9] < 150_000 && peaks_kb[9] < peaks_kb[2] + 4000, "{peaks_kb:?}");
}
