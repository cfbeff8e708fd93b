//! The `[[step]]` tables: what happens, and when.

use btrunc_rrc::network::Config;
use btrunc_rrc::warning::Request;

use super::cell::{read_gain, read_settings};
use super::group::{Library, Traffic};
use super::reader::{Result, Table, Value, list};
use super::warning::Warnings;
use super::{MAX_DURATION_MS, Scenario};

/// Something that happens. Cells, groups and terminals are named by their places in the scenario,
/// and a `for_ms` of `None` has no end.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    Call { group: usize, cells: Vec<usize>, for_ms: Option<u64> },
    Release { group: usize },
    Nas { group: usize, bytes: Vec<u8> },
    ShortMessage { group: usize, bytes: Vec<u8> },
    Reconfigure { cell: usize, config: Box<Config> },
    Warn(Request),
    Cancel { message_id: u16 },
    Page { terminal: usize, priority: Option<u8> },
    Join { terminal: usize, group: usize },
    Move { terminal: usize, cell: usize, gain_db: f64, over_ms: u64 },
    Outage { terminal: usize, for_ms: u64 },
    Connect { terminal: usize },
    Disconnect { terminal: usize },
    Talk { terminal: usize, group: usize, for_ms: Option<u64> },
    Dial { caller: usize, callee: usize, priority: u8, traffic: Traffic, for_ms: Option<u64> },
}

impl Action {
    /// The group that it concerns.
    pub(crate) fn group(&self) -> Option<usize> {
        match *self {
            Self::Call { group, .. }
            | Self::Release { group }
            | Self::Nas { group, .. }
            | Self::ShortMessage { group, .. }
            | Self::Join { group, .. }
            | Self::Talk { group, .. } => Some(group),
            _ => None,
        }
    }

