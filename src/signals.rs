//! Ctrl-C and its kin.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::TERM_SIGNALS;

/// Sets `flag` on a signal that asks the program to end, so that it can finish its outputs.
pub(crate) fn stop_on_signal(flag: &Arc<AtomicBool>) {
    for &signal in TERM_SIGNALS {
        // This fails only for signals that cannot be caught, and these can.
        let _ = signal_hook::flag::register(signal, flag.clone());
    }
}
