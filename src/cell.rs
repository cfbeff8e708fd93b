//! `btrunc cell`: the lab base station, into a recording or onto a radio.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use btrunc_hw::{Format, Outputs, SigmfWriter, StreamInfo};
use btrunc_phy::C32;
use btrunc_rt::cell::{Aerial, Site};
use btrunc_rt::lab::Air;
use btrunc_rt::scenario::Scenario;
use serde_json::json;

use crate::failure::usage;
use crate::output::json;
use crate::output::text::counted;
use crate::pcap::{Capture, CellCapture};
use crate::play::{self, Pace, ScenarioArgs, Told, print};
use crate::radio::{Role, TransmitArgs};
use crate::signals::stop_on_signal;

#[derive(clap::Args, Debug)]
#[command(after_help = "\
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
    /// Write a capture for Wireshark to a file or a named pipe; - is standard output
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Print JSON Lines in place of the log
    #[arg(long)]
    json: bool,
    /// Overwrite files that exist; an input never is
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    changes: ScenarioArgs,
    #[command(flatten)]
    transmit: TransmitArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let outputs = Outputs::new(args.force);
    let scenario = args.changes.open(&args.scenario, &outputs)?;
    let cell = play::choose("--cell", args.cell.as_deref(), scenario.cells().iter().map(|cell| &cell.name))?;
    args.pcap.iter().try_for_each(|path| outputs.check(path))?;
    let run = Run { args, scenario, cell, outputs };
    match &args.out {
        Some(path) => run.record(path),
        None => run.transmit(),
    }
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
        let default_rate = Site::default_rate(scenario);
        let mut site = Site::new(scenario, args.transmit.radio.rate.unwrap_or(default_rate))?;
        let mut info = StreamInfo::new(site.rate(), if args.per_port { self.ports() } else { 1 });
        info.frequency = args.transmit.radio.config(default_rate).frequency;
        let mut aerial = Aerial::new(Box::new(SigmfWriter::create(path, &info, args.format, &self.outputs)?));
        let mut air = args.air.then(|| Air::new(&site, 0, 1));
        let (pace, mut written) = (scenario.is_live().then(Pace::new), 0);
        self.play(&mut site, |site| {
            pace.iter().for_each(|pace| pace.wait(site));
            let ports = site.stations()[self.cell].samples();
            let channels = match &mut air {
                Some(air) => air.carry(site),
                None if args.per_port => ports,
                None => &[added(ports)],
            };
            aerial.send(written, channels, false)?;
            written += channels[0].len() as u64;
            Ok(true)
        })?;
        aerial.finish()?;
        self.conclude(&site, &path.display().to_string(), &[])
    }

    fn transmit(&self) -> Result<()> {
        let (role, default_rate) = (Role::Cell { ports: self.ports() }, Site::default_rate(&self.scenario));
        let config = self.args.transmit.config(role, default_rate)?;
        if !config.is_virtual() {
            self.scenario.check_for_radio().map_err(usage)?;
        }
        let mut site = Site::new(&self.scenario, config.rate)?;
        let radio = self.args.transmit.open(role, default_rate)?;
        let info = radio.source.info().clone();
        if (info.rate - site.rate()).abs() >= 1.0 {
            drop(site);
            site = Site::new(&self.scenario, info.rate)?;
        }
        let mut aerial = Aerial::on_radio(radio, &site)?;
        if info.live {
            Aerial::claim_thread().iter().for_each(|warning| eprintln!("warning: {warning}"));
        }
        self.play(&mut site, |site| aerial.transmit(site, self.cell))?;
        self.conclude(&site, &info.name, &aerial.finish()?)
    }

    /// Plays the scenario to its end or to Ctrl-C. `send` takes each subframe, and says whether to go on.
    fn play(
        &self,
        site: &mut Site,
        mut send: impl FnMut(&mut Site) -> btrunc_hw::Result<bool>,
    ) -> Result<()> {
        let stop = Arc::new(AtomicBool::new(false));
        let live = self.args.out.is_none();
        let capture =
            self.args.pcap.as_ref().map(|path| Capture::create(path, live, &self.outputs)).transpose()?;
        let mut capture = capture.map(|capture| CellCapture::new(capture, site, self.cell));
        stop_on_signal(&stop);
        if !self.args.json {
            let plan = &self.scenario.cells()[self.cell];
            self.log(&format!("{}: {}", plan.name, play::describe_cell(&plan.config)))?;
        }
        while !site.is_done() && !stop.load(Ordering::Relaxed) {
            site.step()?;
            if !send(site)? {
                break;
            }
            capture.iter_mut().try_for_each(|capture| capture.write_subframe(site))?;
            while let Some(event) = site.poll_event() {
                capture.iter_mut().try_for_each(|capture| capture.write_event(site, &event))?;
                let is_sent = |told: &Told| self.args.air || told.cell.is_none_or(|cell| cell == self.cell);
                match Told::new(&event).filter(is_sent) {
                    Some(told) if self.args.json => self.log(&json::line(&told.to_json(site)))?,
                    Some(told) => {
                        self.log(&format!("{:8.3} s  {}", play::latest_subframe_s(site), told.text))?
                    }
                    None => {}
                }
            }
        }
        Ok(())
    }

    /// A recording is worth completing even if the reader of the log has left.
    fn log(&self, line: &str) -> Result<()> {
        print(line).or_else(|error| if self.args.out.is_some() { Ok(()) } else { Err(error) })
    }

    fn conclude(&self, site: &Site, outlet: &str, faults: &[(btrunc_hw::Fault, u64)]) -> Result<()> {
        let (seconds, station) = (site.now_ms() as f64 / 1e3, &site.stations()[self.cell]);
        faults
            .iter()
            .for_each(|(fault, count)| eprintln!("warning: {count} × {}: {}", fault.key(), fault.cause()));
        if self.args.json {
            let faults: serde_json::Map<_, _> =
                faults.iter().map(|&(fault, count)| (fault.key().into(), count.into())).collect();
            let fields = json!({"subframes": site.now_ms(), "rate": site.rate(), "network": play::counters(site), "faults": faults});
            return print(&json::line(&json::stamped(
                "summary",
                seconds,
                Some(station.schedule().tti),
                fields,
            )));
        }
        let counters = station.network().counters();
        print(&format!(
            "{seconds:.3} s at {} Msps to {outlet}: {} of calls, {} of them discarded or refused",
            site.rate() / 1e6,
            counted(counters.sdus + counters.sdus_refused, "packet"),
            counters.sdus_discarded + counters.sdus_refused,
        ))
    }
}

/// What one antenna receives of all ports, with the power of one.
fn added(ports: &[Vec<C32>]) -> Vec<C32> {
    let scale = (ports.len() as f32).sqrt().recip();
    (0..ports[0].len()).map(|at| ports.iter().map(|port| port[at]).sum::<C32>() * scale).collect()
}
