//! `btrunc completions` and `btrunc man`, both made from the command's own arguments.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use btrunc_hw::Outputs;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

#[derive(clap::Args, Debug)]
#[command(after_help = "\
Examples:
  btrunc completions bash > ~/.local/share/bash-completion/completions/btrunc")]
pub(crate) struct CompletionArgs {
    /// The shell to complete for
    shell: Shell,
}

#[derive(clap::Args, Debug)]
#[command(after_help = "\
Examples:
  btrunc man | man -l -
  btrunc man ~/.local/share/man/man1")]
pub(crate) struct ManArgs {
    /// Write a page for every command into this folder, in place of printing the main one
    folder: Option<PathBuf>,
    /// Overwrite pages that exist
    #[arg(long, requires = "folder")]
    force: bool,
}

pub(crate) fn completions(args: &CompletionArgs, mut command: Command) -> Result<()> {
    // Into memory first: the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "btrunc", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub(crate) fn man(args: &ManArgs, command: Command) -> Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let Some(folder) = &args.folder else { return Ok(Man::new(command).render(&mut io::stdout())?) };
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    write_pages(&command, folder, &Outputs::new(args.force))
}

fn write_pages(command: &Command, folder: &Path, outputs: &Outputs) -> Result<()> {
    let page = Man::new(command.clone()).source(concat!("btrunc ", env!("CARGO_PKG_VERSION")));
    let path = folder.join(page.get_filename());
    page.render(&mut outputs.create(&path)?).with_context(|| format!("cannot write {}", path.display()))?;
    command.get_subcommands().try_for_each(|command| write_pages(command, folder, outputs))
}
