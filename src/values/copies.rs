//! Copies that are handed out again. A request that cannot borrow an array, as a queue worker whose loans are spent,
//! would otherwise build it anew at every fetch.
//!
//! A copy is kept from a key's second fetch on, and is reused only while the stored bytes are the very same.

use crate::zend::Zval;

const PLACES: usize = 4096;
/// The copies count against `memory_limit`.
const MOST_BYTES: usize = 2 << 20;

struct Kept {
    body: Vec<u8>,
    array: Zval,
    size: usize,
}

pub struct Copies {
    /// The hash of the last key that was copied in each place, mixed with `request`.
    seen: [u32; PLACES],
    request: u32,
    /// A position in `kept`, plus one, for each place.
    positions: [u16; PLACES],
    kept: Vec<Kept>,
    bytes: usize,
}

impl Copies {
    pub const fn new() -> Self {
        Self { seen: [0; PLACES], request: 0, positions: [0; PLACES], kept: Vec::new(), bytes: 0 }
    }

    /// Whether the key with this hash seems to have been copied before in this request.
    #[inline]
    pub fn is_repeat(&mut self, hash: u32) -> bool {
        std::mem::replace(&mut self.seen[hash as usize % PLACES], hash ^ self.request) == hash ^ self.request
    }

    #[inline]
    fn position(&self, hash: u32) -> Option<usize> {
        usize::from(self.positions[hash as usize % PLACES]).checked_sub(1)
    }

    #[inline]
    pub fn find(&self, hash: u32, body: &[u8]) -> Option<Zval> {
        Some(&self.kept[self.position(hash)?]).filter(|copy| copy.body == body).map(|copy| copy.array.share())
    }

    /// `array` was built from `body`, and takes about `size` bytes.
    pub fn keep(&mut self, hash: u32, body: &[u8], array: &Zval, size: usize) {
        let position = self.position(hash);
        let bytes = self.bytes - position.map_or(0, |position| self.kept[position].size) + size;
        if bytes > MOST_BYTES {
            return;
        }
        self.bytes = bytes;
        match position {
            Some(position) => {
                let copy = &mut self.kept[position];
                body.clone_into(&mut copy.body);
                copy.size = size;
                std::mem::replace(&mut copy.array, array.share()).release();
            }
            None => {
                self.kept.push(Kept { body: body.to_vec(), array: array.share(), size });
                self.positions[hash as usize % PLACES] = self.kept.len() as u16;
            }
        }
    }

    /// Hands each array to `dispose`.
    pub fn clear(&mut self, dispose: fn(Zval)) {
        self.request = self.request.wrapping_add(1);
        if !self.kept.is_empty() {
            self.kept.drain(..).for_each(|copy| dispose(copy.array));
            (self.positions, self.bytes) = ([0; PLACES], 0);
        }
    }
}
