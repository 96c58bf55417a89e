//! Single values. Each error says what to write instead.

use ::toml::de::DeValue;

use crate::charter::{Pattern, Threshold, check_name};
use crate::{Fraction, PublicKey, text};

type Read<T> = Result<T, String>;

/// Refuses invisible characters: pasted into a name, one makes a rule match nothing.
pub(super) fn string(value: &DeValue) -> Read<String> {
    let string = value.as_str().ok_or("this must be text, in double quotes")?;
    // `prose` also marks a `<` that could pass for the start of a mark, which is no fault here.
    if string.split('<').any(|part| text::prose(part.as_bytes()) != part) {
        let shown = text::prose(string.as_bytes());
        return Err(format!("\"{shown}\" holds an invisible or control character; retype it"));
    }
    Ok(string.into())
}

/// Checked as it is read, so that the error is here and not where the name is first missed.
pub(super) fn name(value: &DeValue) -> Read<String> {
    string(value).and_then(|name| check_name(&name).map(|()| name))
}

pub(super) fn boolean(value: &DeValue) -> Read<bool> {
    value.as_bool().ok_or("write true or false, without quotes".into())
}

pub(super) fn key(value: &DeValue) -> Read<PublicKey> {
    string(value)?.trim().parse().map_err(|error: crate::KeyError| error.to_string())
}

pub(super) fn pattern(value: &DeValue) -> Read<Pattern> {
    let text = string(value)?;
    text.parse().map_err(|why| format!("\"{}\" is no pattern: {why}", text::line(text.as_bytes())))
}

pub(super) fn whole(value: &DeValue, least: u32, most: u32) -> Read<u32> {
    let number = match value {
        DeValue::Integer(number) => u32::from_str_radix(number.as_str(), number.radix()).ok(),
        _ => number_text(value).and_then(|text| text.parse().ok()),
    };
    let fitting = number.filter(|number| (least..=most).contains(number));
    fitting.ok_or(format!("write a whole number from {least} to {most}"))
}

pub(super) fn weight(value: &DeValue) -> Read<u32> {
    whole(value, 1, u32::MAX)
}

/// One of two words.
pub(super) fn choice<T: Copy>(value: &DeValue, choices: [(&str, T); 2]) -> Read<T> {
    let word = value.as_str().unwrap_or_default().trim();
    let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
    chosen.map(|&(_, choice)| choice).ok_or(format!("write \"{}\" or \"{}\"", choices[0].0, choices[1].0))
}

pub(super) fn threshold(value: &DeValue) -> Read<Threshold> {
    match value.as_str().map(str::trim) {
        Some(word) if word.eq_ignore_ascii_case("majority") => Ok(Threshold::Majority),
        Some(word) if word.starts_with(char::is_alphabetic) => {
            Err("write \"majority\", or a fraction such as 0.5, \"2/3\" or \"100%\"".into())
        }
        _ => fraction(value).map(Threshold::AtLeast),
    }
}

/// `0.5`, `"0.5"`, `"1/2"` or `"50%"`, exactly.
pub(super) fn fraction(value: &DeValue) -> Read<Fraction> {
    const FORMS: &str = "write a fraction from 0 to 1, such as 0.5, \"2/3\" or \"75%\"";
    let text = number_text(value).ok_or(FORMS)?;
    let ratio = if let Some(percent) = text.strip_suffix('%') {
        decimal(percent).and_then(|(digits, scale)| Some((digits, scale.checked_mul(100)?)))
    } else if let Some((above, below)) = text.split_once('/') {
        above.trim().parse().ok().zip(below.trim().parse().ok())
    } else {
        decimal(&text)
    };
    let shown = text::line(text.as_bytes());
    let too_fine =
        || format!("{shown} has too many digits; use at most 9 decimals, or a fraction such as \"2/3\"");
    match ratio {
        None if text.contains(',') => Err(format!("write {shown} with a decimal point")),
        None if text.len() > 18 && text.starts_with("0.") => Err(too_fine()),
        Some((above, below)) if above > below && !text.contains(['%', '/']) => Err(format!(
            "{shown} is ambiguous: it could be a percentage or a number of votes; \
             write \"{shown}%\", or a share of the weight such as \"2/3\""
        )),
        Some((above, below)) if above <= below && below > 0 => {
            Fraction::new(above, below).ok_or_else(too_fine)
        }
        _ => Err(format!("{shown} will not do; {FORMS}")),
    }
}

/// Seconds, from a number of them or from text such as `"1h30m"`.
pub(super) fn duration(value: &DeValue) -> Read<u64> {
    let text = number_text(value).unwrap_or_default();
    text.parse().ok().or_else(|| with_units(&text)).ok_or_else(|| {
        "write a whole number of seconds, or a duration such as \"90s\", \"5m\", \"1h30m\" or \"3d\"".into()
    })
}

fn with_units(mut text: &str) -> Option<u64> {
    let mut total = None;
    while !text.is_empty() {
        let (number, rest) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic())?);
        let (unit, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len()));
        let seconds = match unit {
            "s" | "sec" | "second" | "seconds" => 1,
            "m" | "min" | "minute" | "minutes" => 60,
            "h" | "hour" | "hours" => 60 * 60,
            "d" | "day" | "days" => 24 * 60 * 60,
            "w" | "week" | "weeks" => 7 * 24 * 60 * 60,
            _ => return None,
        };
        let (digits, scale) = decimal(number)?;
        let scaled = digits.checked_mul(seconds).filter(|scaled| scaled % scale == 0)?;
        total = Some((scaled / scale).checked_add(total.unwrap_or(0))?);
        text = rest;
    }
    total
}

/// A number's own digits, or the text that stands for one.
fn number_text(value: &DeValue) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.trim().into()),
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Integer(number) => Some(number.to_string()),
        _ => None,
    }
}

/// A decimal as digits over a power of ten.
fn decimal(text: &str) -> Option<(u64, u64)> {
    let text = text.trim();
    let (text, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, part) = text.strip_prefix('+').unwrap_or(text).split_once('.').unwrap_or((text, ""));
    if !text.contains(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let part = part.trim_end_matches('0');
    let digits: u64 = format!("0{}{part}", whole.trim_start_matches('+')).parse().ok()?;
    let shift = i32::try_from(part.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
    let power = 10u64.checked_pow(shift.unsigned_abs())?;
    if shift < 0 { Some((digits.checked_mul(power)?, 1)) } else { Some((digits, power)) }
}
