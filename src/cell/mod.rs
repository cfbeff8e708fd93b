//! `btrunc cell`: the lab base station, into a recording or onto a radio.

mod witness;

use std::path::{Path, PathBuf};

use anyhow::Result;
use btrunc_hw::band::Band;
use btrunc_hw::{Format, Outputs, SigmfWriter, StreamInfo};
use btrunc_phy::C32;
use btrunc_rt::cell::{Aerial, Site};
use btrunc_rt::lab::Air;
use btrunc_rt::scenario::Scenario;

use crate::failure::usage;
use crate::listen::GroupArgs;
use crate::output::{OutputArgs, warn};
use crate::play::{self, Pace, ScenarioArgs};
use crate::radio::{self, RadioArgs, Role, TransmitArgs};
use witness::Witness;

#[derive(clap::Args, Debug)]
#[command(mut_arg("tui", |arg| arg.conflicts_with("radio")), after_help = "\
--report, --audio, --sdus, --group and the like add a monitor: a terminal that hears what is sent,
and follows every group unless --group names some.

Examples:
  btrunc cell group-call --out call.sigmf-meta
  btrunc cell lab.toml --out faded.sigmf-meta --air --format ci8
  btrunc cell lab.toml --radio driver=uhd --freq 1457M --transmit --tx-gain 40")]
pub(crate) struct Args {
    /// A scenario file, or a built-in name from `btrunc demo --list`
    scenario: PathBuf,
    /// Write a SigMF recording: the cell's ports added up, with no noise
    #[arg(long, value_name = "FILE.sigmf-meta", required_unless_present = "radio", conflicts_with = "radio")]
    out: Option<PathBuf>,
    /// The sample type of the recording: cf32, ci16, ci8, or any complex SigMF type
    #[arg(long, default_value = "cf32", conflicts_with = "radio")]
    format: Format,
    /// Record what the scenario's first terminal hears: every cell, through the channel
    #[arg(long, conflicts_with_all = ["radio", "per_port", "cell"])]
    air: bool,
    /// Record each antenna port as a channel of its own
    #[arg(long, conflicts_with = "radio")]
    per_port: bool,
    /// Which of the scenario's cells to send [default: the first]
    #[arg(long, value_name = "NAME")]
    cell: Option<String>,
    #[command(flatten)]
    changes: ScenarioArgs,
    #[command(flatten)]
    transmit: TransmitArgs,
    #[command(flatten)]
    groups: GroupArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub(crate) fn run(args: &Args, seed: Option<u64>) -> Result<()> {
    let outputs = args.output.outputs();
    let mut scenario = args.changes.open(&args.scenario, seed, &outputs)?;
    let cell = play::choose("--cell", args.cell.as_deref(), scenario.cells().iter().map(|cell| &cell.name))?;
    if let Some(earfcn) = earfcn(&args.transmit.receive, scenario.cells()[cell].config.band.into()) {
        scenario.set_earfcn(earfcn);
    }
    args.output.check(&outputs)?;
    let run = Run { args, scenario, cell, outputs };
    match &args.out {
        Some(path) => run.record(path),
        None => run.transmit(),
    }
}

/// The channel that a cell of `band` is on, if the arguments tell.
fn earfcn(radio: &RadioArgs, band: u16) -> Option<u16> {
    let in_band =
        Band::new(band).ok().zip(radio.frequency()).and_then(|(band, frequency)| band.earfcn(frequency));
    let in_band = in_band.and_then(|earfcn| earfcn.try_into().ok());
    if let Some(given) = radio.earfcn().filter(|&given| Some(given) != in_band) {
        warn(format_args!(
            "EARFCN {given} is not in band {band}, which SIB1 names: give the scenario's cell its `band`"
        ));
    }
    radio.earfcn().or(in_band)
}

struct Run<'a> {
    args: &'a Args,
    scenario: Scenario,
    cell: usize,
    outputs: Outputs,
}

impl Run<'_> {
    fn ports(&self) -> usize {
        self.scenario.cells()[self.cell].config.cell.ports.count()
    }

    fn record(&self, path: &Path) -> Result<()> {
        let Self { args, scenario, .. } = self;
        if scenario.duration_ms.is_none() && !scenario.is_live() {
            return Err(usage(
                "the scenario never ends, and would fill the disk: give it `duration_ms`, or pass --duration",
            ));
        }
        let radio = &args.transmit.receive;
        let mut site = Site::new(scenario, radio.rate.unwrap_or(Site::default_rate(scenario)))?;
        let mut info = StreamInfo::new(site.rate(), if args.per_port { self.ports() } else { 1 });
        (info.frequency, info.name) = (radio.frequency(), path.display().to_string());
        let mut aerial = Aerial::new(Box::new(SigmfWriter::create(path, &info, args.format, &self.outputs)?));
        let mut air = args.air.then(|| Air::new(&site, 0, 1));
        let mut witness = Witness::new(self, &mut site, &info)?;

        let (pace, mut written) = (scenario.is_live().then(Pace::start), 0);
        let played = witness.play(&mut site, |site, witness| {
            pace.iter().for_each(|pace| pace.wait(site));
            let ports = site.stations()[self.cell].samples();
            let heard = match &mut air {
                Some(air) => air.carry(site),
                None => &[added(ports)],
            };
            aerial.send(written, if args.per_port { ports } else { heard }, false)?;
            written += heard[0].len() as u64;
            witness.hear(|| &heard[0]);
            Ok(true)
        });
        witness.conclude(&site, &info.name, played, aerial.finish())
    }

    fn transmit(&self) -> Result<()> {
        let role = Role::Cell { ports: self.ports() };
        let config = self.args.transmit.config(role, Site::default_rate(&self.scenario))?;
        if !config.is_virtual() {
            self.scenario.check_for_radio().map_err(usage)?;
        }
        // What is wrong with the scenario is refused before the transmitter is on.
        drop(Site::new(&self.scenario, config.rate)?);
        let radio = radio::open(&config)?;
        let info = radio.source.info().clone();
        let mut site = Site::new(&self.scenario, info.rate)?;
        let mut witness = Witness::new(self, &mut site, &info)?;
        let mut aerial = Aerial::on_radio(radio, &site)?;
        if info.live {
            Aerial::claim_thread().iter().for_each(warn);
        }
        let played = witness.play(&mut site, |site, witness| {
            let goes_on = aerial.transmit(site, self.cell)?;
            witness.hear(|| added(site.stations()[self.cell].samples()));
            Ok(goes_on)
        });
        witness.conclude(&site, &info.name, played, aerial.finish())
    }
}

/// What one antenna receives of all ports, with the power of one.
fn added(ports: &[Vec<C32>]) -> Vec<C32> {
    let scale = (ports.len() as f32).sqrt().recip();
    (0..ports[0].len()).map(|at| ports.iter().map(|port| port[at]).sum::<C32>() * scale).collect()
}
