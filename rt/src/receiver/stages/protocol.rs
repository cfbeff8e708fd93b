//! The protocol's stage: hands events to the caller, and guidance back to the front end.

use std::sync::Arc;
use std::time::Instant;

use super::{Accept, Shared};
use crate::latency::{LATE, Stage};
use crate::receiver::protocol::{Guidance, Protocol};
use crate::receiver::work::{Job, Pace, Work};
use crate::receiver::{Event, Summary};
use crate::ring::{Closed, Sender};

pub(in crate::receiver) struct ProtocolStage {
    protocol: Protocol,
    guidance: Sender<Guidance>,
    events: Sender<Event>,
    shared: Arc<Shared>,
}

impl ProtocolStage {
    pub(in crate::receiver) fn new(
        protocol: Protocol,
        guidance: Sender<Guidance>,
        events: Sender<Event>,
        shared: Arc<Shared>,
    ) -> Self {
        Self { protocol, guidance, events, shared }
    }

    fn hand_on(&mut self) -> Result<(), Closed> {
        let Protocol { events, counters, .. } = &mut self.protocol;
        events.drain(..).try_for_each(|event| event.hand_on(&mut self.events, self.shared.live, counters))
    }
}

impl Accept<Work> for ProtocolStage {
    fn accept(&mut self, work: &mut Box<Work>) -> Result<(), Closed> {
        let began = Instant::now();
        self.protocol.handle(work);
        self.shared.check_stall(Stage::Protocol, began);
        self.hand_on()?;
        match work.job {
            Job::Prepare(_) => {}
            Job::Handle(_) => {
                work.stamps.done(Stage::Protocol);
                if work.pace == Pace::Timed && work.received.cfi.is_some() {
                    let late = self.protocol.latency.record(&work.stamps) > LATE && self.shared.live;
                    self.protocol.counters.late_subframes += u64::from(late);
                }
                self.protocol.follow_up(work);
                self.hand_on()?;
                // The front end is gone before the last subframes are done.
                let _ = self.guidance.send(self.protocol.guidance());
            }
            Job::Finish => {
                let Summary { time, tti, status, latency, .. } = self.protocol.summary();
                let mut summary = self.shared.summary();
                (summary.time, summary.tti, summary.status, summary.latency) = (time, tti, status, latency);
            }
        }
        Ok(())
    }
}
