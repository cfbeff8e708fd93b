//! SigMF 1.2 metadata and archives, read forgivingly: any letter case, and numbers in quotes.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use serde_json::Value;
use serde_json::value::RawValue;

use super::{Description, Input, Seam};
use crate::error::usage;
use crate::text::read_text_from;
use crate::{Error, Result, read_text, units};

/// The most bytes of metadata that are read.
const MAX_METADATA: u64 = 16 << 20;

/// A longer gap, in samples, is taken as a break: no clock keeps a frame's timing over it.
const MAX_GAP: u64 = 1 << 30;

const META: &str = ".sigmf-meta";
const DATA: &str = ".sigmf-data";

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn has_suffix(path: &Path, suffix: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(&suffix[1..]))
}

/// The metadata file and the data file that `path`, either of them or their stem, stands for.
pub(super) fn pair(path: &Path) -> (PathBuf, PathBuf) {
    // The last is where a shell's completion stops.
    let named = [META, DATA, ".sigmf", ".sigmf-"].iter().any(|suffix| has_suffix(path, suffix));
    let stem = if named { path.with_extension("") } else { path.into() };
    (with_suffix(&stem, META), with_suffix(&stem, DATA))
}

/// `path`, or else the file beside it whose name differs only in letter case.
fn existing(path: &Path) -> Option<PathBuf> {
    if path.exists() {
        return Some(path.into());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let wanted = path.file_name()?;
    let mut names = folder.read_dir().ok()?.flatten().map(|entry| entry.file_name());
    names.find(|name| name.eq_ignore_ascii_case(wanted)).map(|name| path.with_file_name(name))
}

/// The metadata file that describes `path`, if there is one.
pub(super) fn metadata_for(path: &Path) -> Option<PathBuf> {
    if has_suffix(path, META) {
        return Some(path.into());
    }
    if has_suffix(path, DATA) || !path.exists() || path.is_dir() {
        return existing(&pair(path).0).filter(|_| path != Path::new("-"));
    }
    // Samples under another name, with metadata beside them that points to them.
    [with_suffix(path, META), path.with_extension(&META[1..])].into_iter().find(|meta| {
        let dataset = read_text(meta, MAX_METADATA).ok().and_then(|text| parse(&text).ok()?.dataset);
        dataset.is_some_and(|name| Some(OsStr::new(&name)) == path.file_name())
    })
}

pub(super) fn is_metadata(head: &[u8]) -> bool {
    let text = String::from_utf8_lossy(&head[..head.len().min(4096)]).replace('\0', "").to_lowercase();
    text.trim_start_matches(['\u{feff}', '\u{fffd}']).trim_start().starts_with('{')
        && text.contains("\"core:")
}

pub(super) fn is_archive(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

/// Opens the samples that `meta` describes. `named` is the path that the user gave.
pub(super) fn open(meta: &Path, named: &Path) -> Result<(Input, Description)> {
    let metadata = parse_file(&read_text(meta, MAX_METADATA)?, meta)?;
    let beside = if has_suffix(meta, META) { pair(meta).1 } else { pair(&meta.with_extension("")).1 };
    let data = match &metadata.dataset {
        _ if has_suffix(named, DATA) => named.into(),
        Some(name) if !beside.exists() || meta.with_file_name(name).exists() => meta.with_file_name(name),
        _ => beside,
    };
    let data = existing(&data)
        .ok_or_else(|| usage!("{} is missing: put the samples beside {}", data.display(), meta.display()))?;
    let mut input = Input::open(&data)?;
    let mut said = metadata.apply(&mut input, meta);
    said.files = vec![meta.into(), data];
    Ok((input, said))
}

/// Finds the first recording of a tar archive, and narrows `input` to its samples.
pub(super) fn describe_archive(input: &mut Input) -> Result<Description> {
    let name = input.name();
    let broken = |error: io::Error| usage!("{name} is a broken archive ({error}): copy it again");
    let mut file =
        input.regular().ok_or_else(|| usage!("an archive cannot be read from a pipe: name its file"))?;
    file.rewind().map_err(broken)?;
    let mut archive = tar::Archive::new(file);
    let (mut first, mut recordings, mut datasets) = (None, 0, Vec::new());
    for entry in archive.entries_with_seek().map_err(broken)? {
        let entry = match entry {
            Ok(entry) => entry,
            Err(_) if first.is_some() && !datasets.is_empty() => break,
            Err(error) => return Err(broken(error)),
        };
        let path = entry.path().map_err(broken)?.into_owned();
        // macOS adds a `._NAME` beside each file.
        if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._")) {
            continue;
        }
        if has_suffix(&path, DATA) {
            datasets.push((path, entry.raw_file_position(), entry.size()));
        } else if has_suffix(&path, META) {
            recordings += 1;
            if first.is_none() {
                first = Some((read_text_from(entry, &path, MAX_METADATA)?, path));
            }
        }
    }
    let (text, meta) =
        first.ok_or_else(|| usage!("{name} holds no {META} file: is the archive cut short?"))?;
    let (_, start, size) = datasets
        .into_iter()
        .find(|(data, ..)| data.with_extension("") == meta.with_extension(""))
        .ok_or_else(|| usage!("{name} holds no samples for {}", meta.display()))?;
    input.narrow(start, Some(size));
    let cut_short = input.remaining() < Some(size);
    let mut said = parse_file(&text, &meta)?.apply(input, &meta);
    if cut_short {
        said.warnings.push(format!("{name} is cut short; reading what is there"));
    }
    if recordings > 1 {
        let first = meta.display();
        said.warnings.push(format!(
            "{name} holds {recordings} recordings; reading {first} (unpack it for the others)"
        ));
    }
    Ok(said)
}

struct Metadata {
    said: Description,
    dataset: Option<String>,
    trailing_bytes: u64,
}

impl Metadata {
    fn apply(mut self, input: &mut Input, meta: &Path) -> Description {
        input
            .narrow(input.position(), input.remaining().map(|left| left.saturating_sub(self.trailing_bytes)));
        self.said.origin = format!("(core:sample_rate is missing from {})", meta.display());
        self.said
    }
}

fn parse_file(text: &str, meta: &Path) -> Result<Metadata> {
    parse(text).map_err(|cause| {
        let meta = meta.display();
        usage!("{meta}: {cause}. Mend the metadata, or name the data file and give --format and --rate")
    })
}

fn parse(text: &str) -> Result<Metadata> {
    if text.trim().is_empty() {
        return Err(usage!("the file is empty"));
    }
    let top = Object::parse(text, "the metadata")?;
    let global = top.get("global").ok_or_else(|| usage!("there is no \"global\" object"))?;
    let global = Object::parse(global, "\"global\"")?;
    let datatype = global.text("datatype")?.ok_or_else(|| usage!("core:datatype is missing"))?;
    let mut said = Description {
        format: Some(datatype.parse().map_err(|error| usage!("core:datatype {error}"))?),
        rate: global.hertz("sample_rate")?,
        channels: global.count("num_channels")?.map(|count| count as usize),
        ..Description::default()
    };
    if let Some(captures) = top.get("captures") {
        let captures: Vec<&RawValue> =
            serde_json::from_str(captures).map_err(|_| usage!("\"captures\" is not a list"))?;
        read_captures(&captures, global.count("offset")?.unwrap_or(0), &mut said)?;
    }
    // A dataset lies beside its metadata, whatever folders its name has.
    let dataset = global.text("dataset")?.and_then(|name| Some(name.rsplit(['/', '\\']).next()?.to_owned()));
    Ok(Metadata { said, dataset, trailing_bytes: global.count("trailing_bytes")?.unwrap_or(0) })
}

fn read_captures(captures: &[&RawValue], offset: u64, said: &mut Description) -> Result<()> {
    #[derive(Clone, Copy)]
    struct Capture {
        start: u64,
        header_bytes: u64,
        index: Option<u64>,
        frequency: Option<f64>,
    }
    let read = |capture: &&RawValue| {
        let capture = Object::parse(capture.get(), "a capture")?;
        Ok::<_, Error>(Capture {
            start: capture.count("sample_start")?.unwrap_or(0),
            header_bytes: capture.count("header_bytes")?.unwrap_or(0),
            index: capture.count("global_index")?,
            frequency: capture.hertz("frequency")?,
        })
    };
    let mut captures = captures.iter().map(read).collect::<Result<Vec<_>>>()?;
    captures.sort_by_key(|capture| capture.start);
    let Some(&(mut last)) = captures.first() else { return Ok(()) };
    let offset = if last.start >= offset { offset } else { 0 };
    said.frequency = last.frequency;
    // How far the original stream's count is ahead of the stored samples'.
    let lead = |capture: &Capture| capture.index.map(|index| i128::from(index) - i128::from(capture.start));
    let mut last_lead = lead(&last).unwrap_or(0);
    for capture in captures {
        let jump = lead(&capture).map_or(0, |lead| lead - last_lead);
        let gap = u64::try_from(jump).ok().filter(|&gap| gap <= MAX_GAP);
        let retuned = capture.frequency.zip(last.frequency).is_some_and(|(new, old)| new != old);
        let uncounted = capture.index.is_none() && last.index.is_some();
        let seam = Seam {
            start: capture.start - offset,
            header_bytes: capture.header_bytes,
            gap: gap.unwrap_or(0),
            breaks: gap.is_none() || retuned || uncounted,
        };
        if seam.header_bytes > 0 || seam.gap > 0 || seam.breaks {
            said.seams.push(seam);
        }
        last_lead += jump;
        last = Capture {
            index: capture.index.or(last.index),
            frequency: capture.frequency.or(last.frequency),
            ..capture
        };
    }
    Ok(())
}

/// A JSON object whose values stay unparsed, so that long annotations cost no memory.
struct Object<'a>(BTreeMap<String, &'a RawValue>);

