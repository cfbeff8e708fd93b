//! The complex sample types of SigMF, and conversion from and to them.

use std::fmt;
use std::str::FromStr;

use num_complex::Complex32;

use crate::error::usage;
use crate::{Error, Fault, Monitor, Result};

/// The type of one component, I or Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    F64,
    F32,
    I32,
    U32,
    I24,
    I16,
    U16,
    I8,
    U8,
}

/// Each type's size, its SigMF name, and the names that other programs give it.
const SCALARS: [(Scalar, usize, &[&str]); 9] = [
    (Scalar::F64, 8, &["cf64", "fc64", "complex128"]),
    (Scalar::F32, 4, &["cf32", "fc32", "cfile", "fc", "complex64", "complex", "32fc"]),
    (Scalar::I32, 4, &["ci32", "cs32", "sc32"]),
    (Scalar::U32, 4, &["cu32"]),
    (Scalar::I24, 3, &["ci24", "cs24"]),
    (Scalar::I16, 2, &["ci16", "cs16", "sc16", "c16", "16sc", "sc16q11"]),
    (Scalar::U16, 2, &["cu16"]),
    (Scalar::I8, 1, &["ci8", "cs8", "sc8", "c8"]),
    (Scalar::U8, 1, &["cu8", "uc8"]),
];

/// How a complex sample is stored. Parse one from its name: `cf32`, `ci16_be`, `cs8`, `cu8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub(crate) scalar: Scalar,
    pub(crate) big_endian: bool,
}

/// Calls `$kernel(ARGS, to_f32, from_f32)` with the two conversions of `$format`'s components.
macro_rules! with_conversions {
    ($format:expr, $kernel:ident($($arg:expr),*)) => {
        match $format.scalar {
            Scalar::F64 => with_conversions!(@order $format, $kernel($($arg),*), f64, |v| v as f32, |x| x as f64),
            Scalar::F32 => with_conversions!(@order $format, $kernel($($arg),*), f32, |v| v, |x| x),
            Scalar::I32 => with_conversions!(@integer $format, $kernel($($arg),*), i32, 0.0),
            Scalar::U32 => with_conversions!(@integer $format, $kernel($($arg),*), u32, 2_147_483_648.0),
            Scalar::I16 => with_conversions!(@integer $format, $kernel($($arg),*), i16, 0.0),
            Scalar::U16 => with_conversions!(@integer $format, $kernel($($arg),*), u16, 32_767.5),
            Scalar::I8 => with_conversions!(@integer $format, $kernel($($arg),*), i8, 0.0),
            Scalar::U8 => with_conversions!(@integer $format, $kernel($($arg),*), u8, 127.5),
            Scalar::I24 => $kernel($($arg),*, i24_to_f32, f32_to_i24),
        }
    };
    (@integer $format:expr, $kernel:ident($($arg:expr),*), $type:ty, $zero:expr) => {{
        const FULL: f32 = (1u64 << (<$type>::BITS - 1)) as f32;
        with_conversions!(@order $format, $kernel($($arg),*), $type,
            |v| (v as f32 - $zero) / FULL,
            |x| { let v = x * FULL + $zero; (v + 0.5f32.copysign(v)) as $type })
    }};
    (@order $format:expr, $kernel:ident($($arg:expr),*), $type:ty, |$v:ident| $read:expr, |$x:ident| $write:expr) => {
        if $format.big_endian {
            $kernel($($arg),*, |b| { let $v = <$type>::from_be_bytes(b); $read }, |$x: f32| <$type>::to_be_bytes($write))
        } else {
            $kernel($($arg),*, |b| { let $v = <$type>::from_le_bytes(b); $read }, |$x: f32| <$type>::to_le_bytes($write))
        }
    };
}

impl Format {
    /// Little-endian 32-bit floats.
    pub const CF32: Self = Self::little(Scalar::F32);

    pub(crate) const fn little(scalar: Scalar) -> Self {
        Self { scalar, big_endian: false }
    }

