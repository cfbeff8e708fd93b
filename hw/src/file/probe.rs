//! A first look at a recording: its likely sample type, its level, and plain defects.

use num_complex::Complex32;

use super::format::Scalar;
use super::{Format, Input, Seam};
use crate::Result;

/// Bytes over which the level is taken to be steady; a whole number of samples of every type.
const BLOCK: usize = 384;
/// Blocks read at each place.
const RUN: usize = 32;
/// Places looked at.
const PLACES: u64 = 16;

/// By how many bits a byte one type must explain the bytes better than another, to be believed.
const MARGIN: f64 = 0.15;

/// Amplitudes that the receiver's single-precision arithmetic takes as they are.
const USUAL_LEVELS: std::ops::RangeInclusive<f32> = 1e-5..=16.0;

/// Blocks from all over a file, or from the start of a pipe, without those that are constant.
pub(super) struct Probe(Vec<u8>);

impl Probe {
    pub(super) fn take(input: &mut Input, seams: &[Seam]) -> Result<Self> {
        let header = seams.first().filter(|seam| seam.start == 0).map_or(0, |seam| seam.header_bytes);
        let mut length =
            input.remaining().filter(|_| input.regular().is_some()).unwrap_or(input.head().len() as u64);
        // A later header may shift the samples, so stay ahead of it.
        if let Some(seam) = seams.iter().find(|seam| seam.start > 0 && seam.header_bytes > 0) {
            length = length.min(seam.start.saturating_mul(2).saturating_add(header));
        }
        let blocks = length.saturating_sub(header) / BLOCK as u64;
        let mut bytes = Vec::new();
        for block in (0..blocks).step_by(RUN.max((blocks / PLACES) as usize)) {
            let size = BLOCK * RUN.min((blocks - block) as usize);
            let run = input.read_at(input.position() + header + block * BLOCK as u64, size)?;
            for block in run.chunks_exact(BLOCK).filter(|block| block[16..] != block[..BLOCK - 16]) {
                bytes.extend_from_slice(block);
            }
        }
        Ok(Self(bytes))
    }

    /// The type under which the bytes look most like a signal, if one stands out.
    pub(super) fn likely_format(&self) -> Option<Format> {
        use Scalar::{F32, F64, I8, I16, I32, U8, U16, U32};
        let little = [F32, I16, I8, U8, F64, I32, U16, U32].map(Format::little);
        let big = [F32, I16, F64, I32, U16, U32].map(|scalar| Format { scalar, big_endian: true });
        let costs = little.into_iter().chain(big).map(|format| (format, self.cost(format)));
        costs
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .filter(|&(_, cost)| cost < 8.0 - MARGIN)
            .map(|(format, _)| format)
    }

    /// A type that fits the bytes plainly better than `stated`.
    pub(super) fn better_format(&self, stated: Format) -> Option<Format> {
        let likely = self.likely_format().filter(|_| !self.is_real(stated));
        likely.filter(|&likely| self.cost(likely) + MARGIN < self.cost(stated))
    }

    /// The bits a byte that it takes to describe the probe as Gaussian samples of `format`: 8 if it is not.
    ///
    /// OFDM and noise are both Gaussian, while bytes read as the wrong type are close to uniform.
    fn cost(&self, format: Format) -> f64 {
        let values = self.values(format);
        let blocks = values.chunks_exact(2 * BLOCK / format.size());
        let count = blocks.len();
        let width = 4.0 * format.size() as f64;
        let block_cost = |block: &[f32]| {
            let mean = |of: &dyn Fn(f64) -> f64| {
                block.iter().map(|&v| of(v.into())).sum::<f64>() / block.len() as f64
            };
            let power = mean(&|value| value * value);
            let log_step = match format.scalar {
                Scalar::F32 | Scalar::F64 => {
                    let digits = if format.scalar == Scalar::F32 {
                        f32::MANTISSA_DIGITS
                    } else {
                        f64::MANTISSA_DIGITS
                    };
                    mean(&|value| value.abs().max(1e-45).log2()) + 0.5 - f64::from(digits)
                }
                _ => 1.0 - width,
            };
            let bits = 0.5 * (std::f64::consts::TAU * std::f64::consts::E * power).log2() - log_step;
            if bits.is_finite() { bits.clamp(1.0, width) * 8.0 / width } else { 8.0 }
        };
        if count == 0 { 8.0 } else { blocks.map(block_cost).sum::<f64>() / count as f64 }
    }

    /// A power of two that brings an extreme level to about a quarter of full scale; otherwise 1.
    pub(super) fn gain(&self, format: Format) -> f32 {
        let mut sizes: Vec<f32> = self.values(format).into_iter().map(f32::abs).collect();
        sizes.retain(|size| size.is_finite() && *size > 0.0);
        if sizes.is_empty() {
            return 1.0;
        }
        let rank = sizes.len() * 9 / 10;
        let level = *sizes.select_nth_unstable_by(rank, f32::total_cmp).1;
        if USUAL_LEVELS.contains(&level) {
            1.0
        } else {
            (-2.0 - level.log2().round()).clamp(-126.0, 126.0).exp2()
        }
    }

    /// What is plainly wrong with the samples, and its mend.
    pub(super) fn defect(&self, format: Format) -> Option<String> {
        let values = self.values(format);
        let clipped =
            (100 * values.iter().filter(|value| value.abs() > 0.99).count()).checked_div(values.len())?;
        if self.is_real(format) {
            Some("I and Q are equal, or one is constant: record complex (IQ) samples, not real ones".into())
        } else if !format.is_float() && clipped >= 20 {
            Some(format!(
                "{clipped}% of the values are at full scale: if {format} is right, record again with less gain"
            ))
        } else {
            None
        }
    }

    fn is_real(&self, format: Format) -> bool {
        let values = self.values(format);
        let pairs = values.as_chunks::<2>().0;
        let constant = |part: usize| pairs.iter().all(|pair| pair[part] == pairs[0][part]);
        constant(0) || constant(1) || pairs.iter().all(|[i, q]| i == q)
    }

    fn values(&self, format: Format) -> Vec<f32> {
        let mut values = vec![0.0; 2 * self.0.len() / format.size()];
        format.decode(&self.0, 0, 1, 1.0, bytemuck::cast_slice_mut::<f32, Complex32>(&mut values));
        values
    }
}
