//! Transport blocks to coded bits and back (TS 36.212 5.3.2 and 5.2.2).

use super::segmentation::CRC_BYTES;
use super::turbo::{self, BlockSize, STREAM};
use super::{Crc, Llr, RateMatching, Segmentation};
use crate::isa::Isa;

/// Attaches the CRCs, segments, encodes and matches the rate.
pub struct TransportEncoder {
    streams: Box<[[u8; STREAM]; 3]>,
}

impl TransportEncoder {
    /// An encoder for blocks of any size.
    pub fn new(_isa: Isa) -> Self {
        Self { streams: Box::new([[0; STREAM]; 3]) }
    }

    /// Fills `bits`, whose length is G, with the coded bits of `data`.
    pub fn encode(&mut self, data: &[u8], format: RateMatching, bits: &mut [u8]) {
        let segmentation = Segmentation::new(data.len());
        let (blocks, total) = (segmentation.blocks(), bits.len());
        let parity = Crc::A24.of_bytes(data).to_be_bytes();
        let mut payload = data.iter().chain(&parity[1..]);
        let mut bits = bits.iter_mut();
        for (index, block) in segmentation.iter().enumerate() {
            let mut bytes = [0; BlockSize::MAX.bytes() + CRC_BYTES];
            let end = block.filler_bytes + block.payload_bytes;
            bytes[block.filler_bytes..end].iter_mut().zip(&mut payload).for_each(|(to, from)| *to = *from);
            let parity = Crc::B24.of_bytes(&bytes[..end]).to_be_bytes();
            bytes[end..end + CRC_BYTES].copy_from_slice(&parity[1..]);
            turbo::encode(block.size, &bytes, &mut self.streams);
            let selection = format.selection(block, blocks).take(format.share(total, blocks, index));
            selection.zip(&mut bits).for_each(|((stream, i), bit)| *bit = self.streams[stream][i]);
        }
    }
}

/// What has been received of one transport block, for HARQ and for repeats of system information.
#[derive(Clone)]
pub struct SoftBuffer {
    blocks: Vec<[[i16; STREAM]; 3]>,
    /// The size of the transport block that it holds.
    holds: Option<usize>,
}

impl SoftBuffer {
    /// An empty buffer for transport blocks of up to `max_bytes`. Larger ones are not combined.
    pub fn new(max_bytes: usize) -> Self {
        Self { blocks: vec![[[0; STREAM]; 3]; Segmentation::new(max_bytes).blocks()], holds: None }
    }

    /// Forgets what it holds, for new data. A block of another size does the same.
    pub fn clear(&mut self) {
        self.holds = None;
    }
}

/// How the decoding of a transport block ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether every CRC passed. If not, the bytes mean nothing.
    pub crc_ok: bool,
    /// The passes of a constituent decoder, summed over the code blocks.
    pub half_iterations: u32,
}

/// Recovers the rate, combines, decodes and checks the CRCs.
pub struct TransportDecoder {
    streams: Box<[[i16; STREAM]; 3]>,
}

impl TransportDecoder {
    /// A decoder for blocks of any size.
    pub fn new(_isa: Isa) -> Self {
        Self { streams: Box::new([[0; STREAM]; 3]) }
    }

    /// Decodes the G bits of `soft` into `data`, whose length is the transport block size.
    ///
    /// With `earlier`, the soft bits are added to those that it holds, and the sum is decoded.
    pub fn decode(
        &mut self,
        soft: &[Llr],
        format: RateMatching,
        earlier: Option<&mut SoftBuffer>,
        data: &mut [u8],
    ) -> Verdict {
        let segmentation = Segmentation::new(data.len());
        let (blocks, total) = (segmentation.blocks(), soft.len());
        let mut earlier = earlier.filter(|buffer| buffer.blocks.len() >= blocks);
        let fresh = earlier.as_mut().is_none_or(|b| b.holds.replace(data.len()) != Some(data.len()));
        let mut verdict = Verdict { crc_ok: true, half_iterations: 0 };
        let mut parity = [0; 4];
        let mut payload = data.iter_mut().chain(&mut parity[1..]);
        let mut soft = soft.iter();
        for (index, block) in segmentation.iter().enumerate() {
            let streams = earlier.as_mut().map_or(&mut *self.streams, |buffer| &mut buffer.blocks[index]);
            if fresh {
                streams.as_flattened_mut().fill(0);
                streams[..2].iter_mut().for_each(|stream| stream[..8 * block.filler_bytes].fill(1000));
            }
            let selection = format.selection(block, blocks).take(format.share(total, blocks, index));
            for ((stream, i), &llr) in selection.zip(&mut soft) {
                streams[stream][i] = streams[stream][i].saturating_add(llr.into());
            }
            let crc = if blocks == 1 { Crc::A24 } else { Crc::B24 };
            let bytes = &mut [0; BlockSize::MAX.bytes()][..block.size.bytes()];
            if verdict.crc_ok {
                let (ok, spent) = turbo::decode(block.size, streams, bytes, |bytes| crc.of_bytes(bytes) == 0);
                verdict = Verdict { crc_ok: ok, half_iterations: verdict.half_iterations + spent };
            }
            let carried = &bytes[block.filler_bytes..][..block.payload_bytes];
            carried.iter().zip(&mut payload).for_each(|(from, to)| *to = *from);
        }
        verdict.crc_ok &= Crc::A24.of_bytes(data) == u32::from_be_bytes(parity);
        verdict
    }
}
