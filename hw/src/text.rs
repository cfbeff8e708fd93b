//! Reading text as editors save it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::usage;
use crate::{Error, Result};

/// Reads a text file of at most `limit` bytes.
///
/// It may be UTF-8, or UTF-16 or UTF-32 of either byte order, with or without a byte-order mark.
/// Every kind of line end becomes `\n`, and trailing NULs and Ctrl-Z are dropped.
pub fn read_text(path: &Path, limit: u64) -> Result<String> {
    let file = File::open(path).map_err(|error| Error::reading(path, &error))?;
    read_text_from(file, path, limit)
}

pub(crate) fn read_text_from(reader: impl Read, path: &Path, limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    let read = reader.take(limit.saturating_add(1)).read_to_end(&mut bytes);
    read.map_err(|error| Error::reading(path, &error))?;
    if bytes.len() as u64 > limit {
        let limit = limit / 1024;
        return Err(usage!(
            "{} is larger than the limit of {limit} KiB: is it the right file?",
            path.display()
        ));
    }
    let text = decode(&bytes).map_err(|cause| usage!("{}: {cause}; save it as UTF-8", path.display()))?;
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}']);
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let (good, bad) = bytes.split_at(error.valid_up_to());
            let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line} is not UTF-8 (byte {:#04x}), perhaps a legacy code page such as GBK", bad[0])
        }),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(units.iter().copied().map(unit)).collect();
    text.ok().filter(|_| rest.is_empty()).ok_or_else(|| "it begins as UTF-16 but is not valid text".into())
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = units.iter().copied().map(unit).map(char::from_u32).collect();
    text.filter(|_| rest.is_empty()).ok_or_else(|| "it begins as UTF-32 but is not valid text".into())
}
