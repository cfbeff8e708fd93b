//! `btrunc decode`: RRC messages from hex to JSON.

use std::io::{self, BufRead, Read, Write};

use anyhow::{Context, Result};
use btrunc_rrc::messages::{BcchDlSchMessage, Channel, umts};
use btrunc_rrc::warning::umts::Action;
use btrunc_rrc::warning::{self, History, Profile, Warning};
use serde_json::{Map, Value};

use crate::failure::usage;
use crate::output::json;

/// Far above the largest RRC message in the most spacious notation.
const MAX_LINE_BYTES: u64 = 1 << 20;

const EXAMPLES: &str = "\
Examples:
  btrunc decode tpcch 4005180048d159d1804048
  btrunc decode ul-ccch 0x50 0x12 0x34 0x56 0x78 0x95
  btrunc decode umts-pcch - < pages.txt      a message a line; each warning is reported once";

#[derive(clap::Args, Debug)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[arg(value_parser = parse_channel, help = format!("One of {}", channel_names()))]
    channel: Channel,
    /// The message, with or without spaces, colons and 0x; or - for one a line of standard input
    #[arg(required = true)]
    hex: Vec<String>,
    /// Print a single message on one line, as those of standard input are
    #[arg(long)]
    json: bool,
    /// How to name the warnings found in standard input: cmas or eu-alert
    #[arg(long, value_name = "NAME", default_value = "cmas")]
    alert_profile: Profile,
}

fn channel_names() -> String {
    Channel::ALL.iter().map(|channel| channel.name).collect::<Vec<_>>().join(", ")
}

fn parse_channel(name: &str) -> Result<Channel, String> {
    Channel::named(name).ok_or_else(|| format!("the channels are {}", channel_names()))
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if args.hex == ["-"] {
        return decode_lines(args, io::stdin().lock(), &mut io::stdout());
    }
    let (_, message) = decode(args.channel, &args.hex.join(" ")).map_err(usage)?;
    let text = if args.json { message.to_string() } else { format!("{message:#}") };
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// Prints every message, and after it any warning that it completes. A bad line does not stop the rest.
fn decode_lines(args: &Args, mut input: impl BufRead, output: &mut impl Write) -> Result<()> {
    let (mut warnings, mut bad_lines) = (Warnings::default(), 0);
    for number in 1u64.. {
        let mut line = Vec::new();
        let length = input
            .by_ref()
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line)
            .context("cannot read standard input")?;
        match length as u64 {
            0 => break,
            MAX_LINE_BYTES => {
                return Err(usage(format!("line {number} is over 1 MiB long: give one message a line")));
            }
            _ => {}
        }
        // Without byte-order marks and the zeros of UTF-16, hex is the same in every encoding.
        let line = String::from_utf8_lossy(&line).replace(['\u{feff}', '\u{fffd}', '\0'], "");
        let hex = line.split('#').next().unwrap_or_default().trim();
        if hex.is_empty() {
            continue;
        }
        match decode(args.channel, hex) {
            Ok((bytes, message)) => {
                writeln!(output, "{message}")?;
                for warning in warnings.find(args.channel, &bytes) {
                    let event = Map::from_iter([("event".to_owned(), "alert".into())]);
                    let event = event.into_iter().chain(warning.to_json(args.alert_profile)).collect();
                    writeln!(output, "{}", json::line(&event))?;
                }
            }
            Err(error) => {
                eprintln!("warning: line {number}: {error}");
                bad_lines += 1;
            }
        }
    }
    if bad_lines == 0 { Ok(()) } else { Err(usage(format!("{bad_lines} of the lines could not be decoded"))) }
}

/// The bytes of `hex`, and their JSON: the message, with beside it any trunking elements that it wraps.
fn decode(channel: Channel, hex: &str) -> Result<(Vec<u8>, Value), String> {
    let bytes = parse_hex(hex)?;
    let mut decoded = channel.decode(&bytes).map_err(|error| {
        format!(
            "not a message of {} ({error}): check the channel, and leave out any MAC, RLC or PDCP header",
            channel.name
        )
    })?;
    if let Some(trunking) = decoded.trunking {
        decoded.value["lateNonCriticalExtension"] = trunking;
    }
    Ok((bytes, decoded.value))
}

