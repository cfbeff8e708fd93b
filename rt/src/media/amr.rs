//! AMR and AMR-WB frames, in RTP payloads and in files (RFC 4867 4.3, 4.4, 5).

const NO_DATA: u8 = 15;
const SPEECH_LOST: u8 = 14;
const NO_MODE_REQUEST: u8 = 15;

/// Which of the two codecs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Band {
    /// AMR, at 8 kHz.
    Narrow,
    /// AMR-WB, at 16 kHz.
    Wide,
}

impl Band {
    /// The bytes that open a file.
    pub const fn magic(self) -> &'static [u8] {
        match self {
            Self::Narrow => b"#!AMR\n",
            Self::Wide => b"#!AMR-WB\n",
        }
    }

    /// RTP clock ticks in a frame.
    pub(super) const fn frame_ticks(self) -> u32 {
        match self {
            Self::Narrow => 160,
            Self::Wide => 320,
        }
    }

    /// The bits in a frame of this type (TS 26.101 and TS 26.201, table 1a).
    fn bits(self, frame_type: u8) -> Option<usize> {
        let sizes: &[usize] = match self {
            Self::Narrow => &[95, 103, 118, 134, 148, 159, 204, 244, 39],
            Self::Wide => &[132, 177, 253, 285, 317, 365, 397, 461, 477, 40],
        };
        let is_empty = frame_type == NO_DATA || (frame_type, self) == (SPEECH_LOST, Self::Wide);
        sizes.get(usize::from(frame_type)).copied().or(is_empty.then_some(0))
    }

    /// The stored frame that stands for one that was lost, or that was never sent (RFC 4867 5.3).
    pub(super) fn filler(self, lost: bool) -> u8 {
        (if lost && self == Self::Wide { SPEECH_LOST } else { NO_DATA }) << 3 | u8::from(!lost) << 2
    }

    /// Splits the first frame, with its header byte, from the body of a file.
    pub(super) fn split_stored(self, body: &[u8]) -> Option<(&[u8], &[u8])> {
        body.split_at_checked(1 + self.bits(frame_type(*body.first()?))?.div_ceil(8))
    }
}

/// The type in a stored frame's header byte.
fn frame_type(header: u8) -> u8 {
    header >> 3 & 0xF
}

/// Whether a stored frame has nothing to send.
pub(super) fn is_silent(frame: &[u8]) -> bool {
    frame_type(frame[0]) >= SPEECH_LOST
}

/// How an RTP payload holds its frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Packing {
    /// Every field is padded to a whole byte.
    #[default]
    OctetAligned,
    /// Only the end is padded.
    BandwidthEfficient,
}

impl Packing {
    /// The bits that a field of `bits` takes.
    fn width(self, bits: usize) -> usize {
        if self == Self::OctetAligned { bits.next_multiple_of(8) } else { bits }
    }

    /// The payload for one stored frame.
    pub(super) fn pack(self, band: Band, frame: &[u8]) -> Vec<u8> {
        let speech_bits = band.bits(frame_type(frame[0])).unwrap_or(0);
        let fields = [(&[NO_MODE_REQUEST << 4][..], 4), (&[frame[0] & 0x7C], 6), (&frame[1..], speech_bits)];
        let padded = fields.into_iter().flat_map(|(bytes, count)| {
            bits_of(bytes).take(count).chain(std::iter::repeat(false)).take(self.width(count))
        });
        bytes_of(&padded.collect::<Vec<_>>())
    }

    /// The frames of a payload as a file stores them, if its length and its padding fit this format.
    pub(super) fn unpack(self, band: Band, payload: &[u8]) -> Option<Vec<Vec<u8>>> {
        let bits: Vec<bool> = bits_of(payload).collect();
        let mut rest = &bits[..];
        let mut take = |count| {
            let (field, padding) = rest.split_off(..self.width(count))?.split_at(count);
            (!padding.contains(&true)).then(|| bytes_of(field))
        };
        take(4)?;
        let mut contents = vec![take(6)?[0]];
        while contents.last()? & 0x80 != 0 {
            contents.push(take(6)?[0]);
        }
        let frames = contents
            .iter()
            .map(|&entry| Some([vec![entry & 0x7C], take(band.bits(frame_type(entry))?)?].concat()));
        let frames = frames.collect::<Option<_>>()?;
        (rest.len() < 8 && !rest.contains(&true)).then_some(frames)
    }
}

fn bits_of(bytes: &[u8]) -> impl Iterator<Item = bool> {
    bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte << bit >= 0x80))
}

fn bytes_of(bits: &[bool]) -> Vec<u8> {
    bits.chunks(8)
        .map(|byte| (0..).zip(byte).map(|(place, &bit)| u8::from(bit) << (7 - place)).sum())
        .collect()
}
