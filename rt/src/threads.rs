//! Threads that are pinned to a core and scheduled in real time, where the system allows it.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use core_affinity::CoreId;

/// The SCHED_FIFO priority of the thread that reads a receiver's radio: the highest of the pipeline,
/// so that it reads in time on a shared core.
pub(crate) const RADIO_PRIORITY: i32 = 60;
/// That of every other thread that must keep up with a radio.
pub(crate) const STAGE_PRIORITY: i32 = 50;

/// The cores that this process may run on, as far as its processor quota covers them.
pub(crate) fn cores() -> Vec<CoreId> {
    let quota = thread::available_parallelism().map_or(1, usize::from);
    let mut cores = core_affinity::get_core_ids().unwrap_or_default();
    // The first cores take most interrupts, so they are the ones left out.
    cores.drain(..cores.len().saturating_sub(quota));
    cores
}

/// Where and how urgently a thread runs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Placement {
    pub core: Option<CoreId>,
    /// The SCHED_FIFO priority, 1 to 99.
    pub priority: Option<i32>,
}

impl Placement {
    /// For a thread that works alone in real time.
    pub(crate) fn on_last_core(priority: i32) -> Self {
        Self { core: cores().pop(), priority: Some(priority) }
    }

    /// Places the calling thread. Each refusal comes back as a warning that names the mend.
    pub(crate) fn apply(self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.core.is_some_and(|core| !core_affinity::set_for_current(core)) {
            warnings.push("threads cannot be pinned to cores here, so latency will vary more".to_owned());
        }
        if let Some(Err(error)) = self.priority.map(set_priority) {
            warnings.push(format!(
                "no real-time scheduling ({error}), so other programs can make subframes late; \
                 `btrunc devices` says how to allow it"
            ));
        }
        warnings
    }

    /// Starts `work` on a thread of its own, and gives the warnings of [`Self::apply`].
    pub(crate) fn spawn<T: Send + 'static>(
        self,
        name: &str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> std::io::Result<(JoinHandle<T>, Vec<String>)> {
        let (placed, warnings) = std::sync::mpsc::sync_channel(1);
        let handle = thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _ = placed.send(self.apply());
            work()
        })?;
        Ok((handle, warnings.recv().unwrap_or_default()))
    }
}

/// Whether this process may schedule a radio's threads in real time; tried on a thread of its own.
pub fn check_real_time() -> std::io::Result<()> {
    join(thread::Builder::new().spawn(|| set_priority(RADIO_PRIORITY))?)
}

/// Waits for `thread`, and passes its panic on.
pub(crate) fn join<T>(thread: JoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Keeps cores from sleeping until it is dropped, by spinning on them at the lowest priority there is.
/// A sleeping core can take milliseconds to wake, above all in a virtual machine.
#[derive(Default)]
pub(crate) struct Awake(Arc<()>);

impl Awake {
    /// Adds `core`, unless a processor quota would be spent on the spinning.
    pub(crate) fn add(&self, core: CoreId) -> std::io::Result<()> {
        if core_affinity::get_core_ids().is_some_and(|allowed| allowed.len() == cores().len()) {
            let holder = Arc::downgrade(&self.0);
            Placement { core: Some(core), priority: None }.spawn("awake", move || {
                let is_idle = set_priority(0).is_ok();
                while is_idle && holder.strong_count() > 0 {
                    std::hint::spin_loop();
                }
            })?;
        }
        Ok(())
    }
}

/// SCHED_FIFO at `priority`, or SCHED_IDLE for 0.
#[cfg(target_os = "linux")]
fn set_priority(priority: i32) -> std::io::Result<()> {
    let policy = if priority == 0 { libc::SCHED_IDLE } else { libc::SCHED_FIFO };
    // SAFETY: `sched_param` is plain data for which zero is valid, and the call only reads it.
    let code = unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::pthread_setschedparam(libc::pthread_self(), policy, &parameters)
    };
    if code == 0 { Ok(()) } else { Err(std::io::Error::from_raw_os_error(code)) }
}

#[cfg(not(target_os = "linux"))]
fn set_priority(_priority: i32) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}
