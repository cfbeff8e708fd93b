//! `demo`, `cell`, `--audio` and `--forward`.

use std::fs;
use std::io::Write;
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use btrunc_rt::media::Clip;
use btrunc_testkit::radio::zmq_pair;
use btrunc_testkit::{has_tool, shared};
use serde_json::Value;

use crate::process::{self, Guard, Process};

/// Ten frames of speech on a narrow cell.
const SHORT_CALL: &str = "version = 1
cell = { bandwidth_mhz = 1.4, ports = 4, first_frame = 6 }
channel = { snr_db = 25, carrier_error_hz = -7000 }
group = { id = 46001234567, mcs = 15, packing = 'bandwidth-efficient' }
step = { at_ms = 100, call = 46001234567, for_ms = 200 }
";

fn command(folder: &Path, line: &str) -> Command {
    let mut command = process::command(line);
    command.current_dir(folder);
    command
}

fn stdout(folder: &Path, line: &str) -> String {
    let output = command(folder, line).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn events(folder: &Path, line: &str) -> Vec<Value> {
    Process::start(&mut command(folder, line)).wait().succeeded().events
}

fn assert_refused(folder: &Path, line: &str, words: &str) {
    Process::start(&mut command(folder, line)).wait().failed(2, &[words]);
}

fn folder_with(scenario: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("lab.toml"), scenario).unwrap();
    folder
}

/// The length of a sound file, as sox decodes it.
fn seconds(path: &Path) -> f64 {
    let sox = Command::new("sox").arg(path).args(["-t", "s16", "-r", "8000", "-"]).output().unwrap();
    assert!(sox.status.success(), "{}", String::from_utf8_lossy(&sox.stderr));
    sox.stdout.len() as f64 / 16_000.0
}

#[test]
fn the_demo_delivers_the_sentence_and_a_second_run_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let summary = events(folder.path(), "demo --json").pop().unwrap();
    let [first, late] = &summary["calls"].as_array().unwrap()[..] else { panic!("{summary}") };
    assert!(first["setup_ms"].as_f64().unwrap() < 60.0 && late["late_entry_ms"].as_f64().unwrap() < 100.0);
    assert_eq!((&summary["event"], &first["sdus"]), (&"summary".into(), &145.into()));

    let path = folder.path().join(summary["audio"][0].as_str().unwrap());
    let heard = fs::read(&path).unwrap();
    let samples =
        |file: &[u8]| Vec::from_iter(hound::WavReader::new(file).unwrap().into_samples::<i32>().flatten());
    let (spoken, arrived) = (samples(Clip::SAMPLE_WAV), samples(&heard));
    assert_eq!(spoken.len(), arrived.len());
    assert!(
        spoken.iter().zip(arrived).all(|(a, b)| (a - b).abs() <= 8 + a.abs() / 31),
        "more than A-law's error"
    );

    let story = stdout(folder.path(), "demo --duration 0.4");
    assert!(story.contains("first packet") && story.contains("alice-46001234567-2.wav"), "{story}");
    assert!(fs::read(path).unwrap() == heard);
}

#[test]
fn a_built_in_scenario_can_be_listed_printed_and_played_from_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert_eq!(stdout(folder, "demo --list").lines().count(), btrunc_rt::scenario::BUILT_IN.len());
    fs::write(folder.join("mine.toml"), stdout(folder, "demo preemption --print")).unwrap();
    let line = "demo mine.toml --json --sdus --no-audio --duration 0.4 --group";
    let sdus = |group| {
        events(folder, &format!("{line} {group}")).iter().filter(|event| event["event"] == "sdu").count()
    };
    assert!(sdus("46001000001") >= 6 && sdus("46001000999") == 0);
    assert!(!folder.join("btrunc-demo").exists());
}

#[test]
fn mistakes_are_refused_with_their_cause() {
    let folder = folder_with(&SHORT_CALL.replace("1.4", "2"));
    let folder = folder.path();
    assert_refused(folder, "demo lab.toml", "lab.toml, line 2: bandwidth_mhz: 2 is not one of 1.4, 3,");
    assert_refused(folder, "demo late", "nor one of the built-in scenarios: group-call, late-entry");
    assert_refused(folder, "demo --terminal eve", "it has alice, bob");
    assert_refused(folder, "demo --audio lab.toml", "--audio needs a folder");
    assert_refused(folder, "demo --forward 5004", "udp://127.0.0.1:5004");
    assert_refused(folder, "cell video --out a --rate 7.68M", "from 19.2 Msps to 30.72");
    fs::write(folder.join("lab.toml"), "version = 1").unwrap();
    assert_refused(folder, "cell lab.toml --out a", "never ends");
    assert_refused(folder, "demo lab.toml --report lab.toml --force", "is an input");
    assert_eq!(fs::read_dir(folder).unwrap().count(), 1);
}

#[test]
fn a_real_radio_sends_only_test_warnings_in_a_test_network() {
    for (plmn, id, words) in [("001-01", 4370, "4370"), ("460-00", 4381, "460-00")] {
        let folder = folder_with(&format!(
            "version = 1\ncell.plmn = '{plmn}'\nstep = {{ at_ms = 0, warn = {id}, text = 'x' }}"
        ));
        assert_refused(folder.path(), "cell lab.toml --radio driver=absent --freq 1457M --transmit", words);
        stdout(folder.path(), "cell lab.toml --out any --duration 0.01");
    }
}

