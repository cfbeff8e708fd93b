//! `btrunc scan`: every cell in a recording or on the air.

use std::sync::Arc;

use btrunc_hw::Outputs;
use btrunc_rrc::terminal;
use btrunc_rt::receiver::{Event, EventKind, scan};

use crate::listen::{SearchArgs, verdict};
use crate::output::Sinks;
use crate::radio::InputArgs;
use crate::signals::stop_on_signal;

/// How long one frequency of a radio is listened to.
const DWELL_S: f64 = 0.5;

#[derive(clap::Args, Debug)]
#[command(after_help = "\
Examples:
  btrunc scan capture.cu8 --rate 1.92M
  btrunc scan --radio driver=uhd --freq 1457M")]
pub(crate) struct Args {
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    search: SearchArgs,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    let mut source = args.input.open(&Outputs::new(args.force))?;
    let info = source.info().clone();
    let config = args.search.config(terminal::Config::default(), info.live);
    let stop = Arc::default();
    stop_on_signal(&stop);

    let mut sinks = Sinks::plain(args.json, &info);
    let seconds = args.input.file.is_none().then_some(DWELL_S);
    let summary = scan(source.as_mut(), &config, seconds, &stop, |found| {
        let _ = sinks.handle(&Event::new(found.start / info.rate, Some(found.tti), EventKind::Cell(found)));
    })?;
    sinks.finish(&summary)?;
    verdict(&summary, &config, &info.name)
}
