//! `btrunc scan`: every cell in a recording or on the air.

mod sweep;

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
  btrunc scan --radio driver=uhd --freq 1457M
  btrunc scan --radio driver=lime --band 45")]
pub(crate) struct Args {
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
    /// Sweep a radio over a band, such as 45, or over a range, such as 1785M-1805M
    #[arg(long, value_name = "N", requires = "radio", conflicts_with_all = ["file", "freq", "earfcn", "offset", "record"])]
    band: Option<sweep::Span>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    search: SearchArgs,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    if let Some(span) = &args.band {
        let config = args.search.config(terminal::Config::default(), true);
        return sweep::run(span, args.input.radio.config(sweep::RATE), config, args.json);
    }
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
