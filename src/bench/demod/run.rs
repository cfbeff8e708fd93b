//! One seeded run of a receiver test: transmitter, simulated channel, front end and decoder.

use std::io::Write;

use anyhow::{Result, ensure};
use btrunc_phy::downlink::Transmitter;
use btrunc_phy::ofdm::Grid;
use btrunc_phy::sim::{Channel, Link};
use btrunc_phy::sync::{Config, FrontEnd, Output};
use btrunc_phy::{Tti, sample_rate};

use super::cases::Case;
use super::traffic::{Exchange, Tally};

/// The tests are of a terminal that already follows the cell. It gets this SNR to find it in, and then
/// time to settle at the SNR of the test. Both times are whole periods of the MIB.
const SEARCH_SNR_DB: f64 = 10.0;
const SEARCH_MS: u64 = 80;
const SETTLE_MS: u64 = 120;
/// Enough for the last counted subframe to come out of the front end.
const FLUSH_MS: u64 = 2;
/// What the front end has to find and hold.
const CARRIER_ERROR_HZ: f64 = 350.0;

/// Counts `ms` subframes of `case` at `snr_db`. Runs with the same `seed` see the same fading. If
/// `samples` is given, all that the first antenna hears is written to it as cf32.
pub(super) fn run(
    case: &Case,
    snr_db: f64,
    seed: u64,
    ms: u64,
    mut samples: Option<&mut dyn Write>,
) -> Result<Tally> {
    let cell = case.cell();
    let fft_size = cell.bandwidth.fft_size();
    let rate = sample_rate(fft_size);
    let mut channel = Channel::new(rate, case.antennas, seed);
    let mut link = Link::new(cell.ports.count());
    (link.propagation, link.correlation) = (case.propagation.parse()?, case.correlation);
    link.carrier_error_hz = CARRIER_ERROR_HZ;
    let link = channel.add_link(&link);
    let mut config = Config::new(rate, case.antennas);
    config.carrier_range_hz = 5e3;
    let (mut transmitter, mut front_end) = (Transmitter::new(cell, fft_size), FrontEnd::new(config)?);
    let (mut exchange, mut grid, mut found) = (Exchange::new(case, seed), Grid::new(case.antennas), false);

    let counted = SEARCH_MS + SETTLE_MS..SEARCH_MS + SETTLE_MS + ms;
    for count in 0..counted.end + FLUSH_MS {
        channel.set_snr_db(Some(if count < SEARCH_MS { snr_db.max(SEARCH_SNR_DB) } else { snr_db }));
        channel.send(
            link,
            transmitter.transmit(exchange.schedule(Tti::from_count(count), counted.contains(&count)))?,
        );
        let heard = channel.receive();
        if let Some(file) = &mut samples {
            let mut parts = heard[0].iter().flat_map(|sample| [sample.re, sample.im]);
            parts.try_for_each(|part| file.write_all(&part.to_le_bytes()))?;
        }
        front_end.push(&[&heard[0][..], &heard[case.antennas - 1][..]][..case.antennas]);
        while let Some(output) = front_end.poll(&mut grid) {
            match output {
                Output::Found(_) => {
                    front_end.configure(&cell);
                    found = true;
                }
                Output::Subframe(subframe) => exchange.receive(subframe.tti, &grid),
                Output::Lost(_) => exchange.tally.sync_losses += 1,
                _ => {}
            }
        }
    }
    ensure!(found, "the receiver never found the cell of {} with seed {seed}", case.name);
    Ok(exchange.tally)
}

#[cfg(test)]
mod tests {
    use super::super::cases::{CASES, STRANGERS, Traffic};
    use super::*;

    fn loss(case: &Case, snr_db: f64) -> f64 {
        let ms = if case.traffic == Traffic::Broadcast { 4000 } else { 400 };
        let tally = run(case, snr_db, 1, ms, None).unwrap();
        assert!(tally.sent >= 100 && tally.false_blocks == 0, "{}: {tally:?}", case.name);
        1.0 - tally.received as f64 / tally.sent as f64
    }

    #[test]
    fn every_test_of_the_standard_is_passed_with_a_decibel_to_spare() {
        for (case, required_db) in CASES.iter().filter_map(|case| Some((case, case.required_db?))) {
            let loss = loss(case, required_db - 1.0);
            assert!(loss <= case.traffic.allowed_loss(), "{}: {loss}", case.name);
        }
    }

    #[test]
    fn too_little_signal_fails_each_kind_of_test() {
        for channel in ["R.4", "R.15", "R.21"] {
            let case = CASES.iter().find(|case| case.channel == channel).unwrap();
            assert!(loss(case, case.required_db.unwrap() - 7.0) > case.traffic.allowed_loss(), "{channel}");
        }
    }

    #[test]
    fn a_voice_block_crosses_ten_percent_errors_between_2_7_and_3_5_db() {
        let case = CASES.iter().find(|case| case.name == "voice-5mhz").unwrap();
        assert!(loss(case, 2.7) > 0.1 && loss(case, 3.5) < 0.1);
    }

    #[test]
    fn the_calls_of_others_are_not_taken_for_ours() {
        let tally = run(&STRANGERS, 5.0, 1, 2000, None).unwrap();
        assert_eq!(tally, Tally { subframes: 2000, ..Tally::default() });
    }

    #[test]
    fn the_seed_alone_decides_a_run() {
        let record = |seed| {
            let mut samples = Vec::new();
            (run(&CASES[2], -3.0, seed, 40, Some(&mut samples)).unwrap(), samples)
        };
        assert!(record(1) == record(1) && record(1).1 != record(2).1);
    }
}
