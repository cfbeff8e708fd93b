//! SigMF metadata.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::FileOptions;
use crate::Result;
use crate::error::usage;

/// The most bytes of metadata that are read.
pub(super) const MAX_METADATA: u64 = 16 << 20;

/// The metadata file and the data file that `path`, either of them or their stem, stands for.
pub(super) fn pair(path: &Path) -> (PathBuf, PathBuf) {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let named = ["sigmf-meta", "sigmf-data", "sigmf-", "sigmf"].iter().any(|known| extension == *known);
    let stem = if named { path.with_extension("") } else { path.into() };
    let with = |extension: &str| {
        let mut name = stem.clone().into_os_string();
        name.push(extension);
        PathBuf::from(name)
    };
    (with(".sigmf-meta"), with(".sigmf-data"))
}

pub(super) fn parse(text: &str) -> Result<FileOptions> {
    let meta: Value =
        serde_json::from_str(text).map_err(|error| usage!("the metadata is not JSON: {error}"))?;
    let global = &meta["global"];
    Ok(FileOptions {
        format: global["core:datatype"].as_str().map(str::parse).transpose()?,
        rate: global["core:sample_rate"].as_f64(),
        frequency: meta["captures"][0]["core:frequency"].as_f64(),
        channels: global["core:num_channels"].as_u64().map(|count| count.clamp(1, 2) as usize),
        channel: None,
    })
}
