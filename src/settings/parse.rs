//! Reading a setting's text. PHP's own parsers read a typing mistake as 0, without a word.
//!
//! Whatever they make a number of is read here too. Only text in which they find none is refused.

const MB: i64 = 1 << 20;

#[derive(Clone, Copy)]
pub enum Kind {
    Switch,
    /// A switch that a request can turn off, but not on.
    OffSwitch,
    /// A whole number in this range. It may end in K, M or G.
    Number(i64, i64),
    /// A whole number from 0 to this. One beyond either end counts as that end.
    UpTo(i64),
    /// A number of bytes in this range. A bare number is megabytes, unless it is too large for that.
    Megabytes(i64, i64),
    /// A whole percentage in this range.
    Percent(i64, i64),
    /// Bytes, or a percentage, which is kept as a negative number of thousandths.
    BytesOrPercent,
    /// One of these words. Other spellings of "on" and "off" count as those.
    Choice(&'static [&'static str]),
    /// Its number is its length.
    Text,
}

/// How well a text spells the number that was read from it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Exact,
    /// Its meaning is plain, but a script that reads it with `ini_get()` could get it wrong.
    Untidy,
    /// A part of it had to be passed over.
    Partial,
}

pub fn unquoted(text: &[u8]) -> &[u8] {
    match text.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner,
        text => text,
    }
}

/// Without its quotes and its comment. Only `;` starts one for PHP, so a `#` and all after it arrive in the value.
pub fn bare(text: &[u8]) -> &[u8] {
    unquoted(unquoted(text).split(|&byte| byte == b'#').next().unwrap_or_default()).trim_ascii()
}

fn switch_word(text: &str) -> Option<bool> {
    match text {
        "on" | "yes" | "true" => Some(true),
        "" | "off" | "no" | "false" | "none" => Some(false),
        _ => None,
    }
}

struct Quantity<'t> {
    number: i64,
    has_unit: bool,
    /// What follows the number and its unit.
    rest: &'t str,
}

fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|letter| !belongs(letter)).unwrap_or(text.len()))
}

/// The number that a lowercase text starts with.
fn quantity(text: &str) -> Option<Quantity<'_>> {
    if let Some(on) = switch_word(text) {
        return Some(Quantity { number: on.into(), has_unit: false, rest: "" });
    }
    let (sign, text) = text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |text| (-1, text));
    let prefixed = |(prefix, radix)| Some((radix, text.strip_prefix(prefix)?));
    let (radix, text) = [("0x", 16), ("0o", 8), ("0b", 2)]
        .into_iter()
        .filter_map(prefixed)
        .find(|&(radix, digits)| digits.starts_with(|digit: char| digit.is_digit(radix)))
        .unwrap_or((10, text));
    let (digits, rest) = split_while(text, |digit| digit.is_digit(radix));
    let (decimals, after) = match rest.strip_prefix('.').filter(|_| radix == 10) {
        Some(decimals) => split_while(decimals, |digit| digit.is_ascii_digit()),
        None => ("", rest),
    };
    let (unit, after) = split_while(after.trim_start(), |letter| letter.is_ascii_alphabetic());
    let scale: i64 = match unit {
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => MB,
        "g" | "gb" | "gib" => 1 << 30,
        _ => 1,
    };
    let has_unit = scale > 1 || unit == "b";
    let number = match u64::from_str_radix(digits, radix) {
        _ if has_unit && !decimals.is_empty() => {
            (format!("0{digits}.{decimals}").parse::<f64>().ok()? * scale as f64) as i64
        }
        // A mask may have all of its bits set.
        Ok(whole) if radix != 10 && scale == 1 => whole as i64,
        whole => i64::try_from(whole.ok()?).ok()?.checked_mul(scale)?,
    };
    Some(Quantity { number: number.wrapping_mul(sign), has_unit, rest: if has_unit { after } else { rest } })
}

impl Kind {
    pub fn read(self, given: &[u8]) -> Option<(i64, Fit)> {
        if matches!(self, Self::Text) {
            return Some((unquoted(given).len() as i64, Fit::Exact));
        }
        let (number, fit) = self.read_bare(&String::from_utf8_lossy(bare(given)).to_ascii_lowercase())?;
        let is_tidy = match self {
            Self::Switch | Self::OffSwitch => matches!(given, b"" | b"0" | b"1"),
            _ => bare(given) == given,
        };
        Some((number, if is_tidy { fit } else { fit.max(Fit::Untidy) }))
    }

    fn read_bare(self, text: &str) -> Option<(i64, Fit)> {
        match (self, text.strip_suffix('%').map(str::trim_end)) {
            (Self::Choice(words), _) => {
                let position = |text: &str| words.iter().position(|&word| word == text);
                let as_switch = || position(if Self::Switch.read_bare(text)?.0 != 0 { "on" } else { "off" });
                return position(text).or_else(as_switch).map(|position| (position as i64, Fit::Exact));
            }
            (Self::Percent(..), Some(percent)) => return self.read_bare(percent.trim_end_matches('%')),
            (Self::BytesOrPercent, Some(percent)) => {
                let percent = percent.parse::<f64>().ok().filter(|percent| (0.0..=100.0).contains(percent))?;
                return Some(((-10.0 * percent) as i64, Fit::Exact));
            }
            _ => {}
        }
        let Quantity { number, has_unit, rest } = quantity(text)?;
        let fit = if rest.is_empty() { Fit::Exact } else { Fit::Partial };
        let within = |number, least, most| (least..=most).contains(&number).then_some((number, fit));
        match self {
            Self::Switch | Self::OffSwitch => Some(((number != 0).into(), fit)),
            Self::Number(least, most) | Self::Percent(least, most) => within(number, least, most),
            Self::UpTo(most) => within(number, 0, most).or(Some((number.clamp(0, most), Fit::Partial))),
            Self::Megabytes(least, most) if !has_unit && (0..MB).contains(&number) => within(number * MB, least, most),
            Self::Megabytes(least, most) => within(number, least, most),
            Self::BytesOrPercent => within(number, 0, i64::MAX),
            Self::Choice(_) | Self::Text => None,
        }
    }

    /// A text that reads as `number`. A size in whole megabytes ends in `megabytes`.
    pub fn spell(self, number: i64, megabytes: &str) -> String {
        match self {
            Self::Megabytes(..) if number % MB == 0 => format!("{}{megabytes}", number / MB),
            Self::Megabytes(..) if number < MB => format!("{number}B"),
            Self::BytesOrPercent if number < 0 => format!("{}%", number as f64 / -10.0),
            Self::Choice(words) => words[number as usize].into(),
            _ => number.to_string(),
        }
    }

    /// What completes "the setting must be".
    pub fn expectation(self) -> String {
        match self {
            Self::Switch | Self::OffSwitch => "On or Off".into(),
            Self::Number(i64::MIN, i64::MAX) => "a whole number".into(),
            Self::UpTo(most) => Self::Number(0, most).expectation(),
            Self::Number(least, i64::MAX) => format!("a whole number from {least} up"),
            Self::Number(least, most) | Self::Percent(least, most) => format!("a whole number from {least} to {most}"),
            Self::Megabytes(_, i64::MAX) => "a size such as 128M".into(),
            Self::Megabytes(least, most) => format!("a size from {}M to {}G", least >> 20, most >> 30),
            Self::BytesOrPercent => "a size such as 100K or a percentage such as 5%".into(),
            Self::Choice(words) => format!(
                "one of {}",
                words.iter().filter(|word| !word.is_empty()).copied().collect::<Vec<_>>().join(", ")
            ),
            Self::Text => "text".into(),
        }
    }
}
