//! The literal text that every match of a regular expression must start with.
//!
//! Too short an answer only costs time, so anything unusual gives an empty one.

#[derive(Default)]
pub struct Prefix {
    pub bytes: Vec<u8>,
    /// Whether the pattern asks for nothing more.
    pub is_whole_pattern: bool,
}

pub fn literal_prefix(pattern: &[u8]) -> Prefix {
    analyse(pattern).unwrap_or_default()
}

fn analyse(pattern: &[u8]) -> Option<Prefix> {
    let (&open, rest) = pattern.trim_ascii_start().split_first()?;
    let close = b"([{<".iter().position(|&bracket| bracket == open).map_or(open, |position| b")]}>"[position]);
    let (body, modifiers) = rest.split_at(rest.iter().rposition(|&byte| byte == close)?);
    if !modifiers[1..].iter().all(|modifier| b"suDSU".contains(modifier)) || !has_one_branch(body) {
        return None;
    }
    let (mut rest, mut bytes) = (body.strip_prefix(b"^").or_else(|| body.strip_prefix(br"\A"))?, Vec::new());
    loop {
        rest = match rest {
            [b'\\', quoted, rest @ ..] if !quoted.is_ascii_alphanumeric() => {
                bytes.push(*quoted);
                rest
            }
            [plain, rest @ ..] if !br"\^$.[|()?*+{".contains(plain) => {
                bytes.push(*plain);
                rest
            }
            _ => break,
        };
    }
    // A quantifier may make the last character optional, even from behind `\E`. A character may be several bytes.
    if matches!(rest, [b'?' | b'*' | b'{', ..] | [b'\\', b'E', ..]) {
        while bytes.pop().is_some_and(|byte| byte & 0xc0 == 0x80) {}
    }
    Some(Prefix { bytes, is_whole_pattern: rest.is_empty() && !modifiers.contains(&b'u') })
}

/// Whether there is certainly no `|` outside parentheses.
fn has_one_branch(body: &[u8]) -> bool {
    let (mut rest, mut depth) = (body, 0usize);
    while let [first, after @ ..] = rest {
        rest = match (first, after) {
            // Quoting, comments, options and verbs change what the other characters mean.
            (b'\\', [b'Q' | b'c', ..]) | (b'(', [b'*', ..]) => return false,
            (b'(', [b'?', kind, ..]) if !b":=!<>P|".contains(kind) => return false,
            (b'\\', [_, after @ ..]) => after,
            (b'[', _) => match class_end(after) {
                Some(after) => after,
                None => return false,
            },
            (b'|', _) if depth == 0 => return false,
            _ => {
                depth = (depth + usize::from(*first == b'(')).saturating_sub(usize::from(*first == b')'));
                after
            }
        };
    }
    true
}

/// What follows a simple character class whose `[` has been read.
fn class_end(class: &[u8]) -> Option<&[u8]> {
    let class = class.strip_prefix(b"^").unwrap_or(class);
    let mut rest = class.strip_prefix(b"]").unwrap_or(class);
    loop {
        rest = match rest {
            [b']', after @ ..] => return Some(after),
            [] | [b'[', ..] | [b'\\', b'Q' | b'E' | b'c', ..] => return None,
            [b'\\', _, after @ ..] | [_, after @ ..] => after,
        };
    }
}
