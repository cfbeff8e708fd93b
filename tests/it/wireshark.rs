//! Captures, as real tshark reads them with no preference set.

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// A working and home folder, so that no preference or plug-in of the user's is read.
struct Bench(TempDir);

impl Bench {
    fn new() -> Option<Self> {
        btrunc_testkit::has_tool("tshark", &["--version"]).then(|| Self(TempDir::new().unwrap()))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("HOME", self.0.path()).env_remove("XDG_CONFIG_HOME");
        command
    }

    fn try_btrunc(&self, args: &[&str]) -> Output {
        self.command(env!("CARGO_BIN_EXE_btrunc")).args(args).output().unwrap()
    }

    fn btrunc(&self, args: &[&str]) -> Output {
        let output = self.try_btrunc(args);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output
    }

    /// The `fields` of each record of air.pcap. The values of one field are apart by `|`.
    fn records<const N: usize>(&self, fields: [&str; N]) -> Vec<[String; N]> {
        let mut tshark = self.command("tshark");
        tshark.args(["-r", "air.pcap", "-T", "fields", "-E", "aggregator=|"]);
        let output = tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let record = |line: &str| line.split('\t').map(str::to_owned).collect::<Vec<_>>().try_into().unwrap();
        String::from_utf8(output.stdout).unwrap().lines().map(record).collect()
    }

    /// Checks that nothing is malformed, and gives the layers and the Info column of each record.
    fn summaries(&self) -> Vec<String> {
        let records = self.records(["frame.protocols", "_ws.col.Info", "_ws.malformed", "_ws.lua.error"]);
        let summary = |[layers, info, malformed, error]: [String; 4]| {
            assert!(
                malformed.is_empty() && error.is_empty() && !info.contains("Malformed"),
                "{layers} {info} {malformed} {error}"
            );
            format!("{layers} {info}")
        };
        records.into_iter().map(summary).collect()
    }
}

fn count(summaries: &[String], words: &str) -> usize {
    summaries.iter().filter(|summary| summary.contains(words)).count()
}

fn assert_has(summaries: &[String], wanted: &[&str]) {
    for words in wanted {
        assert!(count(summaries, words) > 0, "no record has {words:?}");
    }
}

fn recording(name: &str) -> Option<String> {
    Some(btrunc_testkit::shared(&format!("recordings/{name}.sigmf-meta"))?.display().to_string())
}

#[test]
fn a_call_is_read_down_to_its_speech_and_the_installed_plug_in_adds_trunking() {
    let Some((bench, call)) = Bench::new().zip(recording("call-1m4-late-entry")) else { return };
    bench.btrunc(&["rx", &call, "--group", "13800000001", "--pcap", "air.pcap"]);
    let stock = bench.summaries();
    assert_has(&stock, &["MasterInformationBlock", "SystemInformationBlockType1", "SIB2", "Predefined data"]);
    assert_eq!(count(&stock, "ip:udp:rtp:amr"), 134);

    bench.btrunc(&["wireshark", "install"]);
    assert_has(
        &bench.summaries(),
        &["sib32", "TP-RNTI: trunkingPaging 13800000001", "TTCH 12", "groupCallRelease"],
    );
}

#[test]
fn a_plug_in_that_differs_is_replaced_only_by_force() {
    let Some(bench) = Bench::new() else { return };
    std::fs::write(bench.path("btrunc.lua"), "-- mine").unwrap();
    assert_eq!(bench.try_btrunc(&["wireshark", "install", "--dir", "."]).status.code(), Some(2));
    bench.btrunc(&["wireshark", "install", "--dir", ".", "--force"]);
    bench.btrunc(&["wireshark", "install", "--dir", "."]);
    assert_eq!(
        std::fs::read(bench.path("btrunc.lua")).unwrap(),
        bench.btrunc(&["wireshark", "print"]).stdout
    );
}