    /// One line of the story.
    pub(crate) fn describe(&self, scenario: &Scenario) -> String {
        let who = |terminal: &usize| &scenario.terminals[*terminal].name;
        let place = |cell: &usize| &scenario.cells[*cell].name;
        let (group, traffic) = self
            .group()
            .map(|group| &scenario.groups[group])
            .map(|g| (g.to_string(), g.traffic()))
            .unwrap_or_default();
        match self {
            Self::Call { .. } => format!("a call is requested for {group}, with {traffic}"),
            Self::Release { .. } => format!("the call of {group} is over"),
            Self::Nas { .. } => format!("a NAS message is sent to {group}"),
            Self::ShortMessage { .. } => format!("a short message is sent to {group}"),
            Self::Reconfigure { cell, .. } => format!("{} is reconfigured", place(cell)),
            Self::Warn(request) => format!(
                "warning {} is issued, with serial number {:#06x}",
                request.message_id, request.serial
            ),
            Self::Cancel { message_id } => format!("warning {message_id} is cancelled"),
            Self::Page { terminal, .. } => format!("{} is paged", who(terminal)),
            Self::Join { terminal, .. } => format!("{} selects {group}", who(terminal)),
            Self::Move { terminal, cell, gain_db, over_ms } => {
                format!(
                    "{} moves: the gain from {} goes to {gain_db} dB over {over_ms} ms",
                    who(terminal),
                    place(cell)
                )
            }
            Self::Outage { terminal, for_ms } => {
                format!("{} is out of coverage for {for_ms} ms", who(terminal))
            }
            Self::Connect { terminal } => format!("{} asks for a connection", who(terminal)),
            Self::Disconnect { terminal } => format!("the connection of {} is over", who(terminal)),
            Self::Talk { terminal, .. } => {
                format!("{} pushes to talk to {group}, with {traffic}", who(terminal))
            }
            Self::Dial { caller, callee, .. } => format!("{} calls {}", who(caller), who(callee)),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub(super) at_ms: u64,
    pub(super) action: Action,
}

/// What a step's other keys are read against.
pub(super) struct Context<'a, 'f> {
    pub(super) scenario: &'a Scenario,
    pub(super) library: &'a mut Library<'f>,
    /// Each cell's configuration, after the steps read so far.
    pub(super) configs: Vec<Config>,
    pub(super) warnings: Warnings,
}

type Verb = fn(Value, &Table, &mut Context) -> Result<Vec<Action>>;

/// A step has exactly one of these keys.
const VERBS: [(&str, Verb); 15] = [
    ("call", call),
    ("release", |groups, _, context| for_groups(groups, context, |group| Action::Release { group })),
    ("send_nas", |groups, table, context| {
        let bytes = read_bytes(table)?;
        for_groups(groups, context, |group| Action::Nas { group, bytes: bytes.clone() })
    }),
    ("short_message", |groups, table, context| {
        let bytes = read_bytes(table)?;
        for_groups(groups, context, |group| Action::ShortMessage { group, bytes: bytes.clone() })
    }),
    ("reconfigure", reconfigure),
    ("warn", |id, table, context| Ok(vec![Action::Warn(context.warnings.start(id, table)?)])),
    ("cancel", |id, _, context| Ok(vec![Action::Cancel { message_id: context.warnings.cancel(id)? }])),
    ("page", |name, table, context| {
        let priority = table.optional("priority", |v| v.number(1..=255))?;
        Ok(vec![Action::Page { terminal: context.scenario.find_terminal(name)?, priority }])
    }),
    ("join", |groups, table, context| {
        let terminal = context.scenario.find_terminal(table.need("terminal", "the terminal that joins")?)?;
        for_groups(groups, context, |group| Action::Join { terminal, group })
    }),
    ("move", |name, table, context| {
        let terminal = context.scenario.find_terminal(name)?;
        let cell = table.optional("cell", |v| context.scenario.find_cell(v))?.unwrap_or(0);
        let gain_db = read_gain(table.need("gain_db", "the new gain from the cell")?)?;
        Ok(vec![Action::Move {
            terminal,
            cell,
            gain_db,
            over_ms: table.optional("over_ms", read_time)?.unwrap_or(0),
        }])
    }),
    ("outage", |name, table, context| {
        let for_ms = read_time(table.need("for_ms", "the length of the outage")?)?;
        Ok(vec![Action::Outage { terminal: context.scenario.find_terminal(name)?, for_ms }])
    }),
    ("connect", |name, _, context| {
        Ok(vec![Action::Connect { terminal: context.scenario.find_terminal(name)? }])
    }),
    ("disconnect", |name, _, context| {
        Ok(vec![Action::Disconnect { terminal: context.scenario.find_terminal(name)? }])
    }),
    ("talk", talk),
    ("dial", dial),
];

pub(super) fn read_time(value: Value) -> Result<u64> {
    value.number(0..=MAX_DURATION_MS)
}

pub(super) fn read_start(table: &Table) -> Result<u64> {
    read_time(table.need("at_ms", "the time of the step, in milliseconds from the start")?)
}

/// The steps of one table: one for each group that it names.
pub(super) fn read_steps(table: &Table, context: &mut Context) -> Result<Vec<Step>> {
    let at_ms = read_start(table)?;
    let mut verbs =
        VERBS.iter().filter_map(|&(key, verb)| Some((table.peek(key).and_then(|_| table.get(key))?, verb)));
    let keys = list(VERBS.map(|(key, _)| key));
    let (value, verb) =
        verbs.next().ok_or_else(|| table.error(format_args!("give one of the keys {keys}")))?;
    if let Some((second, _)) = verbs.next() {
        return Err(second.error("a step does one thing: begin another [[step]] for this"));
    }
    let actions = verb(value, table, context)?;
    let stagger_ms =
        if actions.len() > 1 { table.optional("stagger_ms", |v| v.number(0..=60_000))? } else { None };
    Ok((0..)
        .zip(actions)
        .map(|(index, action)| Step { at_ms: at_ms + index * stagger_ms.unwrap_or(0), action })
        .collect())
}

fn for_groups(groups: Value, context: &Context, action: impl Fn(usize) -> Action) -> Result<Vec<Action>> {
    Ok(context.scenario.find_groups(groups)?.into_iter().map(action).collect())
}

fn read_bytes(table: &Table) -> Result<Vec<u8>> {
    const MAX_BYTES: usize = 2000;
    let (value, bytes) = match table.get("text") {
        Some(text) => (text, text.text()?.into_bytes()),
        None => {
            table.need("hex", "the message as `hex` or as `text`").and_then(|hex| Ok((hex, hex.bytes()?)))?
        }
    };
    if (1..=MAX_BYTES).contains(&bytes.len()) {
        Ok(bytes)
    } else {
        Err(value.not(format_args!("1 to {MAX_BYTES} bytes long")))
    }
}

fn call(groups: Value, table: &Table, context: &mut Context) -> Result<Vec<Action>> {
    let scenario = context.scenario;
    let mut cells: Vec<_> = (0..scenario.cells.len()).collect();
    table.set("cells", &mut cells, |names| {
        names.items().into_iter().map(|name| scenario.find_cell(name)).collect()
    })?;
    cells.sort_unstable();
    cells.dedup();
    let for_ms = read_length(table)?;
    for_groups(groups, context, |group| Action::Call {
        group,
        cells: cells.clone(),
        for_ms: scenario.groups[group].traffic.length_ms(for_ms),
    })
}

fn read_length(table: &Table) -> Result<Option<u64>> {
    table.optional("for_ms", |v| v.number(1..=MAX_DURATION_MS))
}

fn reconfigure(name: Value, table: &Table, context: &mut Context) -> Result<Vec<Action>> {
    let cell = context.scenario.find_cell(name)?;
    read_settings(table, &mut context.configs[cell])?;
    Ok(vec![Action::Reconfigure { cell, config: context.configs[cell].clone().into() }])
}

fn talk(name: Value, table: &Table, context: &mut Context) -> Result<Vec<Action>> {
    let terminal = context.scenario.find_terminal(name)?;
    let group = table.need("group", "the group that the terminal talks to")?;
    match Vec::from_iter(context.scenario.find_groups(group)?)[..] {
        [group] => {
            let for_ms = context.scenario.groups[group].traffic.length_ms(read_length(table)?);
            Ok(vec![Action::Talk { terminal, group, for_ms }])
        }
        _ => Err(group.not("a single group")),
    }
}

fn dial(name: Value, table: &Table, context: &mut Context) -> Result<Vec<Action>> {
    let to = table.need("to", "the terminal that is called")?;
    let (caller, callee) = (context.scenario.find_terminal(name)?, context.scenario.find_terminal(to)?);
    if caller == callee {
        return Err(to.not("another terminal"));
    }
    let priority = table.optional("priority", |v| v.number(1..=255))?.unwrap_or(100);
    let traffic = Traffic::read(table, context.library)?;
    if matches!(traffic, Traffic::Udp { .. }) {
        return Err(table.error("udp: an individual call carries `speech` or `rate_kbps`"));
    }
    Ok(vec![Action::Dial {
        caller,
        callee,
        priority,
        for_ms: traffic.length_ms(read_length(table)?),
        traffic,
    }])
}
