//! What a call carries: speech in RTP over UDP and IP (RFC 3550, 3551, 4867).
//!
//! A [`Player`] turns a [`Clip`] into SDUs, and a [`Recorder`] turns SDUs back into sound.
//!
//! ```
//! use btrunc_rt::media::{Clip, Flow, Law, Packing, Player, Recorder, Sound};
//!
//! let clip = Clip::parse(Clip::SAMPLE_AMR, Law::A, Packing::OctetAligned)?;
//! let mut player = Player::new(clip, Flow::new(0), false);
//! let mut recorder = Recorder::default();
//! for now in 0..100 {
//!     if let Some(sdu) = player.poll_sdu(now) {
//!         recorder.handle_sdu(now, &sdu);
//!     }
//! }
//! assert!(matches!(recorder.poll_sound(), Some(Sound::Amr(_, frames)) if frames.len() == 5 * 32));
//! # Ok::<(), btrunc_rt::media::ClipError>(())
//! ```

mod amr;
mod clip;
mod codec;
mod g711;
mod packet;
mod player;
mod recorder;
mod session;
#[cfg(test)]
mod tests;

pub use amr::{Band, Packing};
pub use clip::{Clip, ClipError};
pub use codec::Sound;
pub use g711::Law;
pub use packet::{Datagram, Flow};
pub use player::Player;
pub use recorder::Recorder;
pub use session::Sessions;

/// The length of a speech frame.
pub const FRAME_MS: u32 = 20;
/// The sample rate of G.711 and AMR.
pub const NARROWBAND_HZ: u32 = 8000;
