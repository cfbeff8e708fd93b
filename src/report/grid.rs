//! The picture of the resource grid: the busiest stretch of the run, coloured by RNTI.

use std::collections::BTreeMap;
use std::fmt::{Formatter, Result};

use btrunc_phy::downlink::{BlockSet, Role};
use btrunc_phy::{Cell, Rnti, SubframeKind, Tti};
use btrunc_rt::receiver::{Block, Event};

use super::Text;
use super::plot::Plot;
use crate::history::History;

/// Subframes in the picture. It divides the 10240 of a frame number's cycle.
const SUBFRAMES: u32 = 80;
/// Colours in the style sheet, as `.c0` and so on.
const COLOURS: usize = 8;

struct Tile {
    tti: Tti,
    rnti: Rnti,
    slots: [BlockSet; 2],
    bytes: usize,
    failed: bool,
}

struct Stretch {
    cell: Cell,
    first: Tti,
    /// Seconds of air time at its start.
    time: f64,
    tiles: Vec<Tile>,
    /// What each RNTI is.
    names: BTreeMap<u16, String>,
}

impl Stretch {
    fn interest(&self) -> (usize, usize) {
        (
            self.names.keys().filter(|&&rnti| Rnti(rnti).is_assignable() && rnti != Rnti::TP.0).count(),
            self.tiles.len(),
        )
    }
}

/// The stretch with the most RNTIs of calls, and then the most blocks, so far.
#[derive(Default)]
pub(super) struct Busiest {
    best: Option<Stretch>,
    current: Option<Stretch>,
}

impl Busiest {
    pub(super) fn handle(&mut self, event: &Event, block: &Block, history: &History) {
        let (Some(tti), Some(found)) = (event.tti, history.cell) else { return };
        // An empty semi-persistent occasion is most likely silence.
        if block.data.is_none() && block.pdcch.is_none() {
            return;
        }
        let offset = tti.count() % SUBFRAMES;
        let time = event.time - f64::from(offset) / 1e3;
        let ended = self
            .current
            .take_if(|current| (current.time - time).abs() > 1e-3 || current.cell.pci != found.cell.pci);
        self.best = self.best.take().into_iter().chain(ended).max_by_key(Stretch::interest);
        let first = Tti::from_count((tti.count() - offset).into());
        let (tiles, names) = Default::default();
        let stretch = self.current.get_or_insert(Stretch { cell: found.cell, first, time, tiles, names });
        stretch.cell.tdd = history.access.as_ref().and_then(|access| access.tdd);
        stretch.names.entry(block.rnti.0).or_insert_with(|| name(block, history));
        let slots = block.grant.allocation.blocks(found.cell.bandwidth);
        stretch.tiles.push(Tile {
            tti,
            rnti: block.rnti,
            slots,
            bytes: block.grant.bytes,
            failed: block.data.is_none(),
        });
    }

    pub(super) fn draw(&self, f: &mut Formatter) -> Result {
        let Some(stretch) = self.best.iter().chain(&self.current).max_by_key(|stretch| stretch.interest())
        else {
            return write!(f, "<p class=note>No transport block was received.</p>");
        };
        let blocks = stretch.cell.bandwidth.prb() as f64;
        let plot = Plot {
            title: "Resource grid",
            size: [1100.0, 240.0],
            left: 44.0,
            x: [0.0, SUBFRAMES.into()],
            y: [0.0, blocks],
            x_label: &format!(
                "subframes from frame {}, at {:.2} s",
                stretch.first.sfn(),
                stretch.time.max(0.0)
            ),
            y_label: Some("resource block"),
        };
        let colour = |rnti: u16| stretch.names.range(..rnti).count() % COLOURS;
        plot.draw(f, |f| {
            for subframe in 0..SUBFRAMES {
                if stretch.cell.subframe_kind((subframe % 10) as u8) == Some(SubframeKind::Uplink) {
                    plot.rectangle(
                        f,
                        [subframe, subframe + 1].map(f64::from),
                        [0.0, blocks],
                        "uplink",
                        "uplink",
                    )?;
                }
            }
            for tile in &stretch.tiles {
                let class = format!("c{}{}", colour(tile.rnti.0), if tile.failed { " failed" } else { "" });
                let tip = format!("{} in {}: {} bytes", tile.rnti, tile.tti, tile.bytes);
                let start = f64::from(tile.tti.since(stretch.first));
                let width = if tile.slots[0] == tile.slots[1] { 1.0 } else { 0.5 };
                for (slot, set) in tile.slots.iter().enumerate().take((1.0 / width) as usize) {
                    let x = [start + slot as f64 * width, start + (slot + 1) as f64 * width];
                    set.runs().try_for_each(|run| {
                        plot.rectangle(f, x, [run.start as f64, run.end as f64], &class, &tip)
                    })?;
                }
            }
            Ok(())
        })?;
        write!(f, "<p class=legend>")?;
        for (&rnti, name) in &stretch.names {
            write!(f, "<span><i class=c{}></i>{} {}</span> ", colour(rnti), Rnti(rnti), Text(name))?;
        }
        writeln!(
            f,
            "<span><i class=uplink></i>uplink</span> <span><i class=failed></i>failed its CRC</span></p>"
        )?;
        writeln!(
            f,
            "<p class=note>The busiest {SUBFRAMES} ms. Only RNTIs that this terminal watched are shown.</p>"
        )
    }
}

fn name(block: &Block, history: &History) -> String {
    let group = |g_rnti: Rnti| match history.calls.iter().rev().find(|call| call.g_rnti == g_rnti) {
        Some(call) => format!("group {}", call.tgid),
        None => "group".into(),
    };
    match (block.rnti, block.role) {
        (Rnti::SI, _) => "system information".into(),
        (Rnti::P, _) => "paging".into(),
        (Rnti::TP, _) => "trunking paging".into(),
        (rnti, Some(Role::Group { .. })) => group(rnti),
        (_, Some(Role::GroupSps { g_rnti, .. })) => group(g_rnti) + ", semi-persistent",
        (_, Some(Role::Common)) => "random access".into(),
        _ => "this terminal".into(),
    }
}
