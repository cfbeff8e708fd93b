//! From the SDUs of one bearer to sound that keeps time.
//!
//! A listener never sees the session description, so the codec is told from the packets themselves.

use std::collections::VecDeque;

use super::packet::Rtp;
use super::{Band, Datagram, FRAME_MS, Law, NARROWBAND_HZ, Packing};

/// How many packets are looked at before a codec is chosen.
const EVIDENCE: usize = 4;
/// How far a timestamp may stray from the time on the air, and still be believed.
const JITTER_MS: u64 = 2000;
/// The longest silence that is written out in full.
const MAX_GAP_MS: u64 = 600_000;

/// A stretch of sound.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sound {
    /// Frames as an .amr file stores them after [`Band::magic`].
    Amr(Band, Vec<u8>),
    /// Linear samples at 8 kHz.
    Pcm(Vec<i16>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Codec {
    Amr(Band, Packing),
    G711(Law),
}

impl Codec {
    /// The codec that most of `packets` fit. Payload types decide only where RFC 3551 fixes them.
    pub(super) fn recognise(packets: &[Rtp]) -> Option<Self> {
        let loudness = |law: &Law| {
            packets
                .iter()
                .flat_map(|packet| &packet.payload)
                .map(|&code| i64::from(law.decode(code)).abs())
                .sum::<i64>()
        };
        // Speech that is decoded under the wrong law is much the louder.
        let law =
            Law::ALL.into_iter().find(|law| packets.iter().any(|p| p.payload_type == law.payload_type()));
        let g711 = Self::G711(law.or(Law::ALL.into_iter().min_by_key(loudness))?);
        let amr = [Packing::BandwidthEfficient, Packing::OctetAligned]
            .into_iter()
            .flat_map(|packing| [Band::Wide, Band::Narrow].map(|band| Self::Amr(band, packing)));
        let score = |codec: Self| {
            let ticks: Vec<_> =
                packets.iter().map(|packet| codec.decode(packet).map(|(_, ticks)| ticks)).collect();
            let steps = packets.windows(2).map(|pair| pair[1].timestamp.wrapping_sub(pair[0].timestamp));
            let in_step = steps.zip(&ticks).filter(|&(step, &ticks)| ticks == Some(step)).count();
            // Any bytes at all are valid G.711.
            let fitting =
                if codec == g711 && law.is_none() { in_step } else { ticks.iter().flatten().count() };
            (2 * fitting > packets.len()).then_some((in_step + fitting, codec))
        };
        [g711]
            .into_iter()
            .chain(amr)
            .filter_map(score)
            .max_by_key(|&(score, _)| score)
            .map(|(_, codec)| codec)
    }

    /// The sound in a packet, and its length in RTP clock ticks.
    fn decode(self, packet: &Rtp) -> Option<(Sound, u32)> {
        match self {
            Self::Amr(band, packing) => {
                let frames = packing.unpack(band, &packet.payload)?;
                Some((Sound::Amr(band, frames.concat()), frames.len() as u32 * band.frame_ticks()))
            }
            // Anything shorter than a millisecond is a telephone event or comfort noise.
            Self::G711(law) => (packet.payload.len() >= 8).then(|| {
                (
                    Sound::Pcm(packet.payload.iter().map(|&code| law.decode(code)).collect()),
                    packet.payload.len() as u32,
                )
            }),
        }
    }

    fn ticks_per_ms(self) -> u64 {
        u64::from(match self {
            Self::Amr(band, _) => band.frame_ticks() / FRAME_MS,
            Self::G711(_) => NARROWBAND_HZ / 1000,
        })
    }

    fn silence(self, ticks: u64, lost: bool) -> Sound {
        match self {
            Self::Amr(band, _) => {
                Sound::Amr(band, vec![band.filler(lost); (ticks / u64::from(band.frame_ticks())) as usize])
            }
            Self::G711(_) => Sound::Pcm(vec![0; ticks as usize]),
        }
    }
}

/// The packet that was recorded last.
#[derive(Clone, Copy, Debug)]
struct Last {
    codec: Codec,
    payload_type: u8,
    ssrc: u32,
    sequence: u16,
    /// Where its sound ends, on the RTP clock and on the caller's.
    end_timestamp: u32,
    end_ms: u64,
}

/// Turns the SDUs of one bearer into sound. What is not RTP speech is ignored.
///
/// Frames that are lost or never sent are filled in, so that the sound lasts as long as the call.
#[derive(Debug, Default)]
pub struct Recorder {
    /// Packets of a stream whose codec is not known yet, and when each came.
    unknown: Vec<(u64, Rtp)>,
    last: Option<Last>,
    sounds: VecDeque<Sound>,
    lost: u64,
}

impl Recorder {
    /// Takes an SDU that arrived at `now_ms`, in time on the air.
    pub fn handle_sdu(&mut self, now_ms: u64, sdu: &[u8]) {
        let Some(packet) = Datagram::parse(sdu).and_then(|datagram| Rtp::parse(datagram.payload)) else {
            return;
        };
        let known =
            self.last.filter(|last| (last.payload_type, last.ssrc) == (packet.payload_type, packet.ssrc));
        if let Some(last) = known {
            self.unknown.clear();
            self.record(last.codec, now_ms, &packet);
        } else {
            self.unknown.push((now_ms, packet));
            if self.unknown.len() >= EVIDENCE {
                self.flush();
            }
        }
    }

    /// Decides on the packets that are held back as evidence. Call it at the end of a call.
    pub fn flush(&mut self) {
        let (times, packets): (Vec<_>, Vec<_>) = self.unknown.drain(..).unzip();
        if let Some(codec) = Codec::recognise(&packets) {
            times.into_iter().zip(&packets).for_each(|(now_ms, packet)| self.record(codec, now_ms, packet));
        }
    }

    /// The next stretch of sound.
    pub fn poll_sound(&mut self) -> Option<Sound> {
        self.sounds.pop_front()
    }

    /// How many packets are missing between those that came.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    fn record(&mut self, codec: Codec, now_ms: u64, packet: &Rtp) {
        let Some((sound, ticks)) = codec.decode(packet) else { return };
        let rate = codec.ticks_per_ms();
        if let Some(last) = self.last {
            let pause_ms = now_ms.saturating_sub(last.end_ms).min(MAX_GAP_MS);
            let ahead = i64::from(packet.timestamp.wrapping_sub(last.end_timestamp) as i32);
            let believable = -((JITTER_MS * rate) as i64)..=((pause_ms + JITTER_MS) * rate) as i64;
            let skipped = packet.sequence.wrapping_sub(last.sequence) as i16;
            let (gap, lost) = match last.ssrc == packet.ssrc && believable.contains(&ahead) {
                true if skipped <= 0 && ahead < 0 => return,
                true => (ahead.max(0) as u64, skipped.max(1) as u64 - 1),
                false => (pause_ms * rate, 0),
            };
            self.lost += lost;
            if gap > 0 {
                self.append(codec.silence(gap, lost > 0));
            }
        }
        self.append(sound);
        let Rtp { payload_type, ssrc, sequence, timestamp, .. } = *packet;
        let (end_timestamp, end_ms) = (timestamp.wrapping_add(ticks), now_ms + u64::from(ticks) / rate);
        self.last = Some(Last { codec, payload_type, ssrc, sequence, end_timestamp, end_ms });
    }

    fn append(&mut self, sound: Sound) {
        match (self.sounds.back_mut(), sound) {
            (Some(Sound::Pcm(samples)), Sound::Pcm(more)) => samples.extend(more),
            (Some(Sound::Amr(band, frames)), Sound::Amr(same, more)) if *band == same => frames.extend(more),
            (_, sound) => self.sounds.push_back(sound),
        }
    }
}
