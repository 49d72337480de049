//! Copies that are handed out again. A request that cannot borrow an array, as a queue worker whose loans are spent,
//! would otherwise build it anew at every fetch.
//!
//! A copy is kept from a key's second fetch on, and is reused only while the stored bytes are the very same.

use crate::zend::Zval;
use rustc_hash::{FxBuildHasher, FxHashMap};

const SETS: usize = 1024;
/// The copies count against `memory_limit`.
const MOST_BYTES: usize = 2 << 20;

struct Kept {
    body: Vec<u8>,
    array: Zval,
    size: usize,
}

pub struct Copies {
    /// The hashes of the last keys that were copied, mixed with `request`.
    seen: [[u32; 4]; SETS],
    request: u32,
    /// By the hash of the key. With ahash, a fetch of a kept copy is slower.
    kept: FxHashMap<u32, Kept>,
    bytes: usize,
}

impl Copies {
    pub const fn new() -> Self {
        Self { seen: [[0; 4]; SETS], request: 0, kept: FxHashMap::with_hasher(FxBuildHasher), bytes: 0 }
    }

    /// Whether the key with this hash seems to have been copied before in this request.
    #[inline]
    pub fn is_repeat(&mut self, hash: u32) -> bool {
        let (set, mark) = (&mut self.seen[hash as usize % SETS], hash ^ self.request);
        let is_repeat = set.contains(&mark);
        if !is_repeat {
            *set = [mark, set[0], set[1], set[2]];
        }
        is_repeat
    }

    #[inline(always)]
    pub fn find(&self, hash: u32, body: &[u8]) -> Option<Zval> {
        self.kept.get(&hash).filter(|copy| copy.body == body).map(|copy| copy.array.share())
    }

    /// `array` was built from `body`, and takes about `size` bytes.
    pub fn keep(&mut self, hash: u32, body: &[u8], array: &Zval, size: usize) {
        let earlier = self.kept.get_mut(&hash);
        let bytes = self.bytes - earlier.as_ref().map_or(0, |copy| copy.size) + size;
        if bytes > MOST_BYTES {
            return;
        }
        self.bytes = bytes;
        match earlier {
            Some(copy) => {
                body.clone_into(&mut copy.body);
                copy.size = size;
                std::mem::replace(&mut copy.array, array.share()).release();
            }
            None => _ = self.kept.insert(hash, Kept { body: body.to_vec(), array: array.share(), size }),
        }
    }

    /// Hands each array to `dispose`.
    pub fn clear(&mut self, dispose: fn(Zval)) {
        (self.request, self.bytes) = (self.request.wrapping_add(1), 0);
        std::mem::take(&mut self.kept).into_values().for_each(|copy| dispose(copy.array));
    }
}
