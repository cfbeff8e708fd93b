//! A bounded wait-free queue from one thread to another, on which either can sleep.
//!
//! The usual channels will not do between real-time threads. They spin while the other end is in the
//! middle of an operation, which never ends if that end has a lower priority on the same core.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

use rtrb::{Consumer, Producer, PushError, RingBuffer};

/// The other end is gone.
#[derive(Debug)]
pub(crate) struct Closed;

/// Wakes one sleeper. Ringing costs a system call only if somebody sleeps, and never waits.
#[derive(Default)]
struct Bell {
    rings: AtomicU32,
    sleeper: AtomicBool,
}

impl Bell {
    fn ring(&self) {
        self.rings.fetch_add(1, SeqCst);
        if self.sleeper.swap(false, SeqCst) {
            atomic_wait::wake_one(&self.rings);
        }
    }

    /// Sleeps between tries until `attempt` gives something.
    fn wait_for<T>(&self, mut attempt: impl FnMut() -> Option<T>) -> T {
        loop {
            let rings = self.rings.load(SeqCst);
            if let Some(outcome) = attempt() {
                return outcome;
            }
            self.sleeper.store(true, SeqCst);
            atomic_wait::wait(&self.rings, rings);
        }
    }
}

#[derive(Default)]
struct Bells {
    filled: Bell,
    emptied: Bell,
    closed: AtomicBool,
}

/// One end's hold on the bells; dropping either closes the queue.
struct End(Arc<Bells>);

impl Drop for End {
    fn drop(&mut self) {
        self.0.closed.store(true, SeqCst);
        self.0.filled.ring();
        self.0.emptied.ring();
    }
}

pub(crate) struct Sender<T>(Producer<T>, End);
pub(crate) struct Receiver<T>(Consumer<T>, End);

/// A queue with room for `capacity` items.
pub(crate) fn ring<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let ((producer, consumer), bells) = (RingBuffer::new(capacity), Arc::<Bells>::default());
    (Sender(producer, End(bells.clone())), Receiver(consumer, End(bells)))
}

impl<T> Sender<T> {
    /// Gives `item` back if the queue is full.
    pub(crate) fn try_send(&mut self, item: T) -> Result<Option<T>, Closed> {
        let Self(producer, End(bells)) = self;
        if bells.closed.load(SeqCst) {
            return Err(Closed);
        }
        let refused = producer.push(item).err().map(|PushError::Full(item)| item);
        bells.filled.ring();
        Ok(refused)
    }

    /// Waits for room.
    pub(crate) fn send(&mut self, item: T) -> Result<(), Closed> {
        let Self(producer, End(bells)) = self;
        bells.emptied.wait_for(|| (!producer.is_full() || bells.closed.load(SeqCst)).then_some(()));
        self.try_send(item).map(drop)
    }
}

impl<T> Receiver<T> {
    pub(crate) fn try_recv(&mut self) -> Option<T> {
        let Self(consumer, End(bells)) = self;
        consumer.pop().ok().inspect(|_| bells.emptied.ring())
    }

    /// Whether [`Self::recv`] would return at once.
    pub(crate) fn is_ready(&self) -> bool {
        let Self(consumer, End(bells)) = self;
        bells.closed.load(SeqCst) || !consumer.is_empty()
    }

    /// Waits for an item. Those sent before the queue was closed still come.
    pub(crate) fn recv(&mut self) -> Result<T, Closed> {
        let Self(_, End(bells)) = &*self;
        bells.filled.wait_for(|| self.is_ready().then_some(()));
        self.try_recv().ok_or(Closed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_keep_their_order_through_a_small_queue_and_its_closing() {
        let (mut sender, mut receiver) = ring(2);
        let thread = std::thread::spawn(move || (0..5000).try_for_each(|item| sender.send(item)));
        assert!(std::iter::from_fn(|| receiver.recv().ok()).eq(0..5000));
        assert!(thread.join().unwrap().is_ok());
    }

    #[test]
    fn a_full_queue_refuses_and_a_closed_one_wakes_its_sender() {
        let (mut sender, receiver) = ring(1);
        assert_eq!((sender.try_send(1).unwrap(), sender.try_send(2).unwrap()), (None, Some(2)));
        let thread = std::thread::spawn(move || sender.send(3));
        drop(receiver);
        assert!(thread.join().unwrap().is_err());
    }
}
