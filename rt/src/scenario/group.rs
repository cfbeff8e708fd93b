//! The `[[group]]` table, and the traffic of a call.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use btrunc_l2::bearer::GroupBearer;
use btrunc_l2::scheduler::Load;
use btrunc_l2::{pdcp, rlc};
use btrunc_phy::Rnti;
use btrunc_rrc::Tgid;
use btrunc_rrc::network::{self, Bearers, Call, PagingChannel, Scheduling};

use super::cell::POWER_OFFSETS_DB;
use super::reader::{Result, Table, Value};
use super::{MAX_GROUPS, MAX_SPEECH_BYTES};
use crate::media::{Clip, FRAME_MS, Flow, Law, Packing};

/// The largest group number.
const LAST_TGID: u64 = 99_999_999_999;

/// What a call carries.
#[derive(Clone, Debug)]
pub(crate) enum Traffic {
    Speech {
        clip: Clip,
        repeats: bool,
    },
    Constant {
        kbps: u32,
        packet_bytes: usize,
    },
    /// `kbps` is what the cell should expect.
    Udp {
        address: SocketAddr,
        kbps: u32,
    },
}

/// Reads speech files, and remembers which.
pub(super) struct Library<'a> {
    pub(super) folder: &'a Path,
    pub(super) files: Vec<PathBuf>,
    pub(super) bytes_read: u64,
}

impl Library<'_> {
    fn read(&mut self, value: Value) -> Result<Vec<u8>> {
        let samples = [("builtin:wav", Clip::SAMPLE_WAV), ("builtin:amr", Clip::SAMPLE_AMR)];
        let name = value.text()?;
        if name.trim().to_lowercase().starts_with("builtin:") {
            return value.choice(&samples).map(<[u8]>::to_vec);
        }
        let path = self.folder.join(name.trim());
        let mut bytes = Vec::new();
        let read = File::open(&path)
            .and_then(|file| file.take(MAX_SPEECH_BYTES + 1 - self.bytes_read).read_to_end(&mut bytes));
        self.bytes_read += read
            .map_err(|error| value.error(format_args!("cannot read {}: {error}", path.display())))?
            as u64;
        if self.bytes_read > MAX_SPEECH_BYTES {
            return Err(value.error(format_args!(
                "a scenario's speech files may hold {} MiB in all",
                MAX_SPEECH_BYTES >> 20
            )));
        }
        self.files.push(path);
        Ok(bytes)
    }
}

impl Traffic {
    /// With no key that says otherwise, the built-in sentence in AMR.
    pub(super) fn read(table: &Table, library: &mut Library) -> Result<Self> {
        let (speech, udp) = (table.get("speech"), table.get("udp"));
        let kbps = table.optional("rate_kbps", |v| v.number(1..=100_000))?;
        let packet_bytes =
            table.optional("packet_bytes", |v| v.number(Flow::OVERHEAD + 8..=pdcp::MAX_SDU_BYTES))?;
        let repeats = table.optional("repeat", Value::flag)?.unwrap_or(false);
        let law = table.optional("law", |v| v.choice(&[("a", Law::A), ("mu", Law::Mu)]))?.unwrap_or(Law::A);
        let packings =
            [("octet-aligned", Packing::OctetAligned), ("bandwidth-efficient", Packing::BandwidthEfficient)];
        let packing = table.optional("packing", |v| v.choice(&packings))?.unwrap_or_default();
        match (speech, udp, kbps) {
            (None, None, None) => {
                let clip = Clip::parse(Clip::SAMPLE_AMR, law, packing).map_err(|error| table.error(error))?;
                Ok(Self::Speech { clip, repeats })
            }
            (Some(file), None, None) => {
                let clip =
                    Clip::parse(&library.read(file)?, law, packing).map_err(|error| file.error(error))?;
                Ok(Self::Speech { clip, repeats })
            }
            (Some(file), ..) => Err(file.error("a call has one kind of traffic: speech, udp or rate_kbps")),
            (None, Some(udp), _) => Ok(Self::Udp { address: read_address(udp)?, kbps: kbps.unwrap_or(80) }),
            (None, None, Some(kbps)) => {
                Ok(Self::Constant { kbps, packet_bytes: packet_bytes.unwrap_or(1200) })
            }
        }
    }

    /// How long a call lasts: as `asked`, or else until its speech ends.
    pub(super) fn length_ms(&self, asked: Option<u64>) -> Option<u64> {
        match self {
            Self::Speech { clip, repeats: false } => asked.or(Some(clip.duration_ms())),
            _ => asked,
        }
    }

    fn load(&self) -> Load {
        let at_rate = |kbps: u32, bytes: usize| Load::new(bytes, 8.0 * bytes as f32 / kbps as f32);
        match *self {
            Self::Speech { ref clip, .. } => Load::new(clip.sdu_bytes(), FRAME_MS as f32),
            Self::Constant { kbps, packet_bytes } => at_rate(kbps, packet_bytes),
            Self::Udp { kbps, .. } => {
                at_rate(kbps, (kbps * FRAME_MS / 8).clamp(Flow::OVERHEAD as u32, 1500) as usize)
            }
        }
    }
}

