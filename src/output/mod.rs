//! Where a terminal's events go: the log or JSON on standard output, and the files asked for.

pub(crate) mod json;
mod notices;
pub(crate) mod text;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result};
use btrunc_hw::{Outputs, StreamInfo};
use btrunc_rrc::warning::Profile;
use btrunc_rt::receiver::{Config, Event, Summary};
use clap::Args;

use crate::report::Report;
use crate::tui::Dashboard;
use json::Json;
use notices::Notices;
pub(crate) use notices::losses;
use text::Log;

use crate::audio::{self, Audio, Forward};

/// Something that takes events.
pub(crate) trait Sink {
    /// Asks the receiver for the reports that this needs.
    fn configure(&self, _config: &mut Config) {}

    /// Takes the next event. After an error it gets no more, but is still finished.
    fn handle(&mut self, event: &Event) -> Result<()>;

    /// Completes what it has written.
    fn finish(&mut self, summary: &Summary) -> Result<()>;

    /// Whether the run should end: the user has quit, or there is nobody left to tell.
    fn ends_run(&self) -> bool {
        false
    }
}

/// What to make of the events.
#[derive(Args, Debug)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputArgs {
    /// Print JSON Lines in place of the log
    #[arg(long)]
    pub(crate) json: bool,
    /// Also print every packet of a call
    #[arg(long)]
    pub(crate) sdus: bool,
    /// Also print the signal quality and the counts, ten times a second
    #[arg(long)]
    status: bool,
    /// Whose meanings the identifiers of public warnings have: cmas or eu-alert
    #[arg(long, value_name = "PROFILE", default_value = "cmas")]
    alert_profile: Profile,
    /// Show a live dashboard in place of the log
    #[arg(long, conflicts_with = "json")]
    pub(crate) tui: bool,
    /// Write a self-contained page with the cell, its signal, calls, warnings and latency
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write a capture for Wireshark to a file or a named pipe; - is standard output
    #[arg(long, value_name = "FILE")]
    pub(crate) pcap: Option<std::path::PathBuf>,
    /// Write the speech of each call to a new file in this folder: AMR and AMR-WB as .amr, G.711 as .wav
    #[arg(long, value_name = "DIR")]
    pub(crate) audio: Option<PathBuf>,
    /// Send the RTP of every call to a player, such as udp://127.0.0.1:5004
    #[arg(long, value_name = "URL", value_parser = audio::parse_address)]
    forward: Option<SocketAddr>,
    /// Overwrite files that exist; an input never is
    #[arg(long)]
    force: bool,
}

impl OutputArgs {
    /// The guard through which every file is created.
    pub(crate) fn outputs(&self) -> Outputs {
        Outputs::new(self.force)
    }

    /// Standard output, and every file asked for.
    pub(crate) fn open(&self, info: &StreamInfo, outputs: &Outputs) -> Result<Sinks> {
        let audio = self.audio.as_deref().map(|folder| Audio::new(folder, "")).transpose()?;
        let mut sinks = self.open_files(info, outputs)?;
        audio.into_iter().for_each(|audio| sinks.add(audio));
        if !self.tui {
            sinks.print(self.json, self.detail(), info);
        }
        Ok(sinks)
    }

    /// The files and the dashboard alone, for a command that prints in a way of its own.
    pub(crate) fn open_files(&self, info: &StreamInfo, outputs: &Outputs) -> Result<Sinks> {
        let mut sinks = Sinks::default();
        if let Some(path) = &self.report {
            sinks.add(Report::create(path, info, self.detail(), outputs)?);
        }
        if let Some(player) = self.forward {
            sinks.add(Forward::new(player, info.live)?);
        }
        // Last, since it waits for the user at the end.
        if self.tui {
            sinks.add(Dashboard::new(info, self.detail())?);
        }
        if let Some(path) = &self.pcap {
            sinks.add(crate::pcap::Capture::create(path, info.live, outputs)?);
        }
        Ok(sinks)
    }

    /// Which events are printed, and how.
    pub(crate) fn detail(&self) -> Detail {
        Detail { sdus: self.sdus, status: self.status, alert_profile: self.alert_profile }
    }
}

/// The choices that the log and JSON share.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Detail {
    sdus: bool,
    status: bool,
    pub(crate) alert_profile: Profile,
}

impl Detail {
    /// Without the lines that come many times a second.
    pub(crate) fn news_only(self) -> Self {
        Self { sdus: false, status: false, ..self }
    }
}

/// All sinks of a run. One that fails, as on a full disk, does not take the others with it.
#[derive(Default)]
pub(crate) struct Sinks {
    sinks: Vec<(Box<dyn Sink>, Option<anyhow::Error>)>,
}

impl Sinks {
    /// Standard output alone.
    pub(crate) fn plain(json: bool, info: &StreamInfo) -> Self {
        let mut sinks = Self::default();
        sinks.print(json, Detail::default(), info);
        sinks
    }

    pub(crate) fn add(&mut self, sink: impl Sink + 'static) {
        self.sinks.push((Box::new(sink), None));
    }

    /// Adds a sink that acts on each event before it is printed.
    pub(crate) fn add_first(&mut self, sink: impl Sink + 'static) {
        self.add(sink);
        self.sinks.rotate_right(1);
    }

    fn print(&mut self, json: bool, detail: Detail, info: &StreamInfo) {
        let notices = Notices::new(info);
        let stdout = Stdout { progress: notices.progress(), broken: false };
        if json {
            self.add(Json { stdout, detail });
        } else {
            self.add(Log::new(stdout, detail));
        }
        self.add(notices);
    }

    /// Asks the receiver for the reports that any sink needs.
    pub(crate) fn configure(&self, config: &mut Config) {
        self.sinks.iter().for_each(|(sink, _)| sink.configure(config));
    }

    /// Gives `event` to every sink that still works, and tells whether to go on.
    pub(crate) fn handle(&mut self, event: &Event) -> ControlFlow<()> {
        for (sink, failure) in self.sinks.iter_mut().filter(|(_, failure)| failure.is_none()) {
            *failure = sink.handle(event).err();
            if let Some(error) = failure.as_ref().filter(|_| !sink.ends_run()) {
                eprintln!("warning: going on without one output: {error:#}");
            }
        }
        if self.sinks.iter().any(|(sink, _)| sink.ends_run()) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Finishes every sink, and gives the first failure of any.
    pub(crate) fn finish(self, summary: &Summary) -> Result<()> {
        let mut outcome = Ok(());
        for (mut sink, failure) in self.sinks {
            let finished = sink.finish(summary);
            outcome = outcome.and(failure.map_or(finished, Err));
        }
        outcome
    }
}

/// Whole lines to standard output, clear of the progress bar.
struct Stdout {
    progress: indicatif::ProgressBar,
    broken: bool,
}

impl Stdout {
    fn line(&mut self, mut line: String) -> Result<()> {
        line.push('\n');
        let written = self.progress.suspend(|| io::stdout().write_all(line.as_bytes()));
        self.broken |= written.is_err();
        written.context("cannot write to standard output")
    }
}
