//! The time advances that `btrunc devices --calibrate` has measured, kept in the user's configuration folder.

use std::path::PathBuf;
use std::{env, fs};

use btrunc_hw::{Calibration, Error, Result, read_text};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;
const MAX_SIZE: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    calibrations: Vec<Calibration>,
}

fn path() -> Option<PathBuf> {
    let folder = env::var_os("XDG_CONFIG_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Some(folder.or_else(|| Some(env::home_dir()?.join(".config")))?.join("btrunc/calibration.json"))
}

pub(super) fn load() -> Result<Vec<Calibration>> {
    let Some(path) = path().filter(|path| path.exists()) else { return Ok(Vec::new()) };
    let cause = match serde_json::from_str::<Stored>(&read_text(&path, MAX_SIZE)?) {
        Ok(Stored { version: VERSION, calibrations }) => return Ok(calibrations),
        Ok(Stored { version, .. }) => format!("it has version {version}, and this program reads {VERSION}"),
        Err(error) => error.to_string(),
    };
    Err(Error::Usage(format!("cannot use {}: {cause}. Delete it and calibrate again", path.display())))
}

/// Adds `new`, in place of any for the same device and rate, and gives the file's path.
pub(crate) fn store(new: Calibration) -> Result<PathBuf> {
    let path = path().ok_or_else(|| Error::Output("there is no home folder: set XDG_CONFIG_HOME".into()))?;
    let mut calibrations = load()?;
    calibrations.retain(|old| old.device != new.device || old.rate != new.rate);
    calibrations.push(new);
    let replace = || {
        let partial = path.with_extension("partial");
        fs::create_dir_all(path.with_file_name(""))?;
        fs::write(&partial, serde_json::to_vec_pretty(&Stored { version: VERSION, calibrations })?)?;
        fs::rename(partial, &path)
    };
    replace().map_err(|error| Error::Output(format!("cannot write {}: {error}", path.display())))?;
    Ok(path)
}
