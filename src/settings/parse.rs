//! Reading a setting's text. PHP's own parsers read a typing mistake as 0, without a word.

const MB: i64 = 1 << 20;

#[derive(Clone, Copy)]
pub enum Kind {
    Switch,
    /// A switch that a request can turn off, but not on.
    OffSwitch,
    /// A whole number in this range. It may end in K, M or G.
    Number(i64, i64),
    /// A size. A bare number is megabytes, unless it is too large for that.
    Megabytes,
    /// The same, for a cache that does not start if it is wrong.
    Segment,
    /// Bytes, or a percentage, which is kept as a negative number of thousandths.
    BytesOrPercent,
    /// One of these words. Other spellings of "on" and "off" count as those.
    Choice(&'static [&'static str]),
    /// Its number is its length.
    Text,
}

pub fn unquoted(text: &[u8]) -> &[u8] {
    match text.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner,
        text => text,
    }
}

fn switch(text: &str) -> Option<bool> {
    match text {
        "on" | "yes" | "true" => Some(true),
        "" | "off" | "no" | "false" | "none" => Some(false),
        _ => text.parse::<i64>().ok().map(|number| number != 0),
    }
}

/// The number, and whether it had a unit.
fn quantity(text: &str) -> Option<(i64, bool)> {
    if let Some(hexadecimal) = text.strip_prefix("0x") {
        return Some((i64::from_str_radix(hexadecimal, 16).ok()?, false));
    }
    let (digits, unit) = text.split_at(text.find(|letter: char| letter.is_ascii_alphabetic()).unwrap_or(text.len()));
    let scale: i64 = match unit {
        "" | "b" => 1,
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => MB,
        "g" | "gb" | "gib" => 1 << 30,
        _ => return switch(text).map(|on| (on.into(), false)),
    };
    let number = match digits.trim_end().parse::<i64>() {
        Ok(whole) => whole.checked_mul(scale)?,
        Err(_) if text.is_empty() => 0,
        Err(_) => (digits.trim_end().parse::<f64>().ok().filter(|_| scale > 1)? * scale as f64) as i64,
    };
    Some((number, !unit.is_empty()))
}

impl Kind {
    pub fn parse(self, text: &[u8]) -> Option<i64> {
        if matches!(self, Self::Text) {
            return Some(unquoted(text).len() as i64);
        }
        let text = str::from_utf8(unquoted(text)).ok()?.trim().to_ascii_lowercase();
        match self {
            Self::Switch | Self::OffSwitch => switch(&text).map(i64::from),
            Self::Number(least, most) => Some(quantity(&text)?.0).filter(|number| (least..=most).contains(number)),
            Self::Megabytes | Self::Segment => match quantity(&text)? {
                (..0, _) => None,
                (0, _) if matches!(self, Self::Segment) => None,
                (megabytes @ ..MB, false) => Some(megabytes * MB),
                (bytes, _) => Some(bytes),
            },
            Self::BytesOrPercent => match text.strip_suffix('%').map(|percent| percent.trim().parse::<f64>()) {
                Some(percent) => percent
                    .ok()
                    .filter(|percent| (0.0..=100.0).contains(percent))
                    .map(|percent| (-10.0 * percent) as i64),
                None => Some(quantity(&text)?.0).filter(|&bytes| bytes >= 0),
            },
            Self::Choice(words) => {
                let position = |text: &str| words.iter().position(|&word| word == text);
                position(&text)
                    .or_else(|| position(if switch(&text)? { "on" } else { "off" }))
                    .map(|position| position as i64)
            }
            Self::Text => None,
        }
    }

    /// What completes "the setting must be".
    pub fn expectation(self) -> String {
        match self {
            Self::Switch | Self::OffSwitch => "On or Off".into(),
            Self::Number(i64::MIN, i64::MAX) => "a whole number".into(),
            Self::Number(least, i64::MAX) => format!("a whole number from {least} up"),
            Self::Number(least, most) => format!("a whole number from {least} to {most}"),
            Self::Megabytes | Self::Segment => "a size such as 128M".into(),
            Self::BytesOrPercent => "a size such as 100K or a percentage such as 5%".into(),
            Self::Choice(words) => format!(
                "one of {}",
                words.iter().filter(|word| !word.is_empty()).copied().collect::<Vec<_>>().join(", ")
            ),
            Self::Text => "text".into(),
        }
    }
}
