//! Frequencies and sample rates as people type them.

use std::ops::RangeInclusive;

use crate::Result;
use crate::error::usage;

/// The sample rates that are accepted, in samples a second.
const RATES: RangeInclusive<f64> = 1e6..=250e6;

/// The carrier frequencies that are accepted, in Hz.
const FREQUENCIES: RangeInclusive<f64> = 10e6..=7.2e9;

/// Reads a number of Hz with an optional prefix and unit: `-2.5M`, `1457 MHz`, `19.2e6`, `1.92Msps`.
pub fn parse_hertz(text: &str) -> Result<f64> {
    let plain =
        text.replace(|c: char| c.is_whitespace() || c == '_', "").replace('\u{2212}', "-").to_lowercase();
    let number =
        ["hz", "sps", "s/s", "sa/s"].iter().find_map(|unit| plain.strip_suffix(unit)).unwrap_or(&plain);
    let prefixed = [("k", "e3"), ("m", "e6"), ("g", "e9")]
        .iter()
        .find_map(|(prefix, exponent)| Some(format!("{}{exponent}", number.strip_suffix(prefix)?)));
    match prefixed.as_deref().unwrap_or(number).parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        _ if text.contains(',') => {
            Err(usage!("`{text}` has a comma: write a point for decimals, as in 19.2M"))
        }
        _ => Err(usage!("`{text}` is not a number of Hz: write it as in 1457M, 19.2e6 or 200k")),
    }
}

/// Reads a carrier frequency, with a hint if it is out of range.
pub fn parse_frequency(text: &str) -> Result<f64> {
    within(parse_hertz(text)?, &FREQUENCIES, "frequency", "Hz")
}

/// Reads a sample rate, with a hint if it is out of range.
pub fn parse_rate(text: &str) -> Result<f64> {
    check_rate(parse_hertz(text)?)
}

pub(crate) fn check_rate(rate: f64) -> Result<f64> {
    within(rate, &RATES, "sample rate", "sps")
}

/// `value` with an SI prefix before `unit`, as in `19.2 Msps`.
pub fn show(value: f64, unit: &str) -> String {
    let (scale, prefix) = match value.abs() {
        1e12.. => return format!("{value:e} {unit}"),
        1e10.. => (1e9, "G"),
        1e6.. => (1e6, "M"),
        1e3.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    format!("{} {prefix}{unit}", (value / scale * 1e6).round() / 1e6)
}

fn within(value: f64, range: &RangeInclusive<f64>, what: &str, unit: &str) -> Result<f64> {
    if range.contains(&value) {
        return Ok(value);
    }
    let meant =
        [1e6, 1e3, 1e9, 1e-3, 1e-6].into_iter().map(|scale| value * scale).find(|v| range.contains(v));
    let hint = meant.map(|meant| format!(": did you mean {}?", show(meant, "").replace(' ', "")));
    let [value, low, high] = [value, *range.start(), *range.end()].map(|value| show(value, unit));
    Err(usage!("a {what} of {value} is outside {low} to {high}{}", hint.unwrap_or_default()))
}
