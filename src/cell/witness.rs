//! What `btrunc cell` tells of its run: the log, the capture, and what a monitoring terminal hears.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;
use btrunc_hw::{Fault, StreamInfo};
use btrunc_phy::C32;
use btrunc_rrc::terminal::{self, Groups};
use btrunc_rt::cell::Site;
use btrunc_rt::receiver::{self, Listener, Summary};
use serde_json::{Value, json};

use super::Run;
use crate::failure::gravest;
use crate::output::network::{self, Told};
use crate::output::text::{self, counted};
use crate::output::{Fallible, Sinks, describe_faults, json, print, warn};
use crate::pcap::CellCapture;
use crate::signals::stop_on_signal;

/// A terminal that hears what is sent, for the outputs that need one.
struct Monitor {
    listener: Listener,
    sinks: Sinks,
}

impl Monitor {
    fn new(run: &Run, site: &Site, info: &StreamInfo) -> Result<Self> {
        let mut config = receiver::Config::new(terminal::Config::new(Groups::All));
        config.terminal.drx = false;
        run.args.groups.apply(&mut config.terminal);
        run.args.output.configure(&mut config);
        if !run.args.air {
            config.carrier_range_hz = 0.0;
        }
        let mut sinks = run.args.output.open_views(info, &run.outputs)?;
        sinks.add_first(run.args.output.open_audio()?);
        Ok(Self { listener: Listener::new(site.rate(), 1, &config)?, sinks })
    }
}

pub(super) struct Witness<'a> {
    run: &'a Run<'a>,
    capture: Option<Fallible<CellCapture>>,
    monitor: Option<Monitor>,
    stop: Arc<AtomicBool>,
}

impl<'a> Witness<'a> {
    /// Opens the outputs of a run whose samples go to the stream of `info`.
    pub(super) fn new(run: &'a Run, site: &mut Site, info: &StreamInfo) -> Result<Self> {
        let (output, groups) = (&run.args.output, &run.args.groups);
        let capture = output.open_capture(info, &run.outputs)?;
        let capture = capture.map(|capture| Fallible::new(CellCapture::new(capture, site, run.cell)));
        let monitor = (output.needs_receiver() || groups.is_given()).then(|| Monitor::new(run, site, info));
        let stop = Arc::default();
        stop_on_signal(&stop);
        Ok(Self { run, capture, monitor: monitor.transpose()?, stop })
    }

    /// Plays the scenario to its end or to Ctrl-C. `send` takes each subframe, and says whether to go on.
    pub(super) fn play(
        &mut self,
        site: &mut Site,
        mut send: impl FnMut(&mut Site, &mut Self) -> btrunc_hw::Result<bool>,
    ) -> Result<()> {
        if !self.run.args.output.json {
            let plan = &self.run.scenario.cells()[self.run.cell];
            self.log(format_args!("{}: {}", plan.name, network::describe_cell(&plan.config)))?;
        }
        while !site.is_done() && !self.stop.load(Relaxed) {
            site.step()?;
            if !send(site, self)? {
                break;
            }
            self.tell_of_site(site)?;
            self.tell_of_monitor()?;
        }
        Ok(())
    }

    /// Gives the monitor, if there is one, the `samples` of the latest subframe.
    pub(super) fn hear<T: AsRef<[C32]>>(&mut self, samples: impl FnOnce() -> T) {
        if let Some(monitor) = &mut self.monitor {
            monitor.listener.push(&[samples().as_ref()]);
        }
    }

