//! A [`Talker`] on a radio. One thread reads, decodes and answers, so no queue lies between a
//! subframe and its acknowledgement.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use btrunc_hw::{Radio, Read, Sink, Source};

use super::{Config, Talker};
use crate::StartError;
use crate::receiver::{Counters, Event, EventKind, RADIO_EVENTS, Status, Summary};
use crate::ring::{Receiver, Sender, ring};
use crate::samples::{self, Buffers};
use crate::threads::{self, Placement, STAGE_PRIORITY};

/// The radio is read in pieces this long, so that little is left to do when a subframe ends.
const READ_S: f64 = 250e-6;
/// How long the radio runs on after a stop, for the detach to leave.
const DETACH_S: f64 = 0.15;
/// Commands that may wait for the next read.
const COMMANDS: usize = 256;

type Command = Box<dyn FnOnce(&mut Talker) + Send>;

/// Reaches a [`Station`]'s terminal from any thread.
#[derive(Clone)]
pub struct Remote(Arc<Mutex<Sender<Command>>>);

impl Remote {
    /// Has `command` run between two reads of the radio, so it must be quick. This waits while many
    /// are waiting, and gives `false` once the station has ended.
    pub fn run(&self, command: impl FnOnce(&mut Talker) + Send + 'static) -> bool {
        self.0.lock().is_ok_and(|mut commands| commands.send(Box::new(command)).is_ok())
    }
}

/// A talking terminal on a thread of its own. Iterate over its events, then [`finish`](Self::finish) it.
pub struct Station {
    events: Receiver<Event>,
    remote: Remote,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<Summary>>,
    warnings: Vec<String>,
}

impl Station {
    /// Starts the terminal on `radio`, which must have a transmitter.
    pub fn start(radio: Radio, config: &Config) -> Result<Self, StartError> {
        let info = radio.source.info().clone();
        let ((event_sender, events), (command_sender, commands)) = (ring(RADIO_EVENTS), ring(COMMANDS));
        let stop = Arc::new(AtomicBool::new(false));
        let worker = Worker {
            talker: Talker::new(info.rate, samples::antennas(&info), config)?,
            sink: radio.sink.ok_or(StartError::NoTransmitter)?,
            source: radio.source,
            buffers: Buffers::lasting(&info, READ_S),
            dropped: Counters::default(),
            events: event_sender,
            commands,
            stop: stop.clone(),
        };
        let placement =
            if info.live { Placement::on_last_core(STAGE_PRIORITY) } else { Placement::default() };
        let (thread, warnings) = placement.spawn("terminal", || worker.run())?;
        Ok(Self {
            events,
            remote: Remote(Arc::new(Mutex::new(command_sender))),
            stop,
            thread: Some(thread),
            warnings,
        })
    }

    /// What the system refused, such as real-time scheduling, each with its mend.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The way in for packets and NAS bytes.
    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// Setting this makes the terminal detach and end.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    /// Ends the terminal if it has not ended, drops the events that are left, and tells how the run went.
    ///
    /// # Panics
    /// If its thread did.
    pub fn finish(mut self) -> Summary {
        self.stop.store(true, Relaxed);
        self.by_ref().for_each(drop);
        self.thread.take().map(threads::join).unwrap_or_default()
    }
}

impl Iterator for Station {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.events.recv().ok()
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}

struct Worker {
    talker: Talker,
    source: Box<dyn Source>,
    sink: Box<dyn Sink>,
    buffers: Buffers,
    /// Counts the events that the caller had no room for.
    dropped: Counters,
    events: Sender<Event>,
    commands: Receiver<Command>,
    stop: Arc<AtomicBool>,
}

impl Worker {
    fn run(mut self) -> Summary {
        let outcome = self.talk().and(self.sink.finish());
        self.talker.finish();
        self.report_events();
        let mut summary = self.talker.summary();
        self.complete(&mut summary.status);
        summary.error = outcome.err();
        if summary.status.counters.cells == 0 {
            summary.causes = self.source.diagnose();
        }
        summary
    }

    fn talk(&mut self) -> btrunc_hw::Result<()> {
        while !self.stop.load(Relaxed) {
            if self.turn()? == Read::End {
                return Ok(());
            }
        }
        self.talker.detach();
        let end = self.talker.listener.received() + (DETACH_S * self.source.info().rate) as u64;
        while self.talker.listener.received() < end && matches!(self.turn()?, Read::Samples { .. }) {}
        Ok(())
    }

    /// Reads once, and does all that follows from it.
    fn turn(&mut self) -> btrunc_hw::Result<Read> {
        std::iter::from_fn(|| self.commands.try_recv())
            .take(COMMANDS)
            .for_each(|command| command(&mut self.talker));
        let read = self.buffers.read(&mut *self.source)?;
        if read == Read::End {
            return Ok(read);
        }
        self.talker.handle_read(read, &self.buffers.channels());
        self.report_events();
        self.source.monitor().set_frame_start(self.talker.frame_start);
        while let Some(burst) = self.talker.poll_burst() {
            self.sink.write(burst.first, &[&burst.samples], true)?;
        }
        Ok(read)
    }

    fn report_events(&mut self) {
        while let Some(mut event) = self.talker.poll() {
            if let EventKind::Status(status) = &mut event.kind {
                self.complete(status);
            }
            // A caller that has left has also stopped the station.
            let _ = event.hand_on(&mut self.events, self.source.info().live, &mut self.dropped);
        }
    }

    fn complete(&self, status: &mut Status) {
        status.faults = self.source.monitor().faults().collect();
        status.counters.dropped_events = self.dropped.dropped_events;
        status.counters.dropped_sdus = self.dropped.dropped_sdus;
    }
}

#[cfg(test)]
mod tests {
    use btrunc_hw::{Format, Outputs, SigmfWriter};
    use btrunc_rrc::terminal;

    use super::*;
    use crate::receiver::Paced;
    use crate::receiver::tests::{config, replay};

    #[test]
    fn packets_that_the_caller_has_no_room_for_are_counted() {
        let (source, folder) = (Paced::new(replay(0..0, true)).unwrap(), tempfile::tempdir().unwrap());
        let info = source.info().clone();
        let sink =
            SigmfWriter::create(&folder.path().join("uplink"), &info, Format::CF32, &Outputs::new(false));
        let (events, mut unread) = ring(60);
        let worker = Worker {
            talker: Talker::new(info.rate, 1, &Config::new(config(1))).unwrap(),
            source: Box::new(source),
            sink: Box::new(sink.unwrap()),
            buffers: Buffers::lasting(&info, READ_S),
            dropped: Counters::default(),
            events,
            commands: ring(1).1,
            stop: Arc::default(),
        };
        let counters = worker.run().status.counters;
        let is_sdu = |event: &Event| matches!(event.kind, EventKind::Terminal(terminal::Event::Sdu { .. }));
        let kept = std::iter::from_fn(|| unread.try_recv()).filter(is_sdu).count() as u64;
        assert!(
            0 < kept && kept < counters.sdus && counters.dropped_sdus < counters.dropped_events,
            "{kept} {counters:?}"
        );
        assert_eq!(kept + counters.dropped_sdus, counters.sdus);
    }
}
