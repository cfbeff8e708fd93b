//! Lists the cells that a source holds.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use btrunc_hw::{Read, Source};
use btrunc_phy::sync::{Diagnosis, FoundCell, Scanner};

use super::{Config, Summary};
use crate::StartError;
use crate::samples::{self, Buffers, FILE_READ_SAMPLES};

/// Searches `source` on the caller's thread, and calls `found` once for each cell.
///
/// It ends with the source, after `seconds` of samples, or when `stop` is set. Of `config` only the
/// search counts. A hint is sought only for a source that was read to its end.
pub fn scan(
    source: &mut dyn Source,
    config: &Config,
    seconds: Option<f64>,
    stop: &AtomicBool,
    mut found: impl FnMut(FoundCell),
) -> Result<Summary, StartError> {
    let rate = source.info().rate;
    let search = config.search(rate, samples::antennas(source.info()));
    let (mut scanner, mut diagnosis) = (Scanner::new(search)?, Diagnosis::new(search));
    let mut buffers = Buffers::new(source.info(), FILE_READ_SAMPLES);
    let mut summary = Summary::default();
    let (mut expected, mut ended, mut done) = (None, false, false);
    while !done {
        match buffers.read(source) {
            Ok(Read::Samples { first, count }) => {
                let lost = first.saturating_sub(expected.replace(first + count as u64).unwrap_or(first));
                if lost > 0 {
                    summary.status.counters.lost_samples += lost;
                    scanner.skip(lost);
                }
                scanner.push(&buffers.channels());
                diagnosis.push(buffers.channels()[0]);
                summary.time += count as f64 / rate;
            }
            Ok(Read::Break) => {
                scanner.skip(0);
                expected = None;
            }
            Ok(Read::Idle) => {}
            Ok(Read::End) => ended = true,
            Err(error) => summary.error = Some(error),
        }
        done = ended
            || summary.error.is_some()
            || stop.load(Relaxed)
            || seconds.is_some_and(|limit| summary.time >= limit);
        if done {
            scanner.finish();
        }
        while let Some(cell) = scanner.poll() {
            summary.status.counters.cells += 1;
            found(cell);
        }
    }
    summary.status.faults = source.monitor().faults().collect();
    if summary.status.counters.cells == 0 {
        summary.hint = ended.then(|| diagnosis.hint()).flatten();
        summary.causes = source.diagnose();
    }
    Ok(summary)
}
