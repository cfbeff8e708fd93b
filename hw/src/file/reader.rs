//! Streaming the samples of a recording.

use std::fs::File;
use std::io::Read as _;
use std::path::Path;
use std::sync::Arc;

use super::Format;
use crate::{Complex32, Error, Fault, Monitor, Read, Result, Source, StreamInfo};

pub(super) struct Reader {
    pub(super) file: File,
    pub(super) format: Format,
    pub(super) info: StreamInfo,
    pub(super) monitor: Arc<Monitor>,
    pub(super) bytes: Vec<u8>,
    pub(super) next: u64,
}

impl Source for Reader {
    fn info(&self) -> &StreamInfo {
        &self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Read> {
        let frame = self.format.size() * self.info.channels;
        self.bytes.clear();
        let read = (&self.file).take((channels[0].len() * frame) as u64).read_to_end(&mut self.bytes);
        let count = read.map_err(|error| Error::reading(Path::new(&self.info.name), &error))? / frame;
        for (channel, out) in channels.iter_mut().enumerate().take(self.info.channels) {
            self.format.decode(&self.bytes, channel, self.info.channels, 1.0, &mut out[..count]);
            if self.format.is_float() {
                for sample in out[..count].iter_mut().filter(|sample| !sample.is_finite()) {
                    *sample = Complex32::ZERO;
                    self.monitor.add(Fault::InvalidSamples, 1);
                }
            }
        }
        let first = self.next;
        self.next += count as u64;
        Ok(if count == 0 { Read::End } else { Read::Samples { first, count } })
    }

    fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }
}
