//! Where samples come from and go: files, SoapySDR radios and ZeroMQ.
