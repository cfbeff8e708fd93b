//! From the resource elements of a PUSCH to its transport block and control information, with soft
//! combining across retransmissions (TS 36.212 5.2.2).

use super::equaliser::Equaliser;
use super::multiplex::{MAX_BLOCK_CODED_BITS, Multiplex};
use crate::coding::{Crc, Gold, LLR_SCALE, Llr, RateMatching, SoftBuffer, TransportDecoder, Viterbi};
use crate::isa::Isa;
use crate::modulation::Matched;
use crate::uplink::scfdma::Grid;
use crate::uplink::sequence::Sequences;
use crate::uplink::{Config, Cqi, Pusch, Reception, Resources, block_code};
use crate::{C32, Rnti, Tti};

/// Subframes without a retransmission after which a block's soft bits are given up.
const SOFT_LIFETIME: u32 = 100;
/// The least amplitude, against a corner of the constellation, at which an acknowledgement counts as
/// sent. A terminal that missed the assignment puts data in its place.
const ACK_AMPLITUDE: f32 = 0.4;
/// The most that a clean point next to a decision boundary may yield.
const NEAREST_SOFT_BIT: f32 = 48.0;

/// The soft bits of a block that has yet to pass its CRC.
struct Pending {
    /// The terminal and the block's first subframe; `None` when free.
    block: Option<(Rnti, Tti)>,
    last_heard: Tti,
    capacity: usize,
    soft: SoftBuffer,
}

pub(in crate::uplink) struct Decoder {
    equaliser: Equaliser,
    transport: TransportDecoder,
    viterbi: Viterbi,
    pending: Vec<Pending>,
    points: Vec<C32>,
    /// One symbol as the demapper takes it.
    matched: [Vec<f32>; 3],
    scrambling: Vec<u8>,
    on_air: Vec<Llr>,
    by_rows: Vec<Llr>,
}

impl Decoder {
    pub(in crate::uplink) fn new(config: &Config, antennas: usize) -> Self {
        let elements = 12 * config.bandwidth.subcarriers();
        Self {
            equaliser: Equaliser::new(config, antennas),
            transport: TransportDecoder::new(Isa::detect()),
            viterbi: Viterbi::new(Isa::detect()),
            pending: Vec::new(),
            points: vec![C32::ZERO; elements],
            matched: [(); 3].map(|()| vec![0.0; config.bandwidth.subcarriers()]),
            scrambling: vec![0; 6 * elements],
            on_air: vec![0; 6 * elements],
            by_rows: vec![0; 6 * elements],
        }
    }

    /// Receives `pusch`. A block that passes its CRC is appended to `bytes`.
    pub(in crate::uplink) fn decode(
        &mut self,
        (config, sequences): (&Config, &Sequences),
        (resources, pusch): (&Resources, &Pusch),
        antennas: &[Grid],
        bytes: &mut Vec<u8>,
    ) -> Reception {
        let multiplex = Multiplex::new(config, resources, pusch);
        let (rows, bits) = (multiplex.rows, multiplex.bits());
        let estimate = self.equaliser.estimate(sequences, &multiplex, pusch, antennas);
        let columns = self.points.chunks_mut(rows).zip(self.on_air.chunks_mut(rows * multiplex.depth));
        for ((slot, symbol), (points, soft)) in multiplex.symbols().zip(columns) {
            let received = antennas.iter().map(|grid| grid.blocks(symbol, pusch.first_prb[slot], pusch.prbs));
            let sinr = self.equaliser.equalise(&estimate, &multiplex, (slot, symbol), received, points);
            let [re, im, gain] = self.matched.each_mut().map(|plane| &mut plane[..rows]);
            for ((re, im), point) in re.iter_mut().zip(&mut *im).zip(points) {
                (*re, *im) = (point.re * sinr, point.im * sinr);
            }
            gain.fill(sinr);
            // At a high SNR the scale falls, so that the soft bits of the inner points do not saturate.
            let scale = LLR_SCALE.min(NEAREST_SOFT_BIT / (4.0 * sinr * pusch.modulation.unit().powi(2)));
            pusch.modulation.demap(Matched { re, im, gain }, 1.0, scale, soft);
        }
        let mut scrambler = Gold::for_shared_channel(resources.rnti, pusch.tti.subframe(), config.cell.pci);
        scrambler.clone().fill(&mut self.scrambling[..bits]);
        scrambler.descramble(&mut self.on_air[..bits]);
        let ack = self.take_ack(&multiplex);
        multiplex.deinterleave(&self.on_air[..bits], &mut self.by_rows[..bits]);
        let cqi = self.decode_cqi(&multiplex);

        let start = bytes.len();
        bytes.resize(start + pusch.bytes, 0);
        let decoded = self.decode_block(resources.rnti, pusch, &multiplex, &mut bytes[start..]);
        let heard = decoded || estimate.present;
        Reception {
            rnti: resources.rnti,
            quality: heard.then_some(estimate.quality),
            ack: ack.filter(|_| heard),
            scheduling_request: false,
            cqi: cqi.filter(|_| heard),
            block: decoded.then_some(start..bytes.len()),
        }
    }