/// Reads hex as it is typed, or pasted from C, Python, Wireshark or a log.
fn parse_hex(text: &str) -> Result<Vec<u8>, String> {
    let text = text.to_ascii_lowercase().replace("\\x", " ").replace("0x", " ");
    let groups: Vec<&str> = text
        .split(|c: char| c.is_whitespace() || ":,-_\"'[]{}".contains(c))
        .filter(|group| !group.is_empty())
        .collect();
    if let Some(wrong) = groups.iter().flat_map(|group| group.chars()).find(|c| !c.is_ascii_hexdigit()) {
        return Err(format!("{wrong:?} is not a hex digit"));
    }
    // Bytes that are written apart may lack their leading zero.
    let bytewise = groups.len() > 1 && groups.iter().all(|group| group.len() <= 2);
    let digits =
        if bytewise { groups.iter().map(|group| format!("{group:0>2}")).collect() } else { groups.concat() };
    match hex::decode(&digits) {
        Ok(bytes) if bytes.is_empty() => Err("there are no hex digits: give the message's bytes".to_owned()),
        Ok(bytes) => Ok(bytes),
        Err(_) => Err(format!("{} hex digits are not whole bytes: is one missing?", digits.len())),
    }
}

/// An idle terminal of each system, for the warnings in a series of messages.
#[derive(Default)]
struct Warnings {
    lte: warning::Receiver,
    umts: warning::umts::Receiver,
    /// UMTS RRC remembers only the last warning, and leaves the rest to the layer above.
    umts_history: History,
}

impl Warnings {
    fn find(&mut self, channel: Channel, bytes: &[u8]) -> Vec<Warning> {
        if channel.name == "bcch-dl-sch"
            && let Ok(BcchDlSchMessage::SystemInformation(information)) = BcchDlSchMessage::decode(bytes)
        {
            return information.sibs.iter().filter_map(|sib| self.lte.handle_sib(sib, 0)).collect();
        }
        let actions = self.umts_actions(channel, bytes).unwrap_or_default().into_iter();
        actions
            .filter_map(|action| match action {
                Action::Warning { warning, .. } => self.umts_history.is_new(&warning, 0).then_some(warning),
                _ => None,
            })
            .collect()
    }

    fn umts_actions(&mut self, channel: Channel, bytes: &[u8]) -> Option<Vec<Action>> {
        let notification = match channel.name {
            "umts-pcch" => {
                let umts::PcchMessage::PagingType1(paging) = umts::PcchMessage::decode(bytes).ok()? else {
                    return None;
                };
                return Some(self.umts.handle_paging(&paging));
            }
            "umts-bcch-fach" => {
                let message = umts::BcchFachMessage::decode(bytes).ok()?;
                let umts::BcchFachMessage::SystemInformationChangeIndication(change) = message else {
                    return None;
                };
                return Some(self.umts.handle_change_indication(&change));
            }
            "umts-dl-ccch" => umts::DlCcchMessage::decode(bytes).ok()?.message.0,
            "umts-dl-dcch" => umts::DlDcchMessage::decode(bytes).ok()?.message.0,
            _ => return None,
        };
        Some(Vec::from_iter(self.umts.handle_notification(&notification)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_as_people_write_it() {
        for text in [
            "0aff00",
            "0A FF 00",
            "0a:ff:00",
            "0X0AFF00",
            "{0xa, 0xff, 0x0}",
            r"\x0a\xff\x00",
            "0aff 00\r\n",
            "0a-ff-00",
        ] {
            assert_eq!(parse_hex(text), Ok(vec![0x0a, 0xff, 0]), "{text}");
        }
        for (text, cause) in [
            ("0af", "3 hex digits"),
            ("0g", "'g' is not"),
            (" 0x ", "no hex digits"),
            ("\u{1b}", r"'\u{1b}'"),
        ] {
            assert!(parse_hex(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
