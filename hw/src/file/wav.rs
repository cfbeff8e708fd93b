//! The header of a WAV or RF64 file whose left and right channels are I and Q.

use super::format::Scalar;
use super::{Description, Format, Input, name};
use crate::error::usage;
use crate::{Result, units};

const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

/// Programs that write to a pipe, or were stopped, leave a data size of zero or of at least this.
const PLACEHOLDER_SIZE: u64 = 0x7fff_0000;

pub(super) fn recognises(head: &[u8]) -> bool {
    matches!(head.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && head.get(8..12) == Some(b"WAVE")
}

/// Reads the header, and narrows `input` to the samples.
pub(super) fn describe(input: &mut Input) -> Result<Description> {
    let name = input.name();
    let frequency = name::frequency_in(input.path());
    let mut said = Description { frequency, ..Description::default() };
    let mut long_size = None;
    let mut offset = 12;
    loop {
        let chunk = input.head().get(offset..).unwrap_or_default();
        let size = number(chunk, 4, 4)
            .ok_or_else(|| usage!("{name} is cut short: its WAV header leads to no samples"))?;
        let body = &chunk[8..chunk.len().min(8 + size as usize)];
        offset += 8;
        match &chunk[..4] {
            b"fmt " => read_format(body, &mut said).map_err(|cause| usage!("{name} {cause}"))?,
            b"ds64" => long_size = number(body, 8, 8),
            // SDR programs put the centre frequency after two 16-byte dates.
            b"auxi" => {
                let centre = number(body, 32, 4).map(|hertz| hertz as f64);
                said.frequency = said.frequency.or(centre.filter(|_| !body.starts_with(b"<")));
            }
            b"data" if said.format.is_some() => {
                let beyond_riff = input.remaining().is_some_and(|length| length > u64::from(u32::MAX));
                let short_size = Some(size).filter(|&size| size < PLACEHOLDER_SIZE && !beyond_riff);
                let size = long_size.or(short_size).filter(|&size| size > 0);
                input.narrow(offset as u64, size);
                if let Some((size, left)) = size.zip(input.remaining()).filter(|(size, left)| left < size) {
                    said.warnings
                        .push(format!("{name} is cut short: it holds {left} of {size} bytes of samples"));
                }
                return Ok(said);
            }
            _ => {}
        }
        offset += size.next_multiple_of(2) as usize;
    }
}

fn read_format(body: &[u8], said: &mut Description) -> Result<(), String> {
    let field = |offset, size| number(body, offset, size).ok_or("has a WAV format chunk that is cut short");
    let (channels, rate) = (field(2, 2)?, field(4, 4)? as f64);
    let coding = if field(0, 2)? == EXTENSIBLE { field(24, 2)? } else { field(0, 2)? };
    if channels == 0 || channels % 2 == 1 {
        return Err(format!(
            "has {channels} channel(s) at {}, and I and Q need two: record baseband IQ, not audio",
            units::show(rate, "Hz")
        ));
    }
    let scalar = match (coding, field(14, 2)?.div_ceil(8)) {
        (PCM, 1) => Scalar::U8,
        (PCM, 2) => Scalar::I16,
        (PCM, 3) => Scalar::I24,
        (PCM, 4) => Scalar::I32,
        (FLOAT, 4) => Scalar::F32,
        (FLOAT, 8) => Scalar::F64,
        _ => return Err(format!("uses WAV coding {coding:#x}: save it as uncompressed PCM or floats")),
    };
    said.format = Some(Format::little(scalar));
    said.rate = Some(rate);
    said.channels = Some(channels as usize / 2);
    Ok(())
}

/// The little-endian number of `size` bytes at `offset`.
fn number(bytes: &[u8], offset: usize, size: usize) -> Option<u64> {
    Some(bytes.get(offset..offset + size)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}
