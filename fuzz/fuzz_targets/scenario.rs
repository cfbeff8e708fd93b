//! Scenario files, in any encoding, and the frequencies that people type.
#![no_main]

use std::sync::LazyLock;

use btrunc_rt::scenario::Scenario;
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // A scenario may name sound files: keep it to its own folder.
    if data.contains(&b'/') || data.contains(&b'\\') {
        return;
    }
    let path = FOLDER.path().join("scenario.toml");
    std::fs::write(&path, data).unwrap();
    let _ = Scenario::open(&path);
    let _ = btrunc_hw::units::parse_frequency(&String::from_utf8_lossy(data));
});