impl<'a> Object<'a> {
    fn parse(text: &'a str, what: &str) -> Result<Self> {
        let fields: BTreeMap<String, &RawValue> =
            serde_json::from_str(text).map_err(|error| match error {
                _ if error.is_data() => usage!("{what} is not a JSON object"),
                _ if error.is_eof() => usage!("the JSON is cut short at line {}", error.line()),
                _ => usage!("it is not valid JSON ({error})"),
            })?;
        let plain = |key: String| key.trim().to_lowercase().trim_start_matches("core:").to_owned();
        Ok(Self(fields.into_iter().map(|(key, value)| (plain(key), value)).collect()))
    }

    fn get(&self, key: &str) -> Option<&'a str> {
        self.0.get(key).map(|value| value.get()).filter(|&value| value != "null")
    }

    /// A string, or a number as it was written.
    fn text(&self, key: &str) -> Result<Option<String>> {
        let text = |raw: &str| match raw.starts_with(['[', '{']) {
            true => None,
            false => match serde_json::from_str(raw) {
                Ok(Value::String(text)) => Some(text.trim().to_owned()),
                Ok(Value::Number(_)) => Some(raw.to_owned()),
                _ => None,
            },
        };
        self.get(key)
            .map(|raw| text(raw).ok_or_else(|| usage!("core:{key} is not a string or a number")))
            .transpose()
    }

    fn hertz(&self, key: &str) -> Result<Option<f64>> {
        self.text(key)?
            .map(|text| units::parse_hertz(&text).map_err(|error| usage!("core:{key}: {error}")))
            .transpose()
    }

    fn count(&self, key: &str) -> Result<Option<u64>> {
        let whole = |value: &f64| *value >= 0.0 && value.fract() == 0.0;
        let count = |text: &str| text.parse().ok().or_else(|| Some(text.parse().ok().filter(whole)? as u64));
        let refuse = |text: &str| usage!("core:{key} is {text}, not a whole number");
        self.text(key)?.map(|text| count(&text).ok_or_else(|| refuse(&text))).transpose()
    }
}
