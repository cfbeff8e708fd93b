//! A call's traffic as it is played.

use std::net::UdpSocket;
use std::sync::Arc;

use btrunc_hw::{Error, Result};
use btrunc_l2::pdcp::MAX_SDU_BYTES;

use crate::media::{Flow, Player};
use crate::scenario::Traffic;

/// The most datagrams that are taken from a socket in one subframe.
const MAX_DATAGRAMS: usize = 256;

#[derive(Clone, Debug)]
enum Source {
    Speech(Player),
    Constant { flow: Flow, kbps: u64, packet_bytes: usize, sent: u64 },
    Udp { flow: Flow, socket: Arc<UdpSocket> },
}

/// The SDUs of one call.
#[derive(Clone, Debug)]
pub(crate) struct Feed {
    source: Source,
    start_ms: u64,
    length_ms: u64,
}

impl Feed {
    /// A feed that has not been started. Feeds of different `number`s send different packets.
    pub(super) fn new(traffic: &Traffic, number: usize) -> Result<Self> {
        let flow = Flow::new(number as u16);
        let source = match *traffic {
            Traffic::Speech { ref clip, repeats } => Source::Speech(Player::new(clip.clone(), flow, repeats)),
            Traffic::Constant { kbps, packet_bytes } => {
                Source::Constant { flow, kbps: kbps.into(), packet_bytes, sent: 0 }
            }
            Traffic::Udp { address, .. } => {
                let bound =
                    UdpSocket::bind(address).and_then(|socket| socket.set_nonblocking(true).map(|()| socket));
                let refusal = |error| {
                    Error::Usage(format!("cannot listen on UDP {address}: {error}; choose another port"))
                };
                Source::Udp { flow, socket: bound.map_err(refusal)?.into() }
            }
        };
        Ok(Self { source, start_ms: 0, length_ms: 0 })
    }

    /// A feed that a terminal speaks.
    pub(crate) fn of_terminal(traffic: &Traffic, terminal: usize) -> Result<Self> {
        Self::new(traffic, usize::from(u16::MAX) - terminal)
    }

    /// A copy that plays from `now_ms`. Datagrams that came before are dropped.
    pub(crate) fn start(&self, now_ms: u64, for_ms: Option<u64>) -> Self {
        if let Source::Udp { socket, .. } = &self.source {
            (0..16 * MAX_DATAGRAMS).find(|_| socket.recv(&mut [0]).is_err());
        }
        Self { source: self.source.clone(), start_ms: now_ms, length_ms: for_ms.unwrap_or(u64::MAX) }
    }

    /// The SDUs that are due by `now_ms`.
    pub(crate) fn poll(&mut self, now_ms: u64) -> Vec<Vec<u8>> {
        let elapsed_ms = now_ms - self.start_ms;
        if elapsed_ms >= self.length_ms {
            return Vec::new();
        }
        match &mut self.source {
            Source::Speech(player) => Vec::from_iter(player.poll_sdu(elapsed_ms)),
            Source::Constant { flow, kbps, packet_bytes, sent } => {
                let due = 1 + elapsed_ms * *kbps / (8 * *packet_bytes as u64);
                let numbered = |number: u64| {
                    let mut payload = number.to_be_bytes().to_vec();
                    payload.resize(*packet_bytes - Flow::OVERHEAD, number as u8);
                    flow.wrap(&payload)
                };
                (std::mem::replace(sent, due)..due).map(numbered).collect()
            }
            Source::Udp { flow, socket } => {
                // A datagram that fills the buffer makes an SDU that is too long, and is refused as such.
                let mut buffer = [0; MAX_SDU_BYTES];
                let next = |_| socket.recv(&mut buffer).ok().map(|size| flow.wrap(&buffer[..size]));
                (0..MAX_DATAGRAMS).map_while(next).collect()
            }
        }
    }
}
