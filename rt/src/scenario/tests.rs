use std::fs;

use btrunc_testkit::seeded;
use proptest::prelude::*;

use super::*;
use crate::media::Clip;

const GROUP: &str = "[[group]]\nid = 46001234567\n";

fn refusal(body: &str) -> String {
    format!("version = 1\n{body}").parse::<Scenario>().unwrap_err().to_string()
}

fn opened(bytes: &[u8]) -> Result<String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scenario.toml");
    fs::write(&path, bytes).unwrap();
    Scenario::open(&path).map(|scenario| format!("{:?}", Scenario { files: Vec::new(), ..scenario }))
}

#[test]
fn every_built_in_scenario_is_valid_and_ends() {
    for (name, text) in BUILT_IN {
        let scenario: Scenario = text.parse().unwrap_or_else(|error| panic!("{name}: {error}"));
        assert!(scenario.duration_ms.is_some_and(|ms| ms < 6000) && !scenario.title.is_empty(), "{name}");
        assert!(scenario.cells.iter().all(|cell| cell.config.plmn.to_string() == "001-01"));
    }
}

#[test]
fn a_mistake_names_the_line_the_key_and_what_is_allowed() {
    for (body, expected) in [
        ("[cell]\nbandwidth_mhz = 7", "line 3: bandwidth_mhz: 7 is not one of 1.4, 3, 5, 10, 15, 20"),
        ("[cell]\n\ntdd_config = 1.5", "line 4: tdd_config: 1.5 is not a whole number from 0 to 6"),
        (
            "[cell]\nprefix = 'extended'\nspecial_subframe = 8",
            "line 4: special_subframe: 8 is not a whole number from 0 to 6",
        ),
        ("[cell]\nduplex = 'fdd'\ntdd_config = 1", "line 4: tdd_config: an FDD cell has none"),
        ("[cell]\nport = 2", "line 3: port: cell has no such key; it has pci, bandwidth_mhz, ports,"),
        ("[cell]\npci = 1\nPCI = 2", "the key is given twice"),
        ("[cell]\npci = 5\n[cell.paging]\nsubframe = 2", "line 5: paging.subframe: "),
        ("[channel]\nsnr_db = nan", "line 3: snr_db: nan is not a number from -30 to 100"),
        ("[channel]\nsnr_db = 1,5", "line 3: \"snr_db = 1,5\" is not valid TOML"),
        ("[[groups]]\nid = 1", "line 2: groups: a scenario has no such key; it has version, title,"),
        ("[[group]]\nid = 4600", "line 3: id: \"4600\" is not a group number: a TGID has 11 decimal digits"),
        ("[[group]]\nname = 'a'", "line 2: group: `id` is missing"),
        ("[[terminal]]\nname = '../a'", "line 2: terminal: name: \"../a\" is not 1 to 32 letters"),
        ("[[step]]\nat_ms = 1\ncal = 'a'", "line 2: step: give one of the keys call, release,"),
        (&format!("{GROUP}speech = 'absent.wav'"), "line 4: speech: cannot read absent.wav"),
        (
            &format!("{GROUP}scheduling = 'fixed'"),
            "line 4: scheduling: 'fixed' is not one of dynamic, sps, sps-setup",
        ),
        (&format!("{GROUP}{GROUP}"), "line 4: group: id: 46001234567 is given twice"),
        (
            &format!("{GROUP}[[step]]\nat_ms = 1\ncall = 'b'"),
            "line 6: call: 'b' is not the name or number of a [[group]]: 46001234567",
        ),
        (
            &format!("{GROUP}[[step]]\nat_ms = 9\nrelease = 46001234567"),
            "line 4: step: at 9 ms, group 46001234567 has no call",
        ),
        (&format!("{GROUP}count = 5000"), "line 4: count: 5000 is not a whole number from 1 to 4096"),
        (&format!("{GROUP}discard_ms = 60"), "750, 1500, infinity"),
        (
            &format!("{GROUP}[[step]]\nat_ms = 1\ncall = 46001234567\ncells = []"),
            "line 7: cells: [] is not one or more",
        ),
        (
            "[[step]]\nat_ms = 1\nwarn = 4381\ntext = 'a'\nhex = '00'",
            "line 6: hex: give this or `text`, not both",
        ),
        (
            "[[step]]\nat_ms = 1\nwarn = 4355\npopup = false",
            "line 5: popup: it is part of ETWS's warning type",
        ),
        (&"[[terminal]]\n".repeat(65), "line 66: terminal: the limit is 64"),
    ] {
        assert!(refusal(body).contains(expected), "{:?} lacks {expected:?}", refusal(body));
    }
    assert!(
        "version = 2".parse::<Scenario>().unwrap_err().to_string().contains("2 is not 1, the only version")
    );
    assert!("".parse::<Scenario>().unwrap_err().to_string().contains("`version` is missing"));
}