#[test]
fn a_recording_of_the_cell_is_valid_sigmf_and_gives_back_the_speech() {
    let folder = folder_with(SHORT_CALL);
    let folder = folder.path();
    for (index, flags) in (1..).zip(["--freq 1457M", "--air --format ci8 --rate 3.84M --force"]) {
        stdout(folder, &format!("cell lab.toml --out call.sigmf-meta {flags}"));
        let cell = events(folder, "rx call.sigmf-meta --all-groups --json --audio speech").remove(0);
        assert!((cell["cfo_hz"].as_f64().unwrap() + [0.0, 7000.0][index - 1]).abs() < 100.0, "{cell}");
        assert_eq!(
            fs::read(folder.join(format!("speech/46001234567-{index}.amr"))).unwrap(),
            Clip::SAMPLE_AMR[..6 + 32 * 10]
        );
        if has_tool("sigmf_validate", &["--help"]) {
            assert!(
                Command::new("sigmf_validate")
                    .arg(folder.join("call.sigmf-meta"))
                    .status()
                    .unwrap()
                    .success()
            );
        }
    }
    assert_refused(folder, "cell lab.toml --out call.sigmf-meta", "--force");
}

#[test]
fn a_recording_is_completed_though_nobody_reads_the_log() {
    let folder = folder_with(SHORT_CALL);
    let (reader, log) = std::io::pipe().unwrap();
    drop(reader);
    assert!(
        command(folder.path(), "cell lab.toml --out call --duration 0.2")
            .stdout(log)
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(fs::metadata(folder.path().join("call.sigmf-data")).unwrap().len(), 200 * 1920 * 8);
}

#[test]
fn a_terminal_in_another_process_gets_the_floor_and_is_relayed_to_the_group() {
    let folder = folder_with(
        "version = 1
         cell.bandwidth_mhz = 3
         group = { id = 46001234567 }
         terminal = { name = 'a' }
         step = { at_ms = 0, talk = 'a', group = 46001234567, for_ms = 3600000 }",
    );
    let (cell, terminal) = zmq_pair();
    let _cell = Process::start(command(folder.path(), "cell lab.toml --json --rate 3.84M --radio").arg(cell));
    let (console, mut keyboard) = std::io::pipe().unwrap();
    let mut command =
        process::command("terminal --imsi 001010000000009 --all-groups --sdus --json --rate 3.84M --radio");
    let terminal = Process::start(command.arg(terminal).stdin(console)).until("trunking");
    writeln!(keyboard, "nas 00").unwrap();
    let terminal = terminal.until("drb_setup").until("drb_setup");
    writeln!(keyboard, "sdu 17 c0ffee").unwrap();
    assert_eq!(terminal.until("sdu").signal("TERM").succeeded().packets(), ["c0ffee"]);
}

#[test]
fn rtp_is_forwarded_to_a_player() {
    let player = UdpSocket::bind("127.0.0.1:0").unwrap();
    player.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let folder = folder_with(SHORT_CALL);
    stdout(folder.path(), &format!("demo lab.toml --forward udp://{}", player.local_addr().unwrap()));
    for sequence in 0..10 {
        let mut packet = [0; 100];
        assert_eq!((player.recv(&mut packet).unwrap(), packet[0], packet[3]), (12 + 32, 0x80, sequence));
    }
}

#[test]
fn the_speech_of_a_recording_made_elsewhere_plays() {
    let Some(recording) = shared("recordings/call-1m4-late-entry.sigmf-meta") else { return };
    if has_tool("sox", &["--version"]) {
        let folder = tempfile::tempdir().unwrap();
        assert!(
            command(folder.path(), "rx --group 13800000001 --audio .")
                .arg(recording)
                .output()
                .unwrap()
                .status
                .success()
        );
        assert_eq!(seconds(&folder.path().join("13800000001-1.amr")), 2.68);
    }
}

#[test]
fn speech_files_open_after_a_kill() {
    for (speech, extension) in [("builtin:wav", "wav"), ("builtin:amr", "amr")] {
        let scenario =
            SHORT_CALL.replace("mcs = 15", &format!("mcs = 20, speech = '{speech}'")).replace("200", "900");
        let folder = folder_with(&scenario);
        stdout(folder.path(), "cell lab.toml --out call --duration 0.9");
        let mut rx = command(folder.path(), "rx - --format cf32 --rate 1.92M --all-groups --audio .");
        let rx = Guard(rx.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap());
        rx.0.stdin
            .as_ref()
            .unwrap()
            .write_all(&fs::read(folder.path().join("call.sigmf-data")).unwrap())
            .unwrap();
        let path = folder.path().join(format!("46001234567-1.{extension}"));
        let enough = if extension == "wav" { 4000 } else { 400 };
        for _ in (0..3000).take_while(|_| !fs::metadata(&path).is_ok_and(|file| file.len() > enough)) {
            std::thread::sleep(Duration::from_millis(10));
        }
        drop(rx);
        assert!(!has_tool("sox", &["--version"]) || seconds(&path) >= 0.2);
    }
}
