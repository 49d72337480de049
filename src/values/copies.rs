//! Copies that are handed out again. A request that cannot borrow an array, as a queue worker whose loans are spent,
//! would otherwise build it anew at every fetch.
//!
//! A copy is kept from a key's second fetch on, and is reused only while the stored bytes are the very same. Native
//! code may write into an array that others hold too, so the copy must also be as it was built.

use super::lending;
use super::likeness::Likeness;
use crate::zend::Zval;
use rustc_hash::{FxBuildHasher, FxHashMap};

const SETS: usize = 1024;
/// The copies count against `memory_limit`.
const MOST_BYTES: usize = 2 << 20;

struct Kept {
    body: Vec<u8>,
    array: Zval,
    likeness: Likeness,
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
        // SAFETY: the likeness was taken of this array.
        let is_as_built = |copy: &Kept| copy.array.as_array().is_some_and(|array| unsafe { copy.likeness.fits(array) });
        let is_good = |copy: &&Kept| copy.body == body && is_as_built(copy);
        self.kept.get(&hash).filter(is_good).map(|copy| copy.array.share())
    }

    /// `array` was built from `body`, and takes about `size` bytes. The copy that it replaces is for the caller to
    /// release, since that can start the collector.
    #[must_use]
    pub fn keep(&mut self, hash: u32, body: &[u8], array: &Zval, size: usize) -> Option<Zval> {
        let plain = array.as_array()?;
        let bytes = self.bytes - self.kept.get(&hash).map_or(0, |copy| copy.size) + size;
        self.bytes = Some(bytes).filter(|&bytes| bytes <= MOST_BYTES)?;
        let new = || Kept { body: Vec::new(), array: Zval::NULL, likeness: Likeness::default(), size };
        let copy = self.kept.entry(hash).or_insert_with(new);
        body.clone_into(&mut copy.body);
        copy.size = size;
        // Extensions convert elements, and leave strings alone. Looking at those too would slow every reuse.
        copy.likeness.take(plain, lending::has_met_a_write());
        Some(std::mem::replace(&mut copy.array, array.share())).filter(Zval::is_counted)
    }

    /// Forgets every copy, and gives them to the caller.
    pub fn take_all(&mut self) -> impl Iterator<Item = Zval> + use<> {
        (self.request, self.bytes) = (self.request.wrapping_add(1), 0);
        std::mem::take(&mut self.kept).into_values().map(|copy| copy.array)
    }
}
