//! `btrunc wireshark`: installs the Lua plug-in that teaches Wireshark B-TrunC.

use std::io::{self, Write};
use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result};
use btrunc_hw::Outputs;

use crate::failure::usage;
use crate::output::print;

const PLUGIN: &str = include_str!("../../wireshark/btrunc.lua");
/// Wireshark's personal Lua plug-in folder, under the home folder, on Linux and macOS.
const FOLDER: &str = ".local/lib/wireshark/plugins";

const EXAMPLES: &str = "\
Examples:
  btrunc wireshark install
  btrunc wireshark print > btrunc.lua      for Wireshark on another machine";

#[derive(clap::Args, Debug)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand, Debug)]
enum Action {
    /// Put the plug-in where Wireshark and tshark load it from
    Install {
        /// The plug-in folder [default: ~/.local/lib/wireshark/plugins]
        #[arg(long, value_name = "DIR")]
        dir: Option<PathBuf>,
        /// Replace a btrunc.lua that differs
        #[arg(long)]
        force: bool,
    },
    /// Write the plug-in to standard output
    Print,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let Action::Install { dir, force } = &args.action else {
        return Ok(io::stdout().write_all(PLUGIN.as_bytes())?);
    };
    let folder = dir.clone().or_else(|| Some(env::home_dir()?.join(FOLDER)));
    let folder =
        folder.ok_or_else(|| usage("there is no home folder: name Wireshark's plug-in folder with --dir"))?;
    let path = folder.join("btrunc.lua");
    if !fs::read(&path).is_ok_and(|installed| installed == PLUGIN.as_bytes()) {
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        let written = Outputs::new(*force).create(&path)?.write_all(PLUGIN.as_bytes());
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    print(format_args!("{} is installed; a running Wireshark loads it on Ctrl-Shift-L", path.display()))
}
