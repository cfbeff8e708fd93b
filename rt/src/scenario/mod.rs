//! Scenario files: the cells, the groups, the terminals, the channel and a timeline, in TOML.
//!
//! ```
//! use btrunc_rt::scenario::Scenario;
//!
//! let scenario: Scenario = "
//!     version = 1
//!     group = { id = 46001234567 }
//!     step = { at_ms = 200, call = 46001234567, for_ms = 500 }
//! ".parse()?;
//! assert_eq!(scenario.groups()[0].traffic(), "AMR speech");
//! # Ok::<(), btrunc_rt::scenario::Error>(())
//! ```

mod cell;
mod group;
mod reader;
mod step;
mod terminal;
#[cfg(test)]
mod tests;
mod timeline;
mod warning;

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use self::step::Step;
pub use cell::CellPlan;
pub use group::GroupPlan;
pub(crate) use group::Traffic;
pub(crate) use step::Action;
pub use terminal::TerminalPlan;
pub(crate) use timeline::HANG_MS;

use self::group::Library;
use self::reader::{Result, Table, Value, list, same};
use self::terminal::ChannelPlan;

/// The version of the format that this library reads.
pub const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_SPEECH_BYTES: u64 = 64 << 20;
const MAX_CELLS: usize = 8;
const MAX_GROUPS: usize = 4096;
const MAX_TERMINALS: usize = 64;
const MAX_STEPS: usize = 20_000;
/// Thirty days.
const MAX_DURATION_MS: u64 = 30 * 24 * 3_600_000;

macro_rules! built_in {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*] };
}

/// The name and the text of each built-in scenario.
pub const BUILT_IN: &[(&str, &str)] = &built_in!(
    "group-call",
    "late-entry",
    "preemption",
    "video",
    "reselection",
    "capacity",
    "alerts",
    "ptt",
    "individual-call",
    "handover",
    "type2-terminal"
);

/// A scenario that cannot be read, or cannot be played.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    file: Option<PathBuf>,
    line: Option<usize>,
    message: String,
}

impl Error {
    fn at(line: usize, message: String) -> Self {
        Self { line: Some(line), ..Self::new(message) }
    }

    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self { file: None, line: None, message: message.to_string() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}, ", file.display())?;
        }
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.message)
    }
}

/// A checked scenario.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// What it shows, in a line.
    pub title: String,
    /// The seed of noise and fading.
    pub seed: u64,
    /// How long it runs; `None` is until it is stopped.
    pub duration_ms: Option<u64>,
    cells: Vec<CellPlan>,
    groups: Vec<GroupPlan>,
    terminals: Vec<TerminalPlan>,
    channel: ChannelPlan,
    steps: Vec<Step>,
    files: Vec<PathBuf>,
}

impl Scenario {
    /// The built-in scenario of this name, or else the file at this path.
    pub fn open(name: &Path) -> Result<Self> {
        if let Some(text) = Self::built_in(&name.to_string_lossy()) {
            return text.parse();
        }
        if name.extension().is_none() && !name.exists() {
            let (name, names) = (name.display(), list(BUILT_IN.iter().map(|(name, _)| name)));
            return Err(Error::new(format_args!(
                "{name} is not a file, nor one of the built-in scenarios: {names}"
            )));
        }
        let text = btrunc_hw::read_text(name, MAX_FILE_BYTES).map_err(Error::new)?;
        let read = Self::parse(&text, name.parent().unwrap_or(Path::new("")));
        let mut scenario = read.map_err(|error| Error { file: Some(name.into()), ..error })?;
        scenario.files.push(name.into());
        Ok(scenario)
    }

