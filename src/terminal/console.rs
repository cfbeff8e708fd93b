//! Commands on standard input, through which another program can be the terminal's NAS.

use std::io::{self, BufRead};
use std::str::FromStr;

use btrunc_rrc::messages::EstablishmentCause;
use btrunc_rrc::terminal::Terminal;
use btrunc_rt::terminal::Remote;

#[derive(Debug, PartialEq)]
enum Command {
    Nas(Vec<u8>),
    Sdu(u8, Vec<u8>),
    Leave,
}

impl FromStr for Command {
    type Err = &'static str;

    fn from_str(line: &str) -> Result<Self, Self::Err> {
        let bytes = |text| hex::decode(text).map_err(|_| "the bytes are pairs of hexadecimal digits");
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["nas", text] => Ok(Self::Nas(bytes(text)?)),
            ["sdu", drb, text] => {
                Ok(Self::Sdu(drb.parse().map_err(|_| "a bearer is 1 to 32")?, bytes(text)?))
            }
            ["leave"] => Ok(Self::Leave),
            _ => Err("the commands are `nas HEX`, `sdu DRB HEX` and `leave`"),
        }
    }
}

impl Command {
    fn run(self, terminal: &mut Terminal) -> Result<(), String> {
        let outcome = match self {
            Self::Nas(bytes) => terminal
                .send_nas(&bytes)
                .or_else(|_| terminal.connect(EstablishmentCause::MoSignalling, bytes)),
            Self::Sdu(drb, bytes) => terminal.send_sdu(drb, &bytes),
            Self::Leave => {
                terminal.disconnect();
                Ok(())
            }
        };
        outcome.map_err(|refusal| refusal.to_string())
    }
}

/// Obeys standard input until it ends. NAS bytes are refused unless they are `nas_allowed`.
pub(super) fn start(remote: Remote, nas_allowed: bool) {
    std::thread::spawn(move || {
        for (number, line) in (1..).zip(io::stdin().lock().lines().map_while(Result::ok)) {
            if let Err(cause) = obey(&remote, &line, nas_allowed) {
                eprintln!("warning: line {number} of standard input is ignored: {cause}");
            }
        }
    });
}

fn obey(remote: &Remote, line: &str, nas_allowed: bool) -> Result<(), String> {
    if line.trim().is_empty() {
        return Ok(());
    }
    let command: Command = line.parse()?;
    if matches!(command, Command::Nas(_)) && !nas_allowed {
        return Err("with --usim the terminal does its own NAS; give --imsi instead".into());
    }
    let (reply, outcome) = std::sync::mpsc::sync_channel(1);
    remote.run(move |talker| _ = reply.send(command.run(talker.terminal_mut())));
    outcome.recv().unwrap_or(Ok(()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_read_and_mistakes_named() {
        assert_eq!(" nas 07aB ".parse(), Ok(Command::Nas(vec![0x07, 0xAB])));
        assert_eq!("sdu 17 00".parse(), Ok(Command::Sdu(17, vec![0])));
        for (line, cause) in [("nas 7", "pairs"), ("sdu one 00", "bearer"), ("talk", "commands are")] {
            assert!(line.parse::<Command>().unwrap_err().contains(cause), "{line}");
        }
    }
}
