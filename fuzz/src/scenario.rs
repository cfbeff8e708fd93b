//! Scenario files, in any encoding, and the frequencies that people type.

use btrunc_rt::scenario::Scenario;
use tempfile::TempDir;

/// Runs one input.
pub fn run(data: &[u8]) {
    // A scenario may name sound files: keep it to its own folder.
    if data.contains(&b'/') || data.contains(&b'\\') {
        return;
    }
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("scenario.toml");
    std::fs::write(&path, data).unwrap();
    let _ = Scenario::open(&path);
    let _ = btrunc_hw::units::parse_frequency(&String::from_utf8_lossy(data));
}