    /// Completes the outputs and prints the summary, however the run was `played` and its `outlet` closed.
    pub(super) fn conclude(
        mut self,
        site: &Site,
        outlet: &str,
        played: Result<()>,
        closed: btrunc_hw::Result<Vec<(Fault, u64)>>,
    ) -> Result<()> {
        self.monitor.iter_mut().for_each(|monitor| monitor.listener.finish());
        let told = self.tell_of_monitor();
        let captured = self.capture.take().map_or(Ok(()), |capture| capture.finish(|_| Ok(())));
        let heard = self.monitor.as_ref().map(|monitor| monitor.listener.summary());
        let viewed = self
            .monitor
            .take()
            .zip(heard.as_ref())
            .map_or(Ok(()), |(monitor, heard)| monitor.sinks.finish(heard));
        let faults = closed.clone().unwrap_or_default();
        describe_faults(&faults).for_each(warn);
        let printed = match self.run.args.output.json {
            true => print(json::line(&self.summary_json(site, heard.as_ref(), &faults))),
            false => print(self.summary_text(site, outlet)),
        };
        gravest([played, closed.map(drop).map_err(Into::into), told, captured, viewed, printed])
    }

    fn tell_of_site(&mut self, site: &mut Site) -> Result<()> {
        self.capture(|capture| capture.write_subframe(site));
        while let Some(event) = site.poll_event() {
            self.capture(|capture| capture.write_event(site, &event));
            let is_sent =
                |told: &Told| self.run.args.air || told.cell.is_none_or(|cell| cell == self.run.cell);
            match Told::new(&event).filter(is_sent) {
                Some(told) if self.run.args.output.json => self.log(json::line(&told.to_json(site)))?,
                Some(told) => self.log_at(network::latest_subframe_s(site), &told.text)?,
                None => {}
            }
        }
        Ok(())
    }

    fn tell_of_monitor(&mut self) -> Result<()> {
        let output = &self.run.args.output;
        while let Some(monitor) = &mut self.monitor
            && let Some(event) = monitor.listener.poll()
        {
            self.stop.fetch_or(monitor.sinks.handle(&event).is_break(), Relaxed);
            if output.json {
                json::of_event(&event, output.detail())
                    .map_or(Ok(()), |object| self.log(json::line(&object)))?;
            } else if let Some(words) = text::describe(&event.kind, output.detail()) {
                self.log_at(event.time, &format!("monitor: {}", words.replace('\n', "; ")))?;
            }
        }
        Ok(())
    }

    fn capture(&mut self, write: impl FnOnce(&mut CellCapture) -> Result<()>) {
        if let Some(capture) = &mut self.capture {
            capture.write(write);
            self.stop.fetch_or(capture.output.ends_run() && self.run.args.out.is_none(), Relaxed);
        }
    }

    fn log_at(&self, time_s: f64, words: &str) -> Result<()> {
        self.log(format_args!("{time_s:8.3} s  {words}"))
    }

    /// A recording is worth completing even if the reader of the log has left.
    fn log(&self, line: impl Display) -> Result<()> {
        if self.run.args.output.tui {
            return Ok(());
        }
        print(line).or_else(|error| if self.run.args.out.is_some() { Ok(()) } else { Err(error) })
    }

    /// The cell's counts, with those of what its monitor `heard`.
    fn summary_json(&self, site: &Site, heard: Option<&Summary>, faults: &[(Fault, u64)]) -> Value {
        let fields = json!({
            "subframes": site.now_ms(), "rate": site.rate(), "network": network::counters(site), "faults": json::faults(faults),
        });
        let tti = site.stations()[self.run.cell].schedule().tti;
        let own = json::stamped("summary", site.now_ms() as f64 / 1e3, Some(tti), fields);
        json::merge(heard.map(json::of_summary).into_iter().chain([own]))
    }

    fn summary_text(&self, site: &Site, outlet: &str) -> String {
        let counters = site.stations()[self.run.cell].network().counters();
        format!(
            "{:.3} s at {} Msps to {outlet}: {} of calls, {} of them discarded or refused",
            site.now_ms() as f64 / 1e3,
            site.rate() / 1e6,
            counted(counters.sdus + counters.sdus_refused, "packet"),
            counters.sdus_discarded + counters.sdus_refused,
        )
    }
}
