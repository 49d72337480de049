//! Writing a plain array in its compact form: the size of its image, then the stream. It calls no PHP code.

use super::sizes;
use crate::zend::{View, ZArray, ZStr, Zval, string};
use hearth_core::compact::{Key, MAX_DEPTH, Scalar, Writer};

pub const PREFIX: usize = size_of::<u32>();
const RECENT: usize = 256;

pub enum Obstacle {
    /// An object, a reference or a resource.
    NotPlain,
    TooDeep,
    TooLarge,
}

/// The size of the image that a compact body expands into, and its stream.
#[inline]
pub fn split(body: &[u8]) -> Option<(usize, &[u8])> {
    let (words, stream) = body.split_first_chunk::<PREFIX>()?;
    Some((u32::from_le_bytes(*words) as usize * 8, stream))
}

#[inline]
pub fn prefix(image_size: usize) -> [u8; PREFIX] {
    u32::try_from(image_size / 8).unwrap_or(u32::MAX).to_le_bytes()
}

/// Strings written lately, so that a repeated one is stored once.
pub struct Recent {
    /// Entries from other rounds are void, which saves clearing the table.
    round: u32,
    strings: [(u32, u32, *const ZStr); RECENT],
}

impl Recent {
    pub const fn new() -> Self {
        Self { round: 0, strings: [(0, 0, std::ptr::null()); RECENT] }
    }
}

/// Appends the compact form of what `write` describes to the empty `out`, unless that would exceed `limit`.
pub fn encode(
    limit: usize,
    recent: &mut Recent,
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Encoder) -> Result<(), Obstacle>,
) -> Result<(), Obstacle> {
    if recent.round == u32::MAX {
        *recent = Recent::new();
    }
    recent.round += 1;
    out.extend_from_slice(&[0; PREFIX]);
    let mut encoder = Encoder { writer: Writer::new(out), recent, limit, image_size: 0 };
    write(&mut encoder)?;
    let image_size = encoder.image_size;
    out[..PREFIX].copy_from_slice(&prefix(image_size));
    Ok(())
}

/// Every string that it is given must outlive it.
pub struct Encoder<'e> {
    writer: Writer<'e>,
    recent: &'e mut Recent,
    limit: usize,
    image_size: usize,
}

impl Encoder<'_> {
    #[inline(always)]
    pub fn scalar(&mut self, scalar: Scalar) {
        self.writer.scalar(scalar);
    }

    /// To be followed by that many values, each after its key unless it is a list.
    #[inline(always)]
    pub fn begin_array(&mut self, is_list: bool, count: u32) {
        self.writer.array(is_list, count);
        self.image_size += sizes::array_size(is_list, count);
    }

    #[inline(always)]
    pub fn key(&mut self, key: Key<&ZStr>, is_list: bool) -> Result<(), Obstacle> {
        match key {
            Key::String(key) => return self.string(key),
            Key::Int(key) if !is_list => self.scalar(Scalar::Int(key)),
            Key::Int(_) => {}
        }
        Ok(())
    }

    pub fn array(&mut self, array: &ZArray, depth: usize) -> Result<(), Obstacle> {
        if depth > MAX_DEPTH {
            return Err(Obstacle::TooDeep);
        } else if self.writer.out.len() > self.limit {
            // An array that holds another many times over can be far larger here than in memory.
            return Err(Obstacle::TooLarge);
        }
        let is_list = array.is_list();
        self.begin_array(is_list, array.len());
        for (key, value) in array.iter() {
            match key {
                // The outermost array has each key once.
                Key::String(key) if depth == 1 => _ = self.spell(key.bytes())?,
                _ => self.key(key, is_list)?,
            }
            self.value(value, depth)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn value(&mut self, value: &Zval, depth: usize) -> Result<(), Obstacle> {
        match value.plain_view() {
            View::Scalar(scalar) => self.writer.scalar(scalar),
            View::String(string) => self.string(string)?,
            View::Array(array) => self.array(array, depth + 1)?,
            _ => return Err(Obstacle::NotPlain),
        }
        Ok(())
    }

    #[inline(always)]
    pub fn string(&mut self, string: &ZStr) -> Result<(), Obstacle> {
        let (bytes, hash, round) = (string.bytes(), string.known_hash(), self.recent.round);
        // Equal keys are found by their hash, and other strings only if they are the very same.
        let identity = if hash != 0 { hash } else { string.raw().addr() as u64 };
        let may_repeat = hash != 0 || string.is_shared();
        let place = (identity.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize;
        let recent = &self.recent.strings[place];
        if may_repeat && recent.0 == round {
            // SAFETY: it was seen in this round, so the array that is being walked holds it.
            let earlier = unsafe { &*recent.2 };
            if std::ptr::eq(earlier, string) || (hash != 0 && earlier.known_hash() == hash && earlier.bytes() == bytes)
            {
                self.writer.earlier_string(recent.1);
                return Ok(());
            }
        }
        let index = self.spell(bytes)?;
        if may_repeat {
            self.recent.strings[place] = (round, index, string);
        }
        Ok(())
    }

    #[inline(always)]
    fn spell(&mut self, bytes: &[u8]) -> Result<u32, Obstacle> {
        if self.writer.out.len() + bytes.len() > self.limit {
            return Err(Obstacle::TooLarge);
        }
        self.image_size += string::size_for(bytes.len());
        Ok(self.writer.string(bytes))
    }
}
