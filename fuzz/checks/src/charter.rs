//! The charter. An input is read as TOML, and as an encoded charter, amendment and lineage.

use privo_core::charter::{Amendment, Charter, Lineage, Scope};
use privo_core::codec::Format;

use crate::cast;
use crate::properties::{assert_printable, decode, in_proportion, is_certified};

/// Each `.a` of a dotted key makes a table, and the parser gives a table a whole node of a B-tree.
const MEMORY: usize = 1024;

const TEXT: &str = include_str!("../../../privo-core/src/charter/tests/charter-1.toml");
const ENCODED: &[u8] = include_bytes!("../../../privo-core/src/charter/tests/charter-1.bin");

pub fn check(input: &[u8]) {
    match in_proportion(input, MEMORY, || Charter::from_toml(input)) {
        Ok(charter) => {
            assert_eq!(Charter::decode(&charter.encode()).as_ref(), Ok(&charter));
            assert_eq!(Charter::from_toml(charter.to_toml().as_bytes()).as_ref(), Ok(&charter));
            check_charter(&charter);
        }
        Err(error) => {
            assert_printable(&error.message);
            assert_printable(&error.excerpt.unwrap_or_default());
            let lines = 1 + input.iter().filter(|byte| b"\r\n".contains(byte)).count();
            assert!(error.line.is_none_or(|line| (1..=lines).contains(&line)), "no such line");
        }
    }
    decode::<Charter>(input).inspect(check_charter);
    decode::<Amendment>(input).inspect(|amendment| check_charter(&amendment.charter));
    decode::<Lineage>(input).inspect(check_lineage);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let rules = [
        "[[rule]]\nusers = ['*']\n",
        "[[rule]]\nusers = ['a']\nthreshold = 6.7e-1\nmax_weight = '50.0 %'\nexpiry = '1 hour 30 min'\ntimeout = '.5h'",
        "[[rule]]\nusers = ['%b']\ncommands = ['/sbin/a* \"b c\" *', 'sudoedit **']\nweights.v1 = 0x10\n",
        "[[delegation]]\nfrom = 'v0'\nto = 'v1'\nconfidence = 1\n[governance]\nusers = ['*']\nexpiry = 5_400",
    ];
    let mut seeds = vec![TEXT.into(), ENCODED.into()];
    let mut lineage = Lineage::new(cast::charter(2, ""));
    for rule in rules {
        let (text, charter) = (cast::charter_text(2, rule), cast::charter(2, rule));
        seeds.push(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect());
        seeds.extend([text.into(), charter.encode()]);
        let amendment = cast::amend(lineage.current(), charter);
        seeds.push(amendment.encode());
        lineage.extend(amendment).expect("a certified successor");
        seeds.push(lineage.encode());
    }
    seeds
}

/// A charter is valid, and what voters are shown of it is all that it means.
fn check_charter(charter: &Charter) {
    assert_eq!(charter.validate(), Ok(()));
    let printed = charter.to_toml();
    printed.split('\n').for_each(assert_printable);
    let founding = Charter { number: 0, parent: None, ..charter.clone() };
    match Charter::from_toml(printed.as_bytes()) {
        Err(error) if error.message.contains("invisible") => assert!(printed.contains("\\U"), "{error}"),
        read => assert_eq!(read, Ok(founding), "printed as\n{printed}"),
    }

    for rule in &charter.rules {
        assert_eq!(rule.weights.len(), charter.voters.len());
        let total = rule.weights.iter().map(|&weight| u64::from(weight)).sum();
        assert!(
            (1..=total).contains(&rule.threshold.needed_of(total)),
            "the rule needs no vote, or too many"
        );
        if let Scope::Commands { commands, .. } = &rule.scope {
            commands.iter().for_each(|pattern| assert_eq!(pattern.to_string().parse().as_ref(), Ok(pattern)));
        }
    }
}

fn check_lineage(lineage: &Lineage) {
    for (parent, amendment) in lineage.charters().zip(lineage.amendments()) {
        let (charter, fingerprint) = (&amendment.charter, parent.fingerprint());
        assert_eq!((charter.number.checked_sub(1), charter.parent), (Some(parent.number), Some(fingerprint)));
        assert!(is_certified(&amendment.certificate, &Amendment::digest(charter.fingerprint()), parent));
        assert_eq!(lineage.successor_of(&fingerprint), Some(amendment));
    }
    for charter in lineage.charters() {
        assert_eq!(lineage.find(&charter.fingerprint()), Some(charter));
    }
}
