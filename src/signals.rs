//! Ctrl-C and its kin: the first asks the program to end, and a later one ends it if it is stuck.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, TERM_SIGNALS};
use signal_hook::iterator::Signals;

/// How long the program has to itself after a signal. `timeout` and its like send two at once.
const GRACE: Duration = Duration::from_secs(2);

/// A hang-up counts too, unless the user has had it ignored, as by `nohup`.
static SIGNALS: LazyLock<Vec<c_int>> =
    LazyLock::new(|| TERM_SIGNALS.iter().copied().chain((!is_ignored(SIGHUP)).then_some(SIGHUP)).collect());

/// Whether a signal has come since this was first looked at.
static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let flag = Arc::default();
    register(&flag);
    if let Ok(signals) = Signals::new(&*SIGNALS) {
        // Without this thread the program still stops, unless it is stuck.
        let _ = std::thread::Builder::new().name("signals".into()).spawn(|| end_if_stuck(signals));
    }
    flag
});

/// Sets `flag` on a signal that asks the program to end, so that it can finish its outputs. A signal
/// that came after an earlier call, as while a radio was being opened, sets it at once.
pub(crate) fn stop_on_signal(flag: &Arc<AtomicBool>) {
    register(flag);
    flag.fetch_or(SIGNALLED.load(SeqCst), SeqCst);
}

fn register(flag: &Arc<AtomicBool>) {
    for &signal in &*SIGNALS {
        // This fails only for signals that cannot be caught, and these can.
        let _ = signal_hook::flag::register(signal, flag.clone());
    }
}

/// An output that nobody reads, for one, can keep the program from ever looking at its flags.
fn end_if_stuck(mut signals: Signals) {
    let mut first = None;
    for signal in signals.forever() {
        if first.get_or_insert_with(Instant::now).elapsed() > GRACE {
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    }
}

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: `sigaction` is plain data for which zero is valid, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
