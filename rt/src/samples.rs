//! What everything that reads or makes samples shares: the buffers of a read, and the rates of LTE.

use std::ops::Deref;

use btrunc_hw::{MAX_CHANNELS, Read, Result, Source, StreamInfo};
use btrunc_phy::{C32, sample_rate};

/// Every FFT is a multiple of this one, so that each cyclic prefix is a whole number of samples.
pub(crate) const SMALLEST_FFT: usize = 128;
/// By how much a radio's rate may differ from the one that it was asked for.
const RATE_TOLERANCE: f64 = 1e-6;
/// A read of a file that fits the cache.
pub(crate) const FILE_READ_SAMPLES: usize = 8192;

/// The size of the FFT that makes `rate`; `None` unless that is a multiple of 1.92 Msps.
pub(crate) fn fft_size_at(rate: f64) -> Option<usize> {
    let multiple = (rate / sample_rate(SMALLEST_FFT)).round() as u16;
    let size = SMALLEST_FFT * usize::from(multiple);
    ((rate / sample_rate(size) - 1.0).abs() <= RATE_TOLERANCE).then_some(size)
}

/// How many of a stream's channels are used.
pub(crate) fn antennas(info: &StreamInfo) -> usize {
    info.channels.min(MAX_CHANNELS)
}

/// Room for one read of a source, used again without allocating.
pub(crate) struct Buffers {
    samples: [Vec<C32>; MAX_CHANNELS],
    antennas: usize,
    /// How many samples the last read gave.
    count: usize,
}

impl Buffers {
    /// For reads of up to `length` samples of a stream.
    pub(crate) fn new(info: &StreamInfo, length: usize) -> Self {
        let antennas = antennas(info);
        let buffer = |antenna| vec![C32::ZERO; if antenna < antennas { length } else { 0 }];
        Self { samples: std::array::from_fn(buffer), antennas, count: 0 }
    }

    /// For reads of up to `seconds`.
    pub(crate) fn lasting(info: &StreamInfo, seconds: f64) -> Self {
        Self::new(info, (info.rate * seconds).ceil() as usize)
    }

    pub(crate) fn read(&mut self, source: &mut dyn Source) -> Result<Read> {
        self.read_at_most(source, usize::MAX)
    }

    pub(crate) fn read_at_most(&mut self, source: &mut dyn Source, most: usize) -> Result<Read> {
        let mut channels = self.samples.each_mut().map(|samples| {
            let length = samples.len().min(most);
            &mut samples[..length]
        });
        let read = source.read(&mut channels[..self.antennas]);
        self.count = if let Ok(Read::Samples { count, .. }) = read { count } else { 0 };
        read
    }

    /// What the last read gave, a slice for each antenna.
    pub(crate) fn channels(&self) -> Channels<'_> {
        Channels::front(&self.samples[..self.antennas], self.count)
    }
}

/// A slice of samples for each antenna.
pub(crate) struct Channels<'a> {
    slices: [&'a [C32]; MAX_CHANNELS],
    antennas: usize,
}

impl<'a> Channels<'a> {
    /// The first `count` samples of each of `buffers`.
    pub(crate) fn front(buffers: &'a [impl AsRef<[C32]>], count: usize) -> Self {
        let front =
            |antenna: usize| buffers.get(antenna).map_or(&[][..], |samples| &samples.as_ref()[..count]);
        Self { slices: std::array::from_fn(front), antennas: buffers.len().min(MAX_CHANNELS) }
    }

    /// Without the first `count` samples of each.
    pub(crate) fn after(self, count: usize) -> Self {
        Self { slices: self.slices.map(|samples| samples.get(count..).unwrap_or_default()), ..self }
    }
}

impl<'a> Deref for Channels<'a> {
    type Target = [&'a [C32]];

    fn deref(&self) -> &Self::Target {
        &self.slices[..self.antennas]
    }
}