#[test]
fn a_pipe_gets_the_bytes_that_a_file_does_and_a_full_disk_leaves_whole_records() {
    let Some((bench, alerts)) = Bench::new().zip(recording("alerts-3mhz-fdd")) else { return };
    bench.btrunc(&["rx", &alerts, "--pcap", "whole.pcap"]);
    let piped = bench.btrunc(&["rx", &alerts, "--pcap", "-"]);
    assert_eq!(piped.stdout, std::fs::read(bench.path("whole.pcap")).unwrap());
    assert!(String::from_utf8_lossy(&piped.stderr).contains("CMAS exercise"));

    let limited = r#"trap '' XFSZ; ulimit -f 4; exec "$@""#;
    let args = ["-c", limited, "sh", env!("CARGO_BIN_EXE_btrunc"), "rx", &alerts, "--pcap", "air.pcap"];
    let full = bench.command("sh").args(args).output().unwrap();
    assert_eq!(full.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&full.stderr).contains("cannot write air.pcap"));
    assert!(bench.summaries().len() > 10);
}

#[test]
fn tshark_and_our_terminal_show_the_text_that_our_cell_sent() {
    let Some(bench) = Bench::new() else { return };
    let sentences = [
        ("地震演练：请勿采取行动。", 615),
        ("Δοκιμή του συστήματος. ", 615),
        ("A test [5 €], nothing else. ", 1250),
    ];
    let texts: Vec<String> = sentences
        .into_iter()
        .flat_map(|(sentence, long)| {
            [30, long].map(|length| sentence.chars().cycle().take(length - 1).chain(['!']).collect())
        })
        .collect();
    // Wireshark 4.0 remembers a coding scheme by serial number alone, so each warning has its own.
    let mut scenario = "version = 1\nduration_ms = 1800\ncell.bandwidth_mhz = 3\n".to_owned();
    for (text, id) in texts.iter().zip([4352, 4355, 4370, 4371, 4380, 4381]) {
        scenario += &format!("[[step]]\nat_ms = 200\nwarn = {id}\nserial = {id}\ntext = \"{text}\"\n");
    }
    std::fs::write(bench.path("warnings.toml"), scenario).unwrap();
    bench.btrunc(&[
        "cell",
        "warnings.toml",
        "--out",
        "air.sigmf-meta",
        "--format",
        "ci8",
        "--pcap",
        "air.pcap",
    ]);
    let output = bench.btrunc(&["rx", "air.sigmf-meta", "--json"]);
    let events: Vec<Value> =
        serde_json::Deserializer::from_slice(&output.stdout).into_iter().flatten().collect();

    let shown = bench
        .records(["lte-rrc.warningMessageSegment.nb_pages", "lte-rrc.warningMessageSegment.decoded_page"]);
    for (text, pages) in texts.iter().zip(["1", "15"].into_iter().cycle()) {
        assert_eq!(
            events.iter().filter(|event| event["event"] == "alert" && event["text"] == **text).count(),
            1,
            "{text}"
        );
        assert!(
            shown.iter().any(|[count, shown]| count == pages && shown.replace('|', "") == *text),
            "{text}"
        );
    }
}

#[test]
fn nothing_is_malformed_in_a_ptt_run() {
    let Some(bench) = Bench::new() else { return };
    bench.btrunc(&["demo", "ptt", "--duration", "0.7", "--no-audio", "--pcap", "air.pcap"]);
    let stock = bench.summaries();
    let signalling = ["RAR", "RRCConnectionRequest", "RRCConnectionSetupComplete", "SecurityModeCommand"];
    assert_has(&stock, &signalling);
    assert_has(&stock, &["RRCConnectionReconfigurationComplete", "ip:udp:rtp"]);
    bench.btrunc(&["wireshark", "install"]);
    assert_has(&bench.summaries(), &["trunking user", "Trunking short BSR"]);
}

#[test]
fn a_cell_captures_the_calls_that_it_sends() {
    let Some(bench) = Bench::new() else { return };
    let scenario = "version = 1\nduration_ms = 600\ncell.bandwidth_mhz = 1.4\ngroup = { id = 46001234567 }\n\
                    step = { at_ms = 200, call = 46001234567, for_ms = 100 }";
    std::fs::write(bench.path("call.toml"), scenario).unwrap();
    bench.btrunc(&["cell", "call.toml", "--out", "air.sigmf-meta", "--pcap", "air.pcap"]);
    bench.btrunc(&["wireshark", "install"]);
    let summaries = bench.summaries();
    assert_has(&summaries, &["MasterInformationBlock", "trunkingPaging 46001234567", "groupCallConfig"]);
    assert_eq!(count(&summaries, "ip:udp:rtp:amr"), 5);
}
