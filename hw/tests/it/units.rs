//! Frequencies, rates and channel numbers.

use btrunc_hw::band::{Band, Carrier};
use btrunc_hw::units::{parse_frequency, parse_hertz, parse_rate};

use crate::assert_says;

#[test]
fn units_may_be_written_in_many_ways() {
    for text in ["1457M", "1457 MHz", "1457mhz", "1.457G", "1457e6", "1_457_000_000", "1457000kHz"] {
        assert_eq!(parse_frequency(text).unwrap(), 1457e6, "{text}");
    }
    for text in ["19.2M", "19.2e6", "19.2 Msps", "19.2MS/s", "19200k"] {
        assert_eq!(parse_rate(text).unwrap(), 19.2e6, "{text}");
    }
    assert_eq!(parse_hertz("-2.5M").unwrap(), -2.5e6);
}

#[test]
fn mistakes_get_a_hint() {
    assert_says(parse_frequency("1457"), &["did you mean 1457M?"]);
    assert_says(parse_frequency("1.457"), &["did you mean 1457M?"]);
    assert_says(parse_frequency("1457000"), &["did you mean 1457M?"]);
    assert_says(parse_frequency("1457G"), &["did you mean 1457M?"]);
    assert_says(parse_rate("19.2"), &["did you mean 19.2M?"]);
    assert_says(parse_rate("19,2M"), &["comma"]);
    for text in ["0", "-1M", "1e300", "NaN", "inf", "", "M"] {
        assert!(parse_rate(text).is_err(), "{text}");
    }
}

#[test]
fn channel_numbers_follow_ts_36_101() {
    assert_eq!(Carrier::from_earfcn(46690).unwrap(), Carrier::new(1457e6));
    let paired = Carrier::from_earfcn(3350).unwrap();
    assert_eq!((paired.downlink, paired.uplink), (2680e6, Some(2560e6)));
    assert_eq!(
        [9720, 67_135, 67_136].map(|earfcn| Carrier::from_earfcn(earfcn).unwrap().uplink),
        [None, Some(1779.9e6), None]
    );
    assert_eq!(Band::new(45).unwrap().downlink(), 1447e6..=1467e6);
    assert_eq!(Band::new(45).unwrap().earfcn(1457.01e6), Some(46690));
    assert_says(Carrier::from_earfcn(21350), &["uplink", "3350"]);
    assert_says(Band::new(59), &["1785M"]);
}
