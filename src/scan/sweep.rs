//! `btrunc scan --band`: tuning a radio across a band.

use std::io::{self, Write};
use std::ops::RangeInclusive;

use anyhow::{Result, bail};
use btrunc_hw::band::{Band, RASTER};
use btrunc_hw::units::{parse_frequency, show};
use btrunc_hw::{Error, RadioConfig, open_radio};
use btrunc_phy::sync::FoundCell;
use btrunc_rt::receiver::{Config, Event, EventKind, Summary, scan};
use indicatif::ProgressBar;
use serde_json::json;

use crate::failure::usage;
use crate::output::{Detail, Sinks, json, text};
use crate::radio::warn;

/// The synchronisation signals and the MIB lie in the middle six resource blocks.
pub(super) const RATE: f64 = 1.92e6;
/// Each tuning covers three raster points, each with this much to spare for the radio's own error.
const STEP: f64 = 3.0 * RASTER;
const CARRIER_ERROR: f64 = 60e3;
/// How long each is listened to: long enough for the gain to settle, and for several MIBs.
const DWELL_S: f64 = 0.2;
/// No cell's centre is nearer to the edge of its band than half of the narrowest channel.
const EDGE: f64 = 700e3;

/// Frequencies to sweep.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Span {
    band: Option<Band>,
    centres: RangeInclusive<f64>,
}

impl std::str::FromStr for Span {
    type Err = Error;

    /// A band's number, or two frequencies as in `1785M-1805M`.
    fn from_str(text: &str) -> Result<Self, Error> {
        if let Some((low, high)) = text.split_once("..").or_else(|| text.split_once(['-', ':'])) {
            let (low, high) = (parse_frequency(low)?, parse_frequency(high)?);
            return Ok(Self { band: None, centres: low.min(high)..=low.max(high) });
        }
        let wrong = |_| {
            Error::Usage("give a band's number, such as 45, or two frequencies, as in 1785M-1805M".into())
        };
        let band = Band::new(text.trim().trim_start_matches(['b', 'B']).parse().map_err(wrong)?)?;
        Ok(Self { band: Some(band), centres: band.downlink().start() + EDGE..=band.downlink().end() - EDGE })
    }
}

impl Span {
    fn tunings(&self) -> Vec<f64> {
        let first = (self.centres.start() / RASTER).round() * RASTER + RASTER;
        let more = ((self.centres.end() - RASTER - first) / STEP).ceil().max(0.0) as u32;
        (0..=more).map(|step| first + f64::from(step) * STEP).collect()
    }
}

pub(super) fn run(span: &Span, mut radio: RadioConfig, mut config: Config, as_json: bool) -> Result<()> {
    if radio.is_virtual() {
        return Err(usage("the virtual radio has no frequency to sweep: leave out --band"));
    }
    let tunings = span.tunings();
    radio.frequency = tunings.first().copied();
    config.carrier_range_hz = RASTER + CARRIER_ERROR;
    let mut source = open_radio(&radio)?.source;
    warn(source.as_ref());
    let progress = ProgressBar::new(tunings.len() as u64);
    let (mut known, mut total) = (Vec::new(), Summary::default());
    for tuning in tunings {
        source.tune(tuning)?;
        let mut cells = Vec::new();
        let summary = scan(source.as_mut(), &config, Some(DWELL_S), &radio.stop, |found| cells.push(found))?;
        for mut found in cells {
            let frequency = ((tuning + found.carrier_error_hz) / RASTER).round() * RASTER;
            found.carrier_error_hz += tuning - frequency;
            if !known.contains(&(found.cell.pci, frequency)) {
                known.push((found.cell.pci, frequency));
                let line = describe(
                    found,
                    total.time,
                    frequency,
                    span.band.and_then(|band| band.earfcn(frequency)),
                    as_json,
                );
                progress.suspend(|| writeln!(io::stdout(), "{line}"))?;
            }
        }
        progress.inc(1);
        total.time += summary.time;
        total.status.counters.lost_samples += summary.status.counters.lost_samples;
        (total.status.faults, total.error, total.causes) =
            (summary.status.faults, summary.error, summary.causes);
        if total.error.is_some() || radio.stop.load(std::sync::atomic::Ordering::Relaxed) {
            break;
        }
    }
    progress.finish_and_clear();
    total.status.counters.cells = known.len() as u64;
    Sinks::plain(as_json, source.info()).finish(&total)?;
    if let Some(error) = total.error {
        return Err(error.into());
    }
    if known.is_empty() {
        let [low, high] = [span.centres.start(), span.centres.end()].map(|&edge| show(edge, "Hz"));
        bail!("no cell from {low} to {high}: {}", total.causes.join("; "));
    }
    Ok(())
}

fn describe(found: FoundCell, time: f64, frequency: f64, earfcn: Option<u32>, as_json: bool) -> String {
    let event = Event::new(time, Some(found.tti), EventKind::Cell(found));
    if as_json {
        let place = json!({ "frequency_hz": frequency, "earfcn": earfcn });
        return json::line(&json::merge(
            json::of_event(&event, Detail::default()).into_iter().chain([place]),
        ));
    }
    let earfcn = earfcn.map(|earfcn| format!(", EARFCN {earfcn}")).unwrap_or_default();
    let cell = text::describe(&event.kind, Detail::default()).unwrap_or_default();
    format!("{}{earfcn}: {}", show(frequency, "Hz"), cell.replace('\n', "\n    "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_raster_point_of_a_span_is_within_reach_of_a_tuning() {
        for (text, low, high) in
            [("45", 14_477, 14_663), ("1785M-1805M", 17_850, 18_050), ("1457M..1457M", 14_570, 14_570)]
        {
            let tunings = text.parse::<Span>().unwrap().tunings();
            let reached = |point: u32| {
                tunings.iter().any(|tuning| (tuning - f64::from(point) * RASTER).abs() <= RASTER)
            };
            assert!((low..=high).all(reached) && tunings.len() as u32 <= (high - low) / 3 + 1, "{text}");
        }
    }
}