    /// Reads the acknowledgement, and erases the soft bits that it displaced.
    fn take_ack(&mut self, multiplex: &Multiplex) -> Option<bool> {
        let (mut towards_negative, mut count) = (0.0, 0.0);
        for (entry, negative) in multiplex.ack_entries(&self.scrambling) {
            let [re, im] = negative.map(|bit| 1.0 - 2.0 * f32::from(bit));
            towards_negative += self.points[entry].re * re + self.points[entry].im * im;
            count += 2.0;
            self.on_air[entry * multiplex.depth..][..multiplex.depth].fill(0);
        }
        // The placeholder bits choose the outermost level of 16QAM and of 64QAM.
        let corner = [0.5f32, 0.9, 7.0 / 6.0][multiplex.depth / 2 - 1].sqrt();
        (towards_negative.abs() > ACK_AMPLITUDE * corner * count).then_some(towards_negative < 0.0)
    }

    fn decode_cqi(&mut self, multiplex: &Multiplex) -> Option<Cqi> {
        let (len, soft) = (multiplex.cqi_bits, &self.by_rows[..multiplex.cqi_coded]);
        let report = match len {
            0 => return None,
            1..=MAX_BLOCK_CODED_BITS => block_code::decode(soft, len),
            _ => {
                let protected = self.viterbi.decode(len + Crc::C8.bits(), soft).bits;
                let report = protected >> Crc::C8.bits();
                (Crc::C8.of_word(report, len) == u32::from(protected as u8)).then_some(report as u32)?
            }
        };
        Some(Cqi::parse(report, len))
    }

    fn decode_block(&mut self, rnti: Rnti, pusch: &Pusch, multiplex: &Multiplex, block: &mut [u8]) -> bool {
        let soft = &self.by_rows[multiplex.cqi_coded..multiplex.bits()];
        if soft.is_empty() || block.is_empty() {
            return false;
        }
        let pending = claim(&mut self.pending, rnti, pusch);
        let format = RateMatching::new(multiplex.depth, pusch.rv);
        let decoded = self.transport.decode(soft, format, Some(&mut pending.soft), block).crc_ok;
        if decoded {
            pending.block = None;
        }
        decoded
    }
}

/// The buffer that holds the earlier transmissions of the block in `pusch`, or an empty one.
fn claim<'a>(pool: &'a mut Vec<Pending>, rnti: Rnti, pusch: &Pusch) -> &'a mut Pending {
    let block = Some((rnti, pusch.first_tti));
    for pending in pool.iter_mut() {
        if pusch.tti.since(pending.last_heard) > SOFT_LIFETIME || (pending.block == block && pusch.round == 0)
        {
            pending.block = None;
        }
    }
    let fits = |pending: &Pending| pending.capacity >= pusch.bytes;
    let find = |block| pool.iter().position(|pending| pending.block == block && fits(pending));
    let index = find(block).or(find(None)).unwrap_or(pool.len());
    if index == pool.len() {
        let capacity = pusch.bytes.next_power_of_two();
        pool.push(Pending { block: None, last_heard: pusch.tti, capacity, soft: SoftBuffer::new(capacity) });
    }
    let pending = &mut pool[index];
    if pending.block.is_none() {
        pending.soft.clear();
    }
    (pending.block, pending.last_heard) = (block, pusch.tti);
    pending
}
