//! What the cell expects of an uplink subframe, and what it does with what came (TS 36.321 5.1.5, 5.4).

use btrunc_phy::uplink::{Expected, Received, Reception};
use btrunc_phy::{Rnti, Tti};

use super::access::{DEDICATED_PREAMBLES, Heard};
use super::terminal::{Due, Stage};
use super::uplink::{Flight, Verdict};
use super::{Indication, Unicast};
use crate::mac::{BsrKind, Element, Lcid, UplinkControl, demultiplex};
use crate::scheduler::Counters;

/// Preambles and indications that may wait at once.
const MAX_WAITING: usize = 256;

impl Unicast {
    pub(in crate::scheduler) fn expect(&self, at: u64, expected: &mut Expected) {
        expected.reset(Tti::from_count(at));
        if self.grid.config.timing().is_uplink(expected.tti) {
            expected.terminals.extend(self.terminals.values().map(|terminal| terminal.resources(at)));
        }
    }

    /// Takes what came in subframe `at`, when the downlink has reached `now`.
    pub(in crate::scheduler) fn receive(
        &mut self,
        now: u64,
        at: u64,
        received: &Received,
        counters: &mut Counters,
    ) {
        for &detection in &received.preambles {
            let index = detection.preamble.index;
            if self.heard.len() < MAX_WAITING
                && (!DEDICATED_PREAMBLES.contains(&index) || self.owner_of(index).is_some())
            {
                self.heard.push(Heard::new(at, detection, &self.grid.config));
                counters.preambles += 1;
            }
        }
        for reception in &received.terminals {
            let block = received.data(reception);
            if let Some((flight, block)) =
                self.handle_reception(now, at, reception, block.is_some(), counters).zip(block)
            {
                counters.uplink_blocks += 1;
                self.handle_block(now, reception.rnti, &flight, block, counters);
            }
        }
    }

    /// Takes all but the transport block, and gives the block's grant.
    fn handle_reception(
        &mut self,
        now: u64,
        at: u64,
        reception: &Reception,
        decoded: bool,
        counters: &mut Counters,
    ) -> Option<Flight> {
        let terminal = self.terminals.get_mut(&reception.rnti)?;
        let Due { pusch, processes, .. } = terminal.due.remove(&at).unwrap_or_default();
        terminal.handle_ack(now, &processes, reception.ack, counters);
        // A PUSCH that failed its CRC may be noise, or another terminal.
        let trusted = decoded || pusch.is_none();
        if let Some(quality) = reception.quality.filter(|_| trusted) {
            terminal.last_heard = at;
            terminal.link.measure(at, quality, pusch.is_some());
        }
        if let Some(cqi) = reception.cqi.filter(|_| trusted) {
            terminal.link.handle_cqi(cqi, pusch.is_some_and(|pusch| pusch.cqi_request));
            counters.cqi_reports += 1;
        }
        // A terminal that comes by handover asks for a grant if every transmission of its Msg3 is lost.
        if reception.scheduling_request && matches!(terminal.stage, Stage::Expected(_)) {
            terminal.stage = Stage::Active;
        }
        terminal.buffers.requested |= reception.scheduling_request && terminal.flights.bytes_after(at) == 0;
        let verdict = match reception.quality {
            _ if decoded => Verdict::Decoded,
            Some(_) => Verdict::Failed,
            None => Verdict::Unheard,
        };
        let flight = terminal.flights.judge(at, verdict)?;
        if flight.built == at && verdict != Verdict::Unheard {
            terminal.link.uplink.handle_first_transmission(decoded);
        }
        Some(flight)
    }

    fn handle_block(
        &mut self,
        now: u64,
        sender: Rnti,
        flight: &Flight,
        block: &[u8],
        counters: &mut Counters,
    ) {
        let Ok(elements) = demultiplex::<UplinkControl>(block).map(Vec::from_iter) else { return };
        let Some(rnti) = self.identify(now, sender, &elements) else { return };
        let Some(terminal) = self.terminals.get_mut(&rnti) else { return };
        let mut reports = Vec::new();
        for element in elements {
            match element {
                Element::Sdu(lcid, pdu) => {
                    terminal.channels.entry(lcid).and_modify(|channel| channel.bearer.handle_pdu(now, pdu));
                }
                Element::Control(UplinkControl::GRnti(g_rnti)) if terminal.add_group(g_rnti) => {
                    self.indications.push_back(Indication::Listener { rnti, g_rnti });
                }
                Element::Control(UplinkControl::PowerHeadroom(headroom)) => {
                    terminal.link.handle_headroom(headroom.db(), flight.pusch.prbs);
                }
                Element::Control(UplinkControl::Bsr(kind, report)) => {
                    counters.trunking_bsrs += u64::from(kind == BsrKind::Trunking);
                    reports.push((kind, report));
                }
                Element::Control(_) => {}
            }
        }
        terminal.buffers.handle_block(flight.built, block.len(), &reports);
        self.indications.truncate(MAX_WAITING);
    }

    /// The terminal that a block is from. A Msg3 says so itself, and moves random access on.
    fn identify(&mut self, now: u64, sender: Rnti, elements: &[Element<UplinkControl>]) -> Option<Rnti> {
        let terminal = self.terminals.get_mut(&sender)?;
        match terminal.stage {
            Stage::Answered => {}
            Stage::Expected(_) => {
                terminal.stage = Stage::Active;
                return Some(sender);
            }
            _ => return Some(sender),
        }
        let link = terminal.link.clone();
        elements.iter().find_map(|element| match *element {
            Element::Sdu(Lcid::CCCH, message) => {
                self.terminals.get_mut(&sender)?.stage = Stage::Contending(*message.first_chunk()?);
                self.indications.push_back(Indication::Request { rnti: sender, message: message.to_vec() });
                Some(sender)
            }
            // A grant to its own C-RNTI resolves the contention.
            Element::Control(UplinkControl::CRnti(rnti)) => {
                let owner = self.terminals.get_mut(&rnti).filter(|owner| owner.seat.is_some())?;
                if owner.stage == Stage::Active {
                    self.indications.push_back(Indication::Access(rnti));
                }
                (owner.stage, owner.link, owner.buffers.requested, owner.last_heard) =
                    (Stage::Active, link.clone(), true, now);
                owner.seated_from.get_or_insert(now);
                Some(rnti)
            }
            _ => None,
        })
    }
}
