//! The whole receiver, on a cell's signal with stretches of it replaced, scaled or lost.

use std::sync::LazyLock;

use btrunc_phy::C32;
use btrunc_rrc::terminal::{self, Groups};
use btrunc_rt::cell::Site;
use btrunc_rt::receiver::{Config, Listener};

const RATE: f64 = 1.92e6;
const SUBFRAMES: usize = 80;

static SIGNAL: LazyLock<Vec<Vec<C32>>> = LazyLock::new(|| {
    let scenario = "version = 1\ncell.bandwidth_mhz = 1.4\nduration_ms = 100".parse().unwrap();
    let mut site = Site::new(&scenario, RATE).unwrap();
    let subframe = |_| {
        site.step().unwrap();
        site.stations()[0].samples()[0].clone()
    };
    (0..SUBFRAMES).map(subframe).collect()
});

/// Runs one input: faults of eight bytes, each a subframe, a kind, a place and a value.
pub fn run(data: &[u8]) {
    let faults = data.as_chunks::<8>().0;
    let mut config = Config::new(terminal::Config::new(Groups::All));
    config.carrier_range_hz = 5e3;
    let mut listener = Listener::new(RATE, 1, &config).unwrap();
    for (number, mut samples) in SIGNAL.iter().cloned().enumerate() {
        for &[_, kind, high, low, value @ ..] in
            faults.iter().filter(|fault| usize::from(fault[0]) % SUBFRAMES == number)
        {
            let place = usize::from(u16::from_be_bytes([high, low])) % (samples.len() + 1);
            let value = f32::from_le_bytes(value);
            match kind % 5 {
                0 => samples[place..].fill(value.into()),
                1 => samples[place..].iter_mut().for_each(|sample| *sample *= value),
                2 => samples.truncate(place),
                3 => listener.skip(place as u64 * u64::from(kind)),
                _ => listener.interrupt(),
            }
        }
        listener.push(&[&samples]);
        while listener.poll().is_some() {}
    }
    listener.finish();
    while listener.poll().is_some() {}
}
