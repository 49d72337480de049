//! Snapshots: entries in a file, free of addresses and of any engine's layout. docs/formats.md has the format.
//!
//! The reader trusts nothing, and gives no record unless the whole file is sound.

use crate::cache::{Form, Identity};
use crate::compact::{self, Build, Key, Scalar};
use std::fmt;
use std::io::{self, Write};

const MAGIC: [u8; 8] = *b"HearthSN";
/// In the place of a form: the records that follow belong to the namespace with this name, or with this digest.
const NAME: u8 = 0x80;
const DIGEST: u8 = 0x81;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// The entries of one namespace, and no word of which.
    OneNamespace = 1,
    Namespaces = 2,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record<'r> {
    pub key: &'r [u8],
    /// Never an image.
    pub form: Form,
    /// The Unix second after which it is dead, or 0 for none.
    pub expires: i64,
    /// A scalar's eight bytes, a string's text, a compact stream or a serializer's output.
    pub value: &'r [u8],
}

#[derive(Clone, Debug, PartialEq)]
pub enum Item<'r> {
    Record(Record<'r>),
    /// The owner of the records up to the next one. Only [`Version::Namespaces`] has these.
    Namespace(Identity),
}

pub struct Writer<W> {
    out: W,
    sum: crc32fast::Hasher,
    length: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> io::Result<Self> {
        Self::of_version(out, Version::OneNamespace)
    }

    pub fn of_version(out: W, version: Version) -> io::Result<Self> {
        let mut writer = Self { out, sum: crc32fast::Hasher::new(), length: 0 };
        writer.write(&[&MAGIC, &(version as u32).to_le_bytes()]).map(|()| writer)
    }

    fn write(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        parts.iter().try_for_each(|part| {
            self.sum.update(part);
            self.length += part.len() as u64;
            self.out.write_all(part)
        })
    }

    pub fn add(&mut self, record: Record) -> io::Result<()> {
        let [key_len, value_len] = [record.key, record.value].map(|part| (part.len() as u64).to_le_bytes());
        self.write(&[
            &[record.form as u8],
            &record.expires.to_le_bytes(),
            &key_len,
            record.key,
            &value_len,
            record.value,
        ])
    }

    pub fn enter(&mut self, namespace: &Identity) -> io::Result<()> {
        match namespace {
            Identity::Name(name) => self.write(&[&[NAME], &(name.len() as u64).to_le_bytes(), name]),
            Identity::Digest(keys, digest) => {
                self.write(&[&[DIGEST], keys.map(u64::to_le_bytes).as_flattened(), &digest.to_le_bytes()])
            }
        }
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.write(&[&self.length.to_le_bytes()])?;
        self.out.write_all(&self.sum.finalize().to_le_bytes()).map(|()| self.out)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Damage {
    NotASnapshot,
    Version(u32),
    Truncated,
    Checksum,
    /// The record with this number, counted from 1.
    Record(usize),
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NotASnapshot => write!(f, "the file is not a Hearth snapshot"),
            Self::Version(version) => write!(f, "its format version, {version}, is unknown to this release"),
            Self::Truncated => write!(f, "the file is truncated, or its end is damaged"),
            Self::Checksum => write!(f, "the file is damaged: its checksum does not match"),
            Self::Record(number) => write!(f, "the file is damaged: record {number} is malformed"),
        }
    }
}

impl std::error::Error for Damage {}

fn check_start(bytes: &[u8]) -> Result<(Version, &[u8]), Damage> {
    let rest = bytes.strip_prefix(&MAGIC).ok_or(Damage::NotASnapshot)?;
    let (&version, rest) = rest.split_first_chunk().ok_or(Damage::Truncated)?;
    match u32::from_le_bytes(version) {
        1 => Ok((Version::OneNamespace, rest)),
        2 => Ok((Version::Namespaces, rest)),
        other => Err(Damage::Version(other)),
    }
}

/// The records of a whole file, whatever their namespaces.
pub fn read(bytes: &[u8]) -> Result<impl Iterator<Item = Record<'_>>, Damage> {
    Ok(read_in_steps(bytes, |_| {})?
        .filter_map(|item| if let Item::Record(record) = item { Some(record) } else { None }))
}

