//! How a failure is worded, and which exit status it gets.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use btrunc_rt::StartError;

/// A mistake in what was asked for, or input that cannot be read: exit status 2.
pub(crate) fn usage(message: impl Display) -> anyhow::Error {
    btrunc_hw::Error::Usage(message.to_string()).into()
}

/// Prints `error` and gives its exit status. A reader of standard output that has left is no failure.
pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "error: {error:#}");
    let is_usage = error.chain().any(|cause| {
        cause.downcast_ref().is_some_and(btrunc_hw::Error::is_usage)
            || cause.downcast_ref().is_some_and(StartError::is_usage)
    });
    ExitCode::from(if is_usage { 2 } else { 1 })
}
