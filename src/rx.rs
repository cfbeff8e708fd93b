//! `btrunc rx`: a terminal that listens to a recording or a radio.

use btrunc_rrc::terminal;
use btrunc_rt::receiver::{Paced, Receiver};
use clap::builder::RangedU64ValueParser;

use crate::listen::{ListenArgs, conclude};
use crate::output::warn;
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
    listen: ListenArgs,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    let (output, outputs) = (&args.listen.output, args.listen.output.outputs());
    let source = args.input.open(&outputs)?;
    let is_radio = source.info().live;
    let mut config = args.listen.config(terminal::Config::default(), is_radio);
    config.terminal.drx = args.drx;
    config.threads = args.threads;
    config.keep_awake = is_radio && !args.let_cores_sleep;
    config.check(source.info())?;
    output.check(&outputs)?;

    // The recorder goes round the pacer, so that it is the receiver that ends and completes it.
    let source = if args.real_time { Box::new(Paced::new(source)?) } else { source };
    let source = args.input.record(source, &outputs)?;
    let info = source.info().clone();
    let mut sinks = output.open(&config, &info, &outputs)?;
    let mut receiver = Receiver::start(source, &config)?;
    stop_on_signal(&receiver.stop_flag());
    receiver.warnings().iter().for_each(warn);
    sinks.handle_all(&mut receiver);
    conclude(sinks, &receiver.finish(), &config, &info.name)
}
