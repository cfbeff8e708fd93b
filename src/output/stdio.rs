//! Lines to standard output and standard error. Neither panics if its reader has left.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use indicatif::ProgressBar;

/// One line to standard output, in one write.
pub(crate) fn print(line: impl Display) -> Result<()> {
    io::stdout().write_all(format!("{line}\n").as_bytes()).context("cannot write to standard output")
}

/// Tells the user of something amiss that does not end the run.
pub(crate) fn warn(warning: impl Display) {
    diagnose("warning", warning);
}

/// One line to standard error, if anybody is there to read it.
pub(crate) fn diagnose(kind: &str, text: impl Display) {
    let _ = io::stderr().write_all(format!("{kind}: {text}\n").as_bytes());
}

/// Standard output, clear of the progress bar.
pub(super) struct Stdout {
    progress: ProgressBar,
    pub(super) broken: bool,
}

impl Stdout {
    pub(super) fn new(progress: ProgressBar) -> Self {
        Self { progress, broken: false }
    }

    pub(super) fn line(&mut self, line: impl Display) -> Result<()> {
        self.progress.suspend(|| print(line)).inspect_err(|_| self.broken = true)
    }
}
