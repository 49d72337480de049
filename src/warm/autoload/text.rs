//! Strings of the engine's kind that outlast the request.

use crate::script_cache;
use crate::zend::{ZStr, string};
use std::hash::{Hash, Hasher};

const CHUNK_WORDS: usize = 2048;

/// It is valid in its generation, for as long as the [`Texts`] that made it, which is dropped only between requests.
#[derive(Clone, Copy)]
pub struct Text(&'static ZStr);

impl std::ops::Deref for Text {
    type Target = ZStr;

    #[inline]
    fn deref(&self) -> &ZStr {
        self.0
    }
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Text {}

impl Hash for Text {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bytes().hash(state);
    }
}

/// Nothing in it moves or goes. The engine takes its strings for interned ones, and does not count them.
#[derive(Default)]
pub struct Texts {
    chunks: Vec<Vec<u64>>,
    /// Names that many recipes have.
    common: rustc_hash::FxHashMap<Box<[u8]>, Text>,
}

impl Texts {
    /// For a request of the generation that the texts are used in. Its scripts have most names and paths already.
    pub fn add(&mut self, bytes: &[u8]) -> Text {
        let hash = string::hash_of(bytes);
        if let Some(shared) = script_cache::generation().and_then(|own| script_cache::find_string(own, hash, bytes)) {
            // SAFETY: it is not counted, and lasts as long as the generation.
            return Text(unsafe { ZStr::from_raw(shared.into_raw()) });
        }
        let words = string::size_for(bytes.len()) / size_of::<u64>();
        if self.chunks.last().is_none_or(|chunk| chunk.capacity() - chunk.len() < words) {
            self.chunks.push(Vec::with_capacity(words.max(CHUNK_WORDS)));
        }
        let last = self.chunks.len() - 1;
        let (start, chunk) = (self.chunks[last].len(), &mut self.chunks[last]);
        chunk.resize(start + words, 0);
        // SAFETY: the room is aligned and of that size, and the chunk never grows past its capacity.
        Text(unsafe {
            ZStr::from_raw(string::write(chunk.as_mut_ptr().add(start).cast(), bytes, hash, string::INTERNED))
        })
    }

    pub fn add_once(&mut self, bytes: &[u8]) -> Text {
        self.common.get(bytes).copied().unwrap_or_else(|| {
            let text = self.add(bytes);
            self.common.insert(bytes.into(), text);
            text
        })
    }

    pub fn bytes(&self) -> usize {
        self.chunks.len() * CHUNK_WORDS * size_of::<u64>()
    }
}
