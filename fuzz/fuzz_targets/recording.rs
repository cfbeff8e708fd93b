//! SigMF metadata and archives, WAV and raw samples. The first byte chooses which.
#![no_main]

use std::sync::LazyLock;

use btrunc_hw::{Complex32, FileOptions, Read, open_file};
use tempfile::TempDir;

const NAMES: [&str; 5] =
    ["a.sigmf-meta", "b.sigmf", "c.wav", "d.cu8", "gqrx_20240101_120000_1457000000_1920000_fc.raw"];

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("a.sigmf-data"), [0x3c; 4099]).unwrap();
    folder
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [choice, contents @ ..] = data else { return };
    let name = btrunc_fuzz::pick(*choice, &NAMES);
    // Metadata may name its samples: keep it to its own folder.
    if name == NAMES[0] && (contents.contains(&b'/') || contents.contains(&b'\\')) {
        return;
    }
    let path = FOLDER.path().join(name);
    std::fs::write(&path, contents).unwrap();
    let mut options = FileOptions::default();
    options.rate = name.ends_with("cu8").then_some(1.92e6);
    let Ok(mut source) = open_file(&path, &options) else { return };
    let mut buffers = vec![[Complex32::ZERO; 256]; source.info().channels];
    let mut channels: Vec<&mut [Complex32]> = buffers.iter_mut().map(|buffer| &mut buffer[..]).collect();
    while source.read(&mut channels).is_ok_and(|read| !matches!(read, Read::End)) {
        assert!(channels.iter().flat_map(|channel| channel.iter()).all(|sample| sample.is_finite()));
    }
    source.diagnose();
});
