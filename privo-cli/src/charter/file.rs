//! The two files that people pass around: a charter as TOML, and an export of the whole lineage.
//!
//! An export is the line `privocracy charter export 1`, and then the encoded [`Lineage`] in hex,
//! so that it survives mail and a clipboard.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use privo_core::Digest;
use privo_core::charter::{Charter, Lineage, MAX_TEXT};
use privo_core::codec::Format;

use crate::error::{Context, Error, Result, fail};
use crate::output;

const TITLE: &str = "privocracy charter export";
const VERSION: &str = "1";
/// Two digits a byte, and room for line ends.
const EXPORT_LIMIT: usize = Lineage::LIMIT / 2 * 5;

pub(crate) enum CharterFile {
    Toml(Charter, Option<Origin>),
    Export(Lineage),
}

/// The charter that a TOML file says it was printed from. These are comments, and prove nothing.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) fingerprint: Digest,
    pub(crate) number: u32,
}

impl CharterFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let name = output::path(path);
        let cannot = format!("cannot read {name}");
        let (file, mut bytes) = (File::open(path).context(&cannot)?, Vec::new());
        (&file).take(MAX_TEXT as u64 + 1).read_to_end(&mut bytes).context(&cannot)?;
        let text = ascii(&bytes);
        if !text.trim_start().starts_with(TITLE) {
            return Ok(Self::Toml(parse_toml(&name, &bytes)?, Origin::of(&text)));
        }
        file.take((EXPORT_LIMIT + 1 - bytes.len()) as u64).read_to_end(&mut bytes).context(&cannot)?;
        if bytes.len() > EXPORT_LIMIT {
            fail!("{name} is larger than the limit of {} MiB", EXPORT_LIMIT >> 20);
        }
        parse_export(&ascii(&bytes)).context(name).map(Self::Export)
    }

    /// The charter that it ends in.
    pub(crate) fn into_charter(self) -> Charter {
        match self {
            Self::Toml(charter, _) => charter,
            Self::Export(lineage) => lineage.current().clone(),
        }
    }

    /// TOML is taken for a founding charter.
    pub(crate) fn into_lineage(self) -> Lineage {
        match self {
            Self::Toml(charter, _) => Lineage::new(charter),
            Self::Export(lineage) => lineage,
        }
    }
}

impl Origin {
    fn of(text: &str) -> Option<Self> {
        let after = |label| text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
        Some(Self {
            fingerprint: Digest::from_hex(after("# fingerprint ")?)?,
            number: after("# number ").and_then(|number| number.parse().ok()).unwrap_or(0),
        })
    }
}

pub(super) fn export(lineage: &Lineage) -> String {
    let lines = lineage.encode().chunks(32).map(|bytes| hex::encode(bytes) + "\n").collect::<String>();
    format!("{TITLE} {VERSION}\n{lines}")
}

fn parse_export(text: &str) -> Result<Lineage> {
    let mut words = text.trim_start().trim_start_matches(TITLE).split_whitespace();
    if words.next() != Some(VERSION) {
        fail!("this release reads only version {VERSION} of an export; upgrade it");
    }
    let lineage = hex::decode(words.collect::<String>()).ok().and_then(|bytes| Lineage::decode(&bytes).ok());
    lineage.ok_or_else(|| {
        Error::new("the export is damaged or cut short, or a certificate in it is false; get a new one")
    })
}

fn parse_toml(name: &str, bytes: &[u8]) -> Result<Charter> {
    Charter::from_toml(bytes).map_err(|error| {
        let message = &error.message;
        Error::new(match (error.line, &error.excerpt) {
            (Some(line), Some(excerpt)) => format!("{name}:{line}: {message}\n  line {line}: {excerpt}"),
            (Some(line), None) => format!("{name}:{line}: {message}"),
            (None, _) => format!("{name}: {message}"),
        })
    })
}

/// The ASCII in a file, which is the same in UTF-8 and UTF-16, with or without a byte-order mark.
fn ascii(bytes: &[u8]) -> String {
    let text = bytes.iter().filter(|byte| (1..0x80).contains(*byte));
    text.map(|&byte| if byte == b'\r' { '\n' } else { char::from(byte) }).collect()
}
