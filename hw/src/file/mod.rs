//! Recordings: SigMF, WAV and raw samples, from a file or a pipe.

mod format;
mod reader;
mod sigmf;
mod writer;

use std::fs::File;
use std::path::{Path, PathBuf};

pub use format::Format;
pub use writer::SigmfWriter;

use crate::error::usage;
use crate::{Error, Result, Source, StreamInfo, units};

/// What the user says of a recording. It overrides what the file says of itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FileOptions {
    /// The sample type.
    pub format: Option<Format>,
    /// Samples a second.
    pub rate: Option<f64>,
    /// The centre frequency in Hz.
    pub frequency: Option<f64>,
    /// How many channels are interleaved.
    pub channels: Option<usize>,
    /// The one channel to read, from 0. Otherwise the first two are.
    pub channel: Option<usize>,
}

/// Opens a recording; `-` is standard input.
pub fn open_file(path: &Path, options: &FileOptions) -> Result<Box<dyn Source>> {
    let (meta, mut data) = sigmf::pair(path);
    let mut said = FileOptions::default();
    let mut files = Vec::<PathBuf>::new();
    if meta.exists() {
        said = sigmf::parse(&crate::read_text(&meta, sigmf::MAX_METADATA)?)?;
        files.push(meta);
    } else {
        data = if path == Path::new("-") { "/dev/stdin".into() } else { path.into() };
        said.format = path.extension().and_then(|extension| extension.to_str()?.parse().ok());
    }
    let file = File::open(&data).map_err(|error| Error::reading(&data, &error))?;
    let format =
        options.format.or(said.format).ok_or_else(|| usage!("give the sample type with --format"))?;
    let rate = options.rate.or(said.rate).ok_or_else(|| usage!("give the sample rate with --rate"))?;
    let mut info = StreamInfo::new(units::check_rate(rate)?, options.channels.or(said.channels).unwrap_or(1));
    info.name = path.display().to_string();
    info.frequency = options.frequency.or(said.frequency);
    info.length = file
        .metadata()
        .ok()
        .filter(|m| m.is_file())
        .map(|m| m.len() / (format.size() * info.channels) as u64);
    files.push(data);
    info.files = files;
    Ok(Box::new(reader::Reader {
        file,
        format,
        info,
        monitor: Default::default(),
        bytes: Vec::new(),
        next: 0,
    }))
}
