//! Joins EPS NAS to RRC: attaches when a cell is read, keeps the default bearer, and comes back from
//! idle when paged or when there is a packet to send (TS 24.301 5.5.1, 5.6.1).

use std::collections::VecDeque;

use btrunc_rrc::Plmn;
use btrunc_rrc::messages::EstablishmentCause::{MoData, MoSignalling, MtAccess};
use btrunc_rrc::nas::{self, Client, Usim};
use btrunc_rrc::terminal::{Event, Terminal};

use crate::receiver::EventKind;

/// T3410: how long an attach may take. T3411: the pause before the next.
const ATTACH_MS: u32 = 15_000;
const RETRY_MS: u32 = 10_000;
/// T3417: how long a service request may take.
const SERVICE_MS: u32 = 5_000;
/// Packets that wait while the bearer comes up.
const MAX_WAITING: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// No connection, and none may be tried for so many more subframes.
    Idle(u32),
    /// The bearer must be up within so many subframes.
    Connecting(u32),
    Connected,
}

pub(super) struct Attachment {
    client: Client,
    state: State,
    /// The only network wanted, and the one that the cell offers.
    wanted: Option<Plmn>,
    plmn: Option<Plmn>,
    /// `eps-BearerIdentity` and `drb-Identity` of each radio bearer.
    bearers: Vec<(u8, u8)>,
    paged: bool,
    waiting: VecDeque<Vec<u8>>,
}

impl Attachment {
    pub(super) fn new(usim: Usim, wanted: Option<Plmn>) -> Self {
        Self {
            client: Client::new(usim),
            state: State::Idle(0),
            wanted,
            plmn: None,
            bearers: Vec::new(),
            paged: false,
            waiting: VecDeque::new(),
        }
    }

    /// Runs the timers, and connects if there is cause.
    pub(super) fn handle_subframe(&mut self, terminal: &mut Terminal) {
        match self.state {
            State::Idle(0) => self.connect(terminal),
            State::Idle(left) => self.state = State::Idle(left - 1),
            State::Connecting(_) if self.default_drb().is_some() => self.state = State::Connected,
            State::Connecting(0) => terminal.disconnect(),
            State::Connecting(left) => self.state = State::Connecting(left - 1),
            State::Connected => {}
        }
        if let Some(drb) = self.default_drb() {
            self.waiting.drain(..).for_each(|packet| _ = terminal.send_sdu(drb, &packet));
        }
    }

    /// Takes one of the terminal's events, and gives what the user should hear of it.
    pub(super) fn handle_event(&mut self, event: &Event, terminal: &mut Terminal) -> Vec<EventKind> {
        match event {
            Event::Sib1(access) => self.plmn = self.wanted.or(access.plmns.first().copied()),
            Event::Paged { .. } => self.paged = matches!(self.state, State::Idle(_)),
            Event::DedicatedNas(message) => self.client.handle_message(message),
            Event::DrbSetup { drb, eps_bearer, .. } => self.bearers.push((*eps_bearer, *drb)),
            Event::DrbRelease { drb, .. } => self.bearers.retain(|(_, known)| known != drb),
            Event::Disconnected(_) => {
                self.bearers.clear();
                self.waiting.clear();
                self.state = State::Idle(if self.client.bearer().is_some() { 0 } else { RETRY_MS });
            }
            _ => {}
        }
        self.serve_client(terminal)
    }

    pub(super) fn send_packet(&mut self, packet: &[u8], terminal: &mut Terminal) -> bool {
        match self.default_drb() {
            Some(drb) if self.waiting.is_empty() => terminal.send_sdu(drb, packet).is_ok(),
            _ if self.client.bearer().is_none() || self.waiting.len() == MAX_WAITING => false,
            _ => {
                self.waiting.push_back(packet.to_vec());
                true
            }
        }
    }

    pub(super) fn detach(mut self, terminal: &mut Terminal) {
        self.client.detach();
        while let Some(nas::Event::Send(message)) = self.client.poll_event() {
            _ = match self.state {
                State::Idle(_) => terminal.connect(MoSignalling, message),
                _ => terminal.send_nas(&message),
            };
        }
    }

    fn default_drb(&self) -> Option<u8> {
        let eps_bearer = self.client.bearer()?.eps_bearer;
        self.bearers.iter().find(|(known, _)| *known == eps_bearer).map(|&(_, drb)| drb)
    }

    fn connect(&mut self, terminal: &mut Terminal) {
        let Some(plmn) = self.plmn else { return };
        let paged = std::mem::take(&mut self.paged);
        if self.client.bearer().is_some() && !paged && self.waiting.is_empty() {
            return;
        }
        let (cause, message, limit) = match self.client.service_request() {
            Some(request) => (if paged { MtAccess } else { MoData }, request, SERVICE_MS),
            None => (MoSignalling, self.client.attach(plmn), ATTACH_MS),
        };
        self.state = match terminal.connect(cause, message) {
            Ok(()) => State::Connecting(limit),
            Err(_) => State::Idle(RETRY_MS),
        };
    }

    fn serve_client(&mut self, terminal: &mut Terminal) -> Vec<EventKind> {
        let mut news = Vec::new();
        while let Some(event) = self.client.poll_event() {
            match event {
                nas::Event::Send(message) => _ = terminal.send_nas(&message),
                nas::Event::Keys { kasme, kenb, .. } => terminal.set_keys(kasme, kenb),
                nas::Event::Attached(bearer) => news.push(EventKind::Attached(bearer)),
                nas::Event::Failed(failure) => news.push(EventKind::NotAttached(failure)),
                _ => {}
            }
            terminal.set_s_tmsi(self.client.s_tmsi());
        }
        news
    }
}