/// Its items. It goes through the file three times, and tells `advance` of each stretch that it has been through.
pub fn read_in_steps(
    bytes: &[u8],
    advance: impl Fn(usize) + Clone,
) -> Result<impl Iterator<Item = Item<'_>> + Clone, Damage> {
    let (version, rest) = check_start(bytes)?;
    let (rest, &sum) = rest.split_last_chunk().ok_or(Damage::Truncated)?;
    let (mut items, &length) = rest.split_last_chunk().ok_or(Damage::Truncated)?;
    if u64::from_le_bytes(length) != (bytes.len() - length.len() - sum.len()) as u64 {
        return Err(Damage::Truncated);
    }
    let mut found = crc32fast::Hasher::new();
    for stretch in bytes[..bytes.len() - sum.len()].chunks(1 << 20) {
        found.update(stretch);
        advance(stretch.len());
    }
    if found.finalize() != u32::from_le_bytes(sum) {
        return Err(Damage::Checksum);
    }
    let next = move |rest: &mut _| step(rest, &advance);
    let (mut unchecked, mut number) = (items, 0);
    while !unchecked.is_empty() {
        number += 1;
        let is_in_order = |item: &Item| match item {
            Item::Record(record) => is_sound(record) && (version == Version::OneNamespace || number > 1),
            Item::Namespace(_) => version == Version::Namespaces,
        };
        next(&mut unchecked).filter(is_in_order).ok_or(Damage::Record(number))?;
    }
    Ok(std::iter::from_fn(move || next(&mut items)))
}

fn step<'r>(rest: &mut &'r [u8], advance: impl Fn(usize)) -> Option<Item<'r>> {
    let before = rest.len();
    next_item(rest).inspect(|_| advance(before - rest.len()))
}

fn next_item<'r>(rest: &mut &'r [u8]) -> Option<Item<'r>> {
    let word = |rest: &mut &[u8]| Some(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?));
    let part = |rest: &mut &'r [u8]| word(rest).and_then(|len| rest.split_off(..usize::try_from(len).ok()?));
    Some(match *rest.split_off_first()? {
        NAME => Item::Namespace(Identity::Name(part(rest).filter(|name| !name.contains(&0))?.to_vec())),
        DIGEST => Item::Namespace(Identity::Digest([word(rest)?, word(rest)?, word(rest)?, word(rest)?], word(rest)?)),
        bits => {
            let form = Some(Form::from_bits(bits)).filter(|&form| form as u8 == bits)?;
            Item::Record(Record { form, expires: word(rest)? as i64, key: part(rest)?, value: part(rest)? })
        }
    })
}

fn is_sound(record: &Record) -> bool {
    match record.form {
        Form::Null | Form::Bool | Form::Int | Form::Float => record.value.len() == 8,
        Form::Compact | Form::CompactTemplate => measure(record.value, |_, _| 0, |_| 0).is_some(),
        Form::String | Form::Serialized | Form::Boxed | Form::Foreign => true,
        Form::Image | Form::TemplateImage => false,
    }
}

/// The sum of a size for each array and each distinct string in the stream of an array. `None` if it is malformed.
pub fn measure(stream: &[u8], array: fn(bool, u32) -> usize, string: fn(usize) -> usize) -> Option<usize> {
    let mut sizes = Sizes { array, string, total: 0, strings: Vec::new() };
    compact::read(stream, &mut sizes).filter(|&is_array| is_array).map(|_| sizes.total)
}

struct Sizes {
    array: fn(bool, u32) -> usize,
    string: fn(usize) -> usize,
    total: usize,
    strings: Vec<()>,
}

impl Build for Sizes {
    type String = ();
    type Array = ();
    /// Whether it is an array.
    type Value = bool;

    fn strings(&mut self) -> &mut Vec<()> {
        &mut self.strings
    }

    fn new_string(&mut self, bytes: &[u8], _: bool) -> Option<()> {
        self.total += (self.string)(bytes.len());
        Some(())
    }

    fn reuse_string(&mut self, (): ()) {}

    fn string(&mut self, (): ()) -> bool {
        false
    }

    fn scalar(&mut self, _: Scalar) -> bool {
        false
    }

    fn new_array(&mut self, is_list: bool, count: u32) -> Option<()> {
        self.total += (self.array)(is_list, count);
        Some(())
    }

    fn push(&mut self, (): &mut (), _: bool) {}

    fn insert(&mut self, (): &mut (), _: Key<()>, _: bool) {}

    fn finish(&mut self, (): ()) -> bool {
        true
    }
}
