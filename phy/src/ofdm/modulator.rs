//! Resource elements to the samples of one symbol (TS 36.211 6.12).

use crate::C32;
use crate::isa::vectorised;
use crate::transform::Transform;

pub(crate) struct Modulator {
    fft: Transform,
}

impl Modulator {
    pub(crate) fn new(fft_size: usize) -> Self {
        Self { fft: Transform::inverse(fft_size) }
    }

    /// Fills `samples`, the prefix and then the symbol, from `elements`, lowest subcarrier first.
    pub(crate) fn modulate(&mut self, elements: &[C32], samples: &mut [C32]) {
        let (size, half) = (self.fft.size(), elements.len() / 2);
        let (prefix, body) = samples.split_at_mut(samples.len() - size);
        let scale = (size as f32).sqrt().recip();
        let place = |bins: &mut [C32], elements: &[C32]| {
            vectorised(|| bins.iter_mut().zip(elements).for_each(|(bin, element)| *bin = element * scale));
        };
        body[0] = C32::ZERO;
        place(&mut body[1..], &elements[half..]);
        body[1 + half..size - half].fill(C32::ZERO);
        place(&mut body[size - half..], &elements[..half]);
        self.fft.run(body);
        prefix.copy_from_slice(&body[size - prefix.len()..]);
    }
}
