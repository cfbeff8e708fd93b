//! A terminal of your own: it follows every group in a recording, and says what each call carried.
//!
//! ```text
//! cargo run --release -- cell group-call --out call.sigmf-meta
//! cargo run --release --example terminal call.sigmf-meta
//! ```

use std::collections::HashMap;
use std::error::Error;

use btrunc_hw::{Complex32, FileOptions, Read, open_file};
use btrunc_rrc::terminal::{self, Event, Groups};
use btrunc_rt::media::Datagram;
use btrunc_rt::receiver::{Config, EventKind, Listener};

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("name a SigMF recording")?;
    let mut source = open_file(path.as_ref(), &FileOptions::default())?;
    let config = Config::new(terminal::Config::new(Groups::All));
    let mut listener = Listener::new(source.info().rate, 1, &config)?;

    let mut samples = vec![Complex32::ZERO; 8192];
    let mut payload_bytes = HashMap::new();
    loop {
        let read = source.read(&mut [&mut samples])?;
        listener.handle_read(read, &[&samples]);
        while let Some(event) = listener.poll() {
            match event.kind {
                EventKind::Cell(found) => println!("cell {}", found.cell.pci),
                EventKind::Terminal(Event::CallStart { tgid, .. }) => println!("{tgid} is calling"),
                EventKind::Terminal(Event::Sdu { tgid, data, .. }) => {
                    let size = Datagram::parse(&data).map_or(0, |datagram| datagram.payload.len());
                    *payload_bytes.entry(tgid).or_insert(0) += size;
                }
                EventKind::Terminal(Event::CallEnd { tgid, cause, .. }) => {
                    println!("{tgid} {cause} after {} bytes", payload_bytes.remove(&tgid).unwrap_or(0));
                }
                EventKind::Terminal(Event::Alert(warning)) => println!("warning: {:?}", warning.text()),
                _ => {}
            }
        }
        if read == Read::End {
            return Ok(());
        }
    }
}