/// A bare port is one of this host's loopback address.
fn read_address(value: Value) -> Result<SocketAddr> {
    let on_loopback = value.number(1..=u16::MAX).map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let address = on_loopback.or_else(|_| value.parsed());
    address.map_err(|_| value.not("a port from 1 to 65535, or an address such as \"127.0.0.1:5004\""))
}

/// One group of a scenario.
#[derive(Clone, Debug)]
pub struct GroupPlan {
    /// Shared by the groups of one table with a `count`.
    pub(super) name: Option<String>,
    pub(crate) call: Call,
    pub(crate) traffic: Traffic,
}

impl GroupPlan {
    /// The group's number.
    pub fn tgid(&self) -> Tgid {
        self.call.tgid
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// What its calls carry, in a few words.
    pub fn traffic(&self) -> String {
        match &self.traffic {
            Traffic::Speech { clip, .. } => format!("{} speech", clip.codec()),
            Traffic::Constant { kbps, .. } => format!("{kbps} kbit/s"),
            Traffic::Udp { address, .. } => format!("datagrams from UDP {address}"),
        }
    }

    /// The groups of one table.
    pub(super) fn read(table: &Table, cell: &network::Config, library: &mut Library) -> Result<Vec<Self>> {
        let id = table.need("id", "the group's number, 11 digits such as 46001234567")?;
        let name = table.optional("name", Value::text)?;
        let count = table.optional("count", |v| v.number(1..=MAX_GROUPS as u64))?.unwrap_or(1);
        let traffic = Traffic::read(table, library)?;
        let mut call = Call::new(id.parsed()?);
        call.load = traffic.load();
        read_call(table, &mut call)?;
        // Whether the load fits is asked of each step that starts a call.
        if let Err(network::Error::Config(error)) = cell.check_load(std::slice::from_ref(&call)) {
            return Err(table.refusal(&error));
        }
        if count > 1 && (call.g_rnti.is_some() || matches!(traffic, Traffic::Udp { .. })) {
            return Err(table.error("groups with a `count` cannot share a `g_rnti` or a `udp` port"));
        }
        let first = id.number(0..=LAST_TGID + 1 - count)?;
        let numbered = |number: u64| {
            let mut call = call.clone();
            call.tgid = format!("{number:011}").parse().map_err(|error| id.error(error))?;
            Ok(Self { name: name.clone(), call, traffic: traffic.clone() })
        };
        (first..first + count).map(numbered).collect()
    }
}

impl fmt::Display for GroupPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "group {}", self.tgid())?;
        self.name.as_ref().map_or(Ok(()), |name| write!(f, " ({name})"))
    }
}

fn read_call(table: &Table, call: &mut Call) -> Result<()> {
    use Scheduling::{Dynamic, SpsByDci, SpsBySetup};
    table.set("priority", &mut call.priority, |v| v.number(1..=255))?;
    table.set("g_rnti", &mut call.g_rnti, |v| v.number(1..=0xFFF3).map(|rnti| Some(Rnti(rnti))))?;
    table.set("paged_on", &mut call.paged_on, |v| {
        v.choice(&[("tpcch", PagingChannel::Tpcch), ("pcch", PagingChannel::Pcch)])
    })?;
    table.set("scheduling", &mut call.scheduling, |v| {
        v.choice(&[("dynamic", Dynamic), ("sps", SpsByDci), ("sps-setup", SpsBySetup)])
    })?;
    table.set("sps_interval_ms", &mut call.sps_interval_ms, |v| v.number(10..=640))?;
    table.set("mcs", &mut call.mcs, |v| v.number(0..=28))?;
    table.set("aggregation", &mut call.aggregation, |v| v.among(&[1, 2, 4, 8]))?;
    table.set("distributed", &mut call.distributed, Value::flag)?;
    table.set("p_a", &mut call.p_a, |v| v.among(&POWER_OFFSETS_DB).map(Some))?;
    table.set("discard_ms", &mut call.discard_ms, |value| {
        if value.is("infinity") {
            Ok(None)
        } else {
            value.among(&[50, 100, 150, 300, 500, 750, 1500]).map(Some)
        }
    })?;
    table.set("nas", &mut call.nas, |v| v.bytes().map(Some))?;
    table.set("bearer", &mut call.bearers, |v| v.table(read_bearer))
}

fn read_bearer(table: &Table) -> Result<Bearers> {
    if let Some(index) = table.optional("page_index", |v| v.number(0..=3))? {
        return Ok(Bearers::PageIndices(vec![index]));
    }
    if let Some(index) = table.optional("config_index", |v| v.number(0..=3))? {
        return Ok(Bearers::ConfigIndices(vec![index]));
    }
    let mut bearer = GroupBearer::new(rlc::SnLength::Five, pdcp::SnLength::Seven);
    table.set("rlc_sn", &mut bearer.rlc_sn, |v| {
        v.choice(&[("5", rlc::SnLength::Five), ("10", rlc::SnLength::Ten)])
    })?;
    table.set("pdcp_sn", &mut bearer.pdcp_sn, |v| {
        v.choice(&[("7", pdcp::SnLength::Seven), ("12", pdcp::SnLength::Twelve)])
    })?;
    table.set("t_reordering_ms", &mut bearer.t_reordering_ms, |v| v.number(0..=200))?;
    Ok(Bearers::Explicit(vec![bearer]))
}
