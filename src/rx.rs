//! `btrunc rx`: a terminal that listens to a recording or a radio.

use btrunc_rrc::terminal;
use btrunc_rt::receiver::{Paced, Receiver};
use clap::builder::RangedU64ValueParser;

use crate::listen::{GroupArgs, SearchArgs, verdict};
use crate::output::OutputArgs;
use crate::radio::InputArgs;
use crate::signals::stop_on_signal;

#[derive(clap::Args, Debug)]
#[command(after_help = "\
Examples:
  btrunc rx call.sigmf-meta --group 46001234567 --audio calls
  btrunc rx capture.bin --format ci8 --rate 19.2M --all-groups --json
  btrunc rx --radio driver=lime --freq 1457M --all-groups --pcap air.pcap")]
pub(crate) struct Args {
    /// Sleep between paging occasions, as a handset does; by default every subframe is read
    #[arg(long)]
    drx: bool,
    /// Replay a recording by the clock, as if it came from a radio
    #[arg(long, conflicts_with = "radio")]
    real_time: bool,
    /// Fold the pipeline onto N threads, 1 to 4 [default: by the number of cores]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=4))]
    threads: Option<usize>,
    /// Let the pipeline's cores sleep between a radio's reads: less power, more latency
    #[arg(long)]
    let_cores_sleep: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    groups: GroupArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    search: SearchArgs,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    let outputs = args.output.outputs();
    let mut source = args.input.open(&outputs)?;
    let is_radio = source.info().live;
    if args.real_time {
        source = Box::new(Paced::new(source)?);
    }
    let info = source.info().clone();

    let mut terminal = terminal::Config::default();
    terminal.drx = args.drx;
    args.groups.apply(&mut terminal);
    let mut config = args.search.config(terminal, is_radio);
    config.threads = args.threads;
    config.keep_awake = is_radio && !args.let_cores_sleep;
    let mut sinks = args.output.open(&info, &outputs)?;
    sinks.configure(&mut config);

    let mut receiver = Receiver::start(source, &config)?;
    stop_on_signal(&receiver.stop_flag());
    receiver.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
    for event in &mut receiver {
        if sinks.handle(&event).is_break() {
            break;
        }
    }
    let summary = receiver.finish();
    sinks.finish(&summary)?;
    verdict(&summary, &config, &info.name)
}
