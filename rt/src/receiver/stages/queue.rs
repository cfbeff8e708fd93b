//! Joins two stages, directly or across threads, without either knowing which.

use std::time::{Duration, Instant};

use crate::ring::{Closed, Receiver, Sender, ring};

/// A stage that takes buffers of type `T`.
pub(in crate::receiver) trait Accept<T>: Send {
    /// Works on `item`. What is left in its place is a buffer to fill next, not always the same one.
    fn accept(&mut self, item: &mut Box<T>) -> Result<(), Closed>;

    /// Whether [`Self::accept`] would not have to wait for a buffer.
    fn has_room(&self) -> bool {
        true
    }

    /// How long to wait awake for the next buffer, because waking up would add to a latency.
    fn vigil(&self) -> Option<Duration> {
        None
    }
}

/// The sending end of a bounded queue of pooled buffers.
pub(in crate::receiver) struct Queue<T> {
    filled: Sender<Box<T>>,
    emptied: Receiver<Box<T>>,
    /// A stack, so that the buffer used next is the one that is still in the cache.
    spare: Vec<Box<T>>,
    /// Whether `accept` waits for the stage and leaves the same buffer, with the stage's answer in it.
    round_trip: bool,
}

impl<T: Send + 'static> Queue<T> {
    /// A queue of the buffers in `pool` that leads to `stage`, and the loop for that stage's thread.
    pub(in crate::receiver) fn to(
        mut stage: impl Accept<T>,
        pool: Vec<Box<T>>,
        round_trip: bool,
    ) -> (Self, impl FnOnce() + Send) {
        let (filled, mut inbox) = ring::<Box<T>>(pool.len() + 1);
        let (mut outbox, emptied) = ring(pool.len() + 1);
        let mut spare = pool;
        spare.reserve(1);
        let serve = move || {
            while let Ok(mut item) = inbox.recv() {
                if stage.accept(&mut item).is_err() {
                    return;
                }
                // The sender may be gone while its last buffers are still to be served.
                let _ = outbox.send(item);
                if let Some(end) = stage.vigil().map(|vigil| Instant::now() + vigil) {
                    while !inbox.is_ready() && Instant::now() < end {
                        std::hint::spin_loop();
                    }
                }
            }
        };
        (Self { filled, emptied, spare, round_trip }, serve)
    }
}

impl<T: Send> Accept<T> for Queue<T> {
    fn accept(&mut self, item: &mut Box<T>) -> Result<(), Closed> {
        self.spare.extend(std::iter::from_fn(|| self.emptied.try_recv()));
        let next = self.spare.pop().map_or_else(|| self.emptied.recv(), Ok)?;
        self.filled.send(std::mem::replace(item, next))?;
        if self.round_trip {
            let answer = self.emptied.recv()?;
            self.spare.push(std::mem::replace(item, answer));
        }
        Ok(())
    }

    fn has_room(&self) -> bool {
        !self.spare.is_empty() || self.emptied.is_ready()
    }
}
