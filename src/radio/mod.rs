//! The arguments that say where samples come from and go, shared by `rx`, `scan`, `cell` and `terminal`.

use std::path::PathBuf;

use btrunc_hw::units::{parse_frequency, parse_rate};
use btrunc_hw::{
    Error, FileOptions, Format, Gain, Outputs, Radio, RadioConfig, Result, Source, Transmit, open_file,
    open_radio,
};
use clap::Args;

/// The receive rate when none is given: the lowest that both kinds of radio and srsRAN use for 20 MHz.
const DEFAULT_RATE: f64 = 23.04e6;

/// A recording or a radio to listen to.
#[derive(Args, Debug)]
pub(crate) struct InputArgs {
    /// A recording: SigMF, WAV or raw samples; - for standard input
    #[arg(required_unless_present = "radio", conflicts_with = "radio")]
    pub(crate) file: Option<PathBuf>,
    /// Sample type of a raw file: cf32, ci16, ci8, cu8, or any complex SigMF type
    #[arg(long, help_heading = "Recording", conflicts_with = "radio")]
    format: Option<Format>,
    /// Read only this channel of the recording, from 0
    #[arg(long, value_name = "N", help_heading = "Recording", conflicts_with = "radio")]
    channel: Option<usize>,
    #[command(flatten)]
    pub(crate) radio: RadioArgs,
}

impl InputArgs {
    /// Opens the input, prints its warnings, and protects its files from `outputs`.
    pub(crate) fn open(&self, outputs: &Outputs) -> Result<Box<dyn Source>> {
        let source = match &self.file {
            Some(path) => {
                let mut options = FileOptions::default();
                options.format = self.format;
                options.rate = self.radio.rate;
                options.frequency = self.radio.freq;
                options.channels = self.radio.channels;
                options.channel = self.channel;
                open_file(path, &options)?
            }
            None => open_radio(&self.radio.config(DEFAULT_RATE))?.source,
        };
        outputs.protect(&source.info().files);
        for warning in &source.info().warnings {
            eprintln!("warning: {warning}");
        }
        Ok(source)
    }
}

/// A radio and its receiver.
#[derive(Args, Debug)]
#[group(skip)]
pub(crate) struct RadioArgs {
    /// SoapySDR device arguments (driver=uhd, driver=lime), or zmq: for srsRAN's virtual radio
    #[arg(long, value_name = "ARGS", help_heading = "Radio")]
    pub(crate) radio: Option<String>,
    /// Centre frequency, such as 1457M
    #[arg(long, value_name = "HZ", value_parser = parse_frequency, help_heading = "Radio")]
    freq: Option<f64>,
    /// Sample rate of a radio or a raw file, such as 19.2M
    #[arg(long, value_name = "HZ", value_parser = parse_rate, help_heading = "Radio")]
    pub(crate) rate: Option<f64>,
    /// Receive antennas of a radio, or channels interleaved in a raw file
    #[arg(long, value_name = "N", help_heading = "Radio")]
    channels: Option<usize>,
    /// Receive gain in dB [default: automatic]
    #[arg(
        long,
        value_name = "DB",
        allow_negative_numbers = true,
        requires = "radio",
        help_heading = "Radio"
    )]
    gain: Option<f64>,
    /// Receive connector, such as RX2 or LNAH
    #[arg(long, value_name = "NAME", requires = "radio", help_heading = "Radio")]
    antenna: Option<String>,
    /// Reference clock, such as internal, external or gpsdo
    #[arg(long, value_name = "SOURCE", requires = "radio", help_heading = "Radio")]
    clock: Option<String>,
}

impl RadioArgs {
    fn config(&self, default_rate: f64) -> RadioConfig {
        let device = self.radio.as_deref().unwrap_or_default();
        let mut config = RadioConfig::new(device, self.rate.unwrap_or(default_rate));
        config.frequency = self.freq;
        config.channels = self.channels.unwrap_or(1);
        config.gain = self.gain.map_or(Gain::Automatic, Gain::Fixed);
        config.antenna = self.antenna.clone();
        config.clock = self.clock.clone();
        config
    }
}

/// Which end of the link a transmitter is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Cell { ports: usize },
    Terminal,
}

/// A radio that also transmits.
#[derive(Args, Debug)]
pub(crate) struct TransmitArgs {
    #[command(flatten)]
    pub(crate) radio: RadioArgs,
    /// Allow transmission on the air; you need a shielded set-up or a licence
    #[arg(long, requires = "radio", help_heading = "Transmitter")]
    transmit: bool,
    /// Transmit gain in dB [default: the device's lowest]
    #[arg(
        long,
        value_name = "DB",
        allow_negative_numbers = true,
        requires = "radio",
        help_heading = "Transmitter"
    )]
    tx_gain: Option<f64>,
}

impl TransmitArgs {
    /// Opens the radio in both directions, at `--rate` or else `default_rate`.
    pub(crate) fn open(&self, role: Role, default_rate: f64) -> Result<Radio> {
        let mut config = self.radio.config(default_rate);
        if !config.is_virtual() && !self.transmit {
            return Err(Error::Usage("this command transmits: add --transmit and a frequency".into()));
        }
        let mut transmit = Transmit::default();
        transmit.frequency = config.frequency;
        transmit.gain = self.tx_gain;
        transmit.channels = if let Role::Cell { ports } = role { ports } else { 1 };
        config.is_cell = role != Role::Terminal;
        config.transmit = Some(transmit);
        open_radio(&config)
    }
}