    /// The text of a built-in scenario.
    pub fn built_in(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|(known, _)| same(known, name)).map(|&(_, text)| text)
    }

    /// The cells: at least one, all on one carrier.
    pub fn cells(&self) -> &[CellPlan] {
        &self.cells
    }

    /// The groups.
    pub fn groups(&self) -> &[GroupPlan] {
        &self.groups
    }

    /// The terminals: at least one.
    pub fn terminals(&self) -> &[TerminalPlan] {
        &self.terminals
    }

    /// The channel of the terminals that have none of their own, in a few words.
    pub fn channel(&self) -> String {
        self.channel.to_string()
    }

    /// The files that it was read from.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Whether some traffic comes from a UDP port, so that it must be played in real time.
    pub fn is_live(&self) -> bool {
        self.groups.iter().any(|group| matches!(group.traffic, Traffic::Udp { .. }))
    }

    /// Refuses a scenario with a warning that handsets near a real radio would take for a real one.
    pub fn check_for_radio(&self) -> Result<()> {
        let plmns: Vec<_> = self.cells.iter().map(|cell| cell.config.plmn).collect();
        self.steps.iter().try_for_each(|step| match &step.action {
            Action::Warn(request) => request.check_for_radio(&plmns).map_err(Error::new),
            _ => Ok(()),
        })
    }

    /// What is to happen in the subframe that begins at `now_ms`.
    pub(crate) fn actions_at(&self, now_ms: u64) -> impl Iterator<Item = &Action> {
        let due = &self.steps[self.steps.partition_point(|step| step.at_ms < now_ms)..];
        due.iter().take_while(move |step| step.at_ms == now_ms).map(|step| &step.action)
    }

    /// Speech files are looked for in `folder`.
    fn parse(text: &str, folder: &Path) -> Result<Self> {
        let text = reader::quote_bare_words(text);
        let document = reader::parse(&text)?;
        let mut library = Library { folder, files: Vec::new(), bytes_read: 0 };
        let mut scenario = Table::new(&text, "a scenario", document.get_ref(), 0)
            .read(|table| Self::read(table, &mut library))?;
        scenario.files = library.files;
        Ok(scenario)
    }

    fn read(table: &Table, library: &mut Library) -> Result<Self> {
        let version = table
            .need("version", &format!("the format's version, `version = {VERSION}`, before any table"))?;
        version
            .among(&[VERSION])
            .map_err(|_| version.not(format_args!("{VERSION}, the only version that this program reads")))?;
        let mut scenario = Self {
            title: table.optional("title", Value::text)?.unwrap_or_default(),
            seed: table.optional("seed", |v| v.number(0..=u64::MAX))?.unwrap_or(1),
            duration_ms: table.optional("duration_ms", |v| v.number(1..=MAX_DURATION_MS))?,
            cells: Vec::new(),
            groups: Vec::new(),
            terminals: Vec::new(),
            channel: ChannelPlan::default(),
            steps: Vec::new(),
            files: Vec::new(),
        };
        let (cells, groups) = (table.all("cell", MAX_CELLS)?, table.all("group", MAX_GROUPS)?);
        let (terminals, steps) = (table.all("terminal", MAX_TERMINALS)?, table.all("step", MAX_STEPS)?);
        table.nested("channel", |table| scenario.channel.read(table))?;
        // A misspelt table would otherwise show as a step that names something unknown.
        table.refuse_unknown_keys()?;
        scenario.read_cells(cells)?;
        scenario.read_groups(groups, library)?;
        scenario.read_terminals(terminals)?;
        scenario.steps = timeline::read(steps, &scenario, library)?;
        scenario.duration_ms = scenario.duration_ms.or(timeline::end_ms(&scenario));
        scenario.subscribe_talkers();
        Ok(scenario)
    }

    fn read_cells(&mut self, tables: Vec<Value>) -> Result<()> {
        for table in tables {
            let cell = table.table(|table| CellPlan::read(table, &self.cells))?;
            check_name(table, &cell.name, self.cells.iter().map(|cell| &*cell.name))?;
            self.cells.push(cell);
        }
        if self.cells.is_empty() {
            self.cells.push(CellPlan::read(&Table::new("", "cell", &Default::default(), 0), &[])?);
        }
        Ok(())
    }

    fn read_groups(&mut self, tables: Vec<Value>, library: &mut Library) -> Result<()> {
        let mut numbers = BTreeSet::new();
        for table in tables {
            let groups = table.table(|table| GroupPlan::read(table, &self.cells[0].config, library))?;
            if let Some(name) = groups[0].name() {
                check_name(table, name, self.groups.iter().filter_map(GroupPlan::name))?;
            }
            if let Some(twice) = groups.iter().find(|group| !numbers.insert(group.tgid())) {
                return Err(table.error(format_args!("id: {} is given twice", twice.tgid())));
            }
            self.groups.extend(groups);
            if self.groups.len() > MAX_GROUPS {
                return Err(table.error(format_args!("the limit is {MAX_GROUPS}")));
            }
        }
        Ok(())
    }

    fn read_terminals(&mut self, tables: Vec<Value>) -> Result<()> {
        for table in tables {
            let terminal = table.table(|table| TerminalPlan::read(table, self))?;
            check_name(table, &terminal.name, self.terminals.iter().map(|terminal| &*terminal.name))?;
            self.terminals.push(terminal);
        }
        if self.terminals.is_empty() {
            self.terminals.push(TerminalPlan::new(self));
        }
        Ok(())
    }

    /// Gives a transmitter to each terminal that some step needs one for.
    fn subscribe_talkers(&mut self) {
        for step in &self.steps {
            let talkers = match step.action {
                Action::Dial { caller, callee, .. } => [caller, callee],
                Action::Connect { terminal }
                | Action::Talk { terminal, .. }
                | Action::Page { terminal, .. } => [terminal; 2],
                _ => continue,
            };
            for talker in talkers {
                let plan = &mut self.terminals[talker];
                plan.config.subscriber = Some(plan.subscriber.clone());
            }
        }
    }

    fn find_cell(&self, name: Value) -> Result<usize> {
        let found = self
            .cells
            .iter()
            .position(|cell| name.is(&cell.name) || name.is(&cell.config.cell.pci.to_string()));
        found.ok_or_else(|| {
            name.not(format_args!("the name or PCI of a cell: {}", list(self.cells.iter().map(|c| &c.name))))
        })
    }

    fn find_terminal(&self, name: Value) -> Result<usize> {
        let found = self.terminals.iter().position(|terminal| name.is(&terminal.name));
        found.ok_or_else(|| {
            name.not(format_args!("one of the terminals: {}", list(self.terminals.iter().map(|t| &t.name))))
        })
    }

    /// The groups that one or more names or numbers stand for, each once.
    fn find_groups(&self, names: Value) -> Result<BTreeSet<usize>> {
        let mut all = BTreeSet::new();
        for name in names.items() {
            let text = name.text()?;
            let tgid = text.parse().ok();
            let is_meant = |group: &GroupPlan| {
                Some(group.tgid()) == tgid || group.name().is_some_and(|name| same(name, &text))
            };
            let found: Vec<_> =
                (0..self.groups.len()).filter(|&group| is_meant(&self.groups[group])).collect();
            if found.is_empty() {
                let mut known: Vec<_> =
                    self.groups.iter().map(|g| g.name.clone().unwrap_or(g.tgid().to_string())).collect();
                known.dedup();
                return Err(name.not(format_args!("the name or number of a [[group]]: {}", list(known))));
            }
            all.extend(found);
        }
        Ok(all)
    }
}

/// Speech files are looked for in the working directory.
impl FromStr for Scenario {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, Path::new(""))
    }
}

/// Names go into file names and onto the user's terminal.
fn check_name<'a>(table: Value, name: &str, mut taken: impl Iterator<Item = &'a str>) -> Result<()> {
    let is_plain = (1..=32).contains(&name.chars().count())
        && name.chars().all(|c| c.is_alphanumeric() || " -_".contains(c));
    if !is_plain {
        Err(table.error(format_args!(
            "name: {name:?} is not 1 to 32 letters, digits, spaces, hyphens or underscores"
        )))
    } else if taken.any(|other| same(other, name)) {
        Err(table.error(format_args!("name: {name:?} is given twice")))
    } else {
        Ok(())
    }
}
