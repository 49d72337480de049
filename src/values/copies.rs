//! Copies that are handed out again. A request that cannot borrow an array, as a queue worker whose loans are spent,
//! would otherwise build it anew at every fetch.
//!
//! A copy is kept from a key's second fetch on, and is reused only while the stored bytes are the very same. Native
//! code may write into an array that others hold too, so the copy must also be as it was built.

use crate::zend::{ZArray, Zval};
use hearth_core::compact::Key;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHasher};
use std::hash::Hasher;

const SETS: usize = 1024;
/// The copies count against `memory_limit`.
const MOST_BYTES: usize = 2 << 20;

struct Kept {
    body: Vec<u8>,
    array: Zval,
    fingerprint: u64,
    size: usize,
}

/// A digest of all that a script can see of an array that was built plain.
#[inline(always)]
fn fingerprint(array: &Zval) -> u64 {
    fn add(array: &ZArray, digest: &mut FxHasher) {
        digest.write_u32(array.cursor());
        for (key, value) in array.iter() {
            digest.write_u64(match key {
                Key::Int(index) => index as u64,
                Key::String(key) => key.raw().addr() as u64,
            });
            digest.write_u64(value.identity());
            if let Some(string) = value.as_str() {
                digest.write(string.bytes());
            } else if let Some(inner) = value.as_array() {
                add(inner, digest);
            }
        }
    }
    let mut digest = FxHasher::default();
    array.as_array().inspect(|array| add(array, &mut digest));
    digest.finish()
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
        let is_good = |copy: &&Kept| copy.body == body && fingerprint(&copy.array) == copy.fingerprint;
        self.kept.get(&hash).filter(is_good).map(|copy| copy.array.share())
    }

    /// `array` was built from `body`, and takes about `size` bytes. The copy that it replaces is for the caller to
    /// release, since that can start the collector.
    #[must_use]
    pub fn keep(&mut self, hash: u32, body: &[u8], array: &Zval, size: usize) -> Option<Zval> {
        let earlier = self.kept.get_mut(&hash);
        let bytes = self.bytes - earlier.as_ref().map_or(0, |copy| copy.size) + size;
        self.bytes = Some(bytes).filter(|&bytes| bytes <= MOST_BYTES)?;
        let (fingerprint, array) = (fingerprint(array), array.share());
        let Some(copy) = earlier else {
            self.kept.insert(hash, Kept { body: body.to_vec(), array, fingerprint, size });
            return None;
        };
        body.clone_into(&mut copy.body);
        (copy.fingerprint, copy.size) = (fingerprint, size);
        Some(std::mem::replace(&mut copy.array, array))
    }

    /// Forgets every copy, and gives them to the caller.
    pub fn take_all(&mut self) -> impl Iterator<Item = Zval> + use<> {
        (self.request, self.bytes) = (self.request.wrapping_add(1), 0);
        std::mem::take(&mut self.kept).into_values().map(|copy| copy.array)
    }
}
