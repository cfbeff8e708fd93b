//! How a failure is worded, and which exit status it gets.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

use btrunc_rt::StartError;

use crate::output::diagnose;

/// A mistake in what was asked for, or input that cannot be read: exit status 2.
pub(crate) fn usage(message: impl Display) -> anyhow::Error {
    btrunc_hw::Error::Usage(message.to_string()).into()
}

/// Whether `error` is only that the reader of an output has left, which is no failure.
pub(crate) fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// The first failure among all `outcomes`. A reader that has left hides no other.
pub(crate) fn gravest(outcomes: impl IntoIterator<Item = anyhow::Result<()>>) -> anyhow::Result<()> {
    outcomes.into_iter().filter_map(Result::err).min_by_key(is_broken_pipe).map_or(Ok(()), Err)
}

/// Prints `error` and gives its exit status.
pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    if is_broken_pipe(error) {
        return ExitCode::SUCCESS;
    }
    diagnose("error", format_args!("{error:#}"));
    let is_usage = error.chain().any(|cause| {
        cause.downcast_ref().is_some_and(btrunc_hw::Error::is_usage)
            || cause.downcast_ref().is_some_and(StartError::is_usage)
    });
    ExitCode::from(if is_usage { 2 } else { 1 })
}