    /// Bytes in one complex sample.
    pub(crate) fn size(self) -> usize {
        2 * SCALARS[self.scalar as usize].1
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    /// Converts `channel` of the `channels` that are interleaved in `bytes`; full scale becomes `gain`.
    pub(crate) fn decode(
        self,
        bytes: &[u8],
        channel: usize,
        channels: usize,
        gain: f32,
        out: &mut [Complex32],
    ) {
        with_conversions!(self, decode(bytes, channel, channels, gain, out));
    }

    /// Stores `samples` as `channel` of the `channels` that are interleaved in `bytes`. Integers saturate.
    pub(crate) fn encode(self, samples: &[Complex32], channel: usize, channels: usize, bytes: &mut [u8]) {
        with_conversions!(self, encode(samples, channel, channels, bytes));
    }
}

fn decode<const N: usize>(
    bytes: &[u8],
    channel: usize,
    channels: usize,
    gain: f32,
    out: &mut [Complex32],
    read: impl Fn([u8; N]) -> f32,
    _: impl Fn(f32) -> [u8; N],
) {
    let components = bytes.as_chunks::<N>().0;
    if channels == 1 {
        // A flat loop, which the compiler vectorises.
        for (out, &component) in bytemuck::cast_slice_mut::<_, f32>(out).iter_mut().zip(components) {
            *out = read(component) * gain;
        }
    } else {
        for (out, frame) in out.iter_mut().zip(components.chunks_exact(2 * channels)) {
            *out = Complex32::new(read(frame[2 * channel]), read(frame[2 * channel + 1])) * gain;
        }
    }
}

fn encode<const N: usize>(
    samples: &[Complex32],
    channel: usize,
    channels: usize,
    bytes: &mut [u8],
    _: impl Fn([u8; N]) -> f32,
    write: impl Fn(f32) -> [u8; N],
) {
    for (sample, frame) in samples.iter().zip(bytes.as_chunks_mut::<N>().0.chunks_exact_mut(2 * channels)) {
        frame[2 * channel] = write(sample.re);
        frame[2 * channel + 1] = write(sample.im);
    }
}

/// Zeroes and counts the samples that are NaN, infinite, or so large that their powers would overflow.
pub(crate) fn clean(samples: &mut [Complex32], monitor: &Monitor) {
    let is_sound = |value: f32| value.abs() <= 1e6;
    // No early exit, so that the usual case is one vectorised pass.
    if !bytemuck::cast_slice(samples).iter().fold(true, |all, &value| all & is_sound(value)) {
        let unsound = samples.iter_mut().filter(|sample| !(is_sound(sample.re) && is_sound(sample.im)));
        monitor.add(Fault::InvalidSamples, unsound.map(|sample| *sample = Complex32::ZERO).count() as u64);
    }
}

fn i24_to_f32([low, middle, high]: [u8; 3]) -> f32 {
    i32::from_le_bytes([0, low, middle, high]) as f32 / -(i32::MIN as f32)
}

fn f32_to_i24(value: f32) -> [u8; 3] {
    let [_, bytes @ ..] = ((value * -(i32::MIN as f32)) as i32).to_le_bytes();
    bytes
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_lowercase().replace('-', "_");
        let big_endian = lower.ends_with("_be");
        let name = lower.trim_end_matches("_be").trim_end_matches("_le");
        match SCALARS.iter().find(|(.., names)| names.contains(&name)) {
            Some(&(scalar, size, _)) if scalar != Scalar::I24 || !big_endian => {
                Ok(Self { scalar, big_endian: big_endian && size > 1 })
            }
            _ if ["rf", "ri", "ru"].iter().any(|real| name.starts_with(real)) => Err(usage!(
                "`{text}` is a real sample type: record complex (IQ) samples, such as cf32 or ci16"
            )),
            _ => Err(usage!(
                "`{text}` is not a sample format: use cf32, ci16, ci8 or cu8 (also cf64, ci32, cu32 and cu16, \
                 and _be after any for big-endian)"
            )),
        }
    }
}

/// The SigMF name.
impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, size, names) = SCALARS[self.scalar as usize];
        let order = match (size, self.big_endian) {
            (1, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        write!(f, "{}{order}", names[0])
    }
}
