//! Running the command in the background, and a short call to run it on.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use serde_json::Value;

/// Far longer than anything takes, even on a loaded machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

const CALL: &str = r#"
version = 1
cell = { name = "cell", bandwidth_mhz = 1.4, tdd_config = 2, ports = 2 }
group = [{ name = "patrol", id = 46001234567, speech = "builtin:amr" }]
terminal = [{ name = "alice" }]
step = [{ at_ms = 500, call = "patrol" }, { at_ms = 2000, release = "patrol" }]
duration_ms = 2300
"#;

/// A call of a second and a half in a 1.4 MHz TDD cell.
pub(crate) struct Call {
    pub(crate) scenario: PathBuf,
    /// cf32 at 1.92 Msps.
    pub(crate) samples: PathBuf,
    /// The hex of each packet, as received from that file.
    pub(crate) packets: Vec<Value>,
}

pub(crate) fn call() -> &'static Call {
    static MADE: OnceLock<Call> = OnceLock::new();
    MADE.get_or_init(|| {
        let [scenario, samples] =
            ["call.toml", "call.sigmf-data"].map(|name| Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
        std::fs::write(&scenario, CALL).unwrap();
        Process::start(command("cell --force --rate 1.92M --json").arg(&scenario).arg("--out").arg(&samples))
            .wait()
            .succeeded();
        let packets = Process::start(command("rx --all-groups --sdus --json").arg(&samples))
            .wait()
            .succeeded()
            .packets();
        assert!(packets.len() > 60, "{} packets", packets.len());
        Call { scenario, samples, packets }
    })
}

/// `btrunc` with these words as arguments.
pub(crate) fn command(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_btrunc"));
    command.args(words.split_whitespace());
    command
}

/// A child that is killed when this is dropped.
pub(crate) struct Guard(pub(crate) Child);

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// A running command that prints JSON Lines.
pub(crate) struct Process {
    child: Guard,
    lines: Receiver<String>,
    events: Vec<Value>,
}

/// How a command ended.
#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) events: Vec<Value>,
    pub(crate) stderr: String,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (stdout, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), channel());
        std::thread::spawn(move || {
            stdout.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Self { child: Guard(child), lines, events: Vec::new() }
    }

    /// Reads events until one of this name, or else to the end.
    pub(crate) fn until(mut self, name: &str) -> Self {
        let deadline = std::time::Instant::now() + PATIENCE;
        loop {
            match self.lines.recv_timeout(deadline.saturating_duration_since(std::time::Instant::now())) {
                Ok(line) => self.events.push(serde_json::from_str(&line).expect(&line)),
                Err(RecvTimeoutError::Disconnected) => return self,
                Err(RecvTimeoutError::Timeout) => panic!("no `{name}` after {:#?}", self.events.last()),
            }
            if self.events.last().is_some_and(|event| event["event"] == name) {
                return self;
            }
        }
    }

    /// Sends the signal of this name, and waits for the end.
    pub(crate) fn signal(self, name: &str) -> Ended {
        Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.0.id())]).status().unwrap();
        self.wait()
    }

    pub(crate) fn wait(self) -> Ended {
        let Self { mut child, events, .. } = self.until("the end");
        let mut stderr = String::new();
        child.0.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
        Ended { code: child.0.wait().unwrap().code(), events, stderr }
    }
}

impl Ended {
    #[track_caller]
    pub(crate) fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn failed(self, code: i32, words: &[&str]) -> Self {
        assert!(
            self.code == Some(code) && words.iter().all(|word| self.stderr.contains(word)),
            "{:?}: {}",
            self.code,
            self.stderr
        );
        self
    }

    pub(crate) fn named(&self, name: &str) -> Vec<&Value> {
        self.events.iter().filter(|event| event["event"] == name).collect()
    }

    pub(crate) fn packets(&self) -> Vec<Value> {
        self.named("sdu").iter().map(|event| event["hex"].clone()).collect()
    }

    pub(crate) fn summary(&self) -> &Value {
        self.events.last().filter(|event| event["event"] == "summary").expect("a summary at the end")
    }
}