#[test]
fn a_load_that_cannot_fit_says_so() {
    let calls = |stagger_ms| {
        let step = format!("step = {{ at_ms = 0, call = 'a', for_ms = 100, stagger_ms = {stagger_ms} }}");
        format!("cell.bandwidth_mhz = 1.4\ngroup = {{ name = 'a', id = 46001234567, count = 99 }}\n{step}")
    };
    assert!(
        refusal(&calls(0)).starts_with("line 4: step: at 0 ms in cell 1, the load does not fit: "),
        "{}",
        refusal(&calls(0))
    );
    assert!(format!("version = 1\n{}", calls(200)).parse::<Scenario>().is_ok());
}

#[test]
fn a_step_takes_each_group_once_however_often_and_few_it_names() {
    let calls = |count: usize, names: &str| {
        let text = format!(
            "version = 1\ngroup = {{ name = 'a', id = 46001234567, count = {count} }}
             step = {{ at_ms = 0, call = [{names}], for_ms = 1, stagger_ms = 100 }}"
        );
        text.parse::<Scenario>().unwrap().steps.len() / 2
    };
    assert_eq!(calls(1, "'A', 46001234567"), 1);
    assert_eq!(calls(30, &"'a',".repeat(1000)), 30);
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let clean = "version = 1\n[cell]\nduplex = \"tdd\"\nplmn = \"001-01\"\nbandwidth_mhz = 10\nbarred = false\n\
                 [[group]]\nid = \"00601234567\"\nrate_kbps = 8\n[[step]]\nat_ms = 5\ncall = [\"00601234567\"]\n";
    let expected = opened(clean.as_bytes()).unwrap();
    let utf16 =
        |order: fn(u16) -> [u8; 2]| format!("\u{feff}{clean}").encode_utf16().flat_map(order).collect();
    for variant in [
        format!("\u{feff}{clean}").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        clean.replace('\n', "\r\n").into_bytes(),
        clean.to_uppercase().into_bytes(),
        clean.replace('"', "").into_bytes(),
        clean.replace("_mhz = 10", "-MHz = \"10.0\"").replace("false", "False").into_bytes(),
    ] {
        assert_eq!(opened(&variant).as_ref(), Ok(&expected), "{}", String::from_utf8_lossy(&variant));
    }
    assert!(
        opened(&vec![b'#'; 2 << 20]).unwrap_err().to_string().contains("larger than the limit of 1024 KiB")
    );
}

#[test]
fn speech_is_found_beside_the_scenario_and_sets_the_length_of_its_call() {
    let folder = tempfile::tempdir().unwrap();
    let [path, speech] = ["a.toml", "a.amr"].map(|name| folder.path().join(name));
    fs::write(&speech, &Clip::SAMPLE_AMR[..6 + 32 * 10]).unwrap();
    fs::write(
        &path,
        format!("version = 1\n{GROUP}speech = 'a.amr'\n[[step]]\nat_ms = 7\ncall = 46001234567"),
    )
    .unwrap();
    let scenario = Scenario::open(&path).unwrap();
    assert!(
        matches!(scenario.steps[1], Step { at_ms, action: Action::Release { .. } } if at_ms == 207 + HANG_MS)
    );
    assert_eq!(scenario.files(), [speech, path]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_damaged_scenario_is_read_or_refused_with_its_line(
        which in 0..BUILT_IN.len(),
        edits in proptest::collection::vec((any::<prop::sample::Index>(), "[]\\[0-9a-z=,.\"\n{}é-]{0,3}"), 1..4),
    ) {
        let mut text: Vec<char> = BUILT_IN[which].1.chars().collect();
        for (place, new) in edits {
            let at = place.index(text.len());
            text.splice(at..=at, new.chars());
        }
        if let Err(error) = String::from_iter(text).parse::<Scenario>() {
            prop_assert!(error.to_string().starts_with("line "), "{error}");
        }
    }
}
