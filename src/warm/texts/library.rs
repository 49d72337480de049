//! Which texts a worker keeps the result of: those that it meets twice, for as long as there is room.

use super::model::{Maker, Model};
use rustc_hash::FxHashMap;
use std::hash::{BuildHasher, RandomState};

const MOST_BYTES: usize = 1 << 20;
/// A result takes several times the size of its text.
const LONGEST: usize = MOST_BYTES / 8;
/// How many texts are remembered as having been met once.
const SIGHTINGS: usize = 2048;

/// All that a result depends on.
#[derive(Clone, Copy, Hash, PartialEq, Eq)]
pub struct Question<'t> {
    pub text: &'t [u8],
    /// The file that evaluated code says it is from.
    pub name: &'t [u8],
    pub terms: Terms,
}

#[derive(Clone, Copy, Hash, PartialEq, Eq)]
pub enum Terms {
    Json { depth: Option<i64>, flags: Option<i64> },
    Eval { variant: u64 },
}

pub enum Kept {
    Model(Box<Model>),
    Code(Box<[u8]>),
}

/// What is pointed to stays where it is for as long as the library.
pub enum Found {
    Model(*const Model),
    /// With a number that no other code in the library has.
    Code(*const [u8], u64),
    /// It is worth keeping, under this hash.
    Repeated(u64),
    Nothing,
}

struct Answer {
    text: Box<[u8]>,
    name: Box<[u8]>,
    terms: Terms,
    kept: Kept,
}

pub struct Library {
    /// Keyed, since the texts may be a stranger's.
    hasher: ahash::RandomState,
    /// `None` for a text whose result cannot be kept.
    answers: FxHashMap<u64, Option<Answer>>,
    sightings: Vec<u32>,
    /// It counts the bytes of the whole library.
    maker: Maker,
}

impl Default for Library {
    fn default() -> Self {
        let random = RandomState::new();
        let [a, b, c, d] = [0, 1, 2, 3].map(|number| random.hash_one(number));
        let hasher = ahash::RandomState::with_seeds(a, b, c, d);
        Self { hasher, answers: FxHashMap::default(), sightings: Vec::new(), maker: Maker::default() }
    }
}

impl Library {
    pub fn find(&mut self, question: Question) -> Found {
        if question.text.len() > LONGEST {
            return Found::Nothing;
        }
        let hash = self.hasher.hash_one(question);
        let Some(known) = self.answers.get(&hash) else {
            let is_wanted = self.bytes() + question.text.len() < MOST_BYTES && self.note_sighting(hash);
            return if is_wanted { Found::Repeated(hash) } else { Found::Nothing };
        };
        let is_same = |Answer { text, name, terms, .. }: &&Answer| question == Question { text, name, terms: *terms };
        match known.as_ref().filter(is_same).map(|answer| &answer.kept) {
            Some(Kept::Model(model)) => Found::Model(&raw const **model),
            Some(Kept::Code(code)) => Found::Code(&raw const **code, hash),
            None => Found::Nothing,
        }
    }

    /// Whether it has been met before.
    fn note_sighting(&mut self, hash: u64) -> bool {
        self.sightings.resize(SIGHTINGS, 0);
        let mark = (hash >> 32) as u32;
        std::mem::replace(&mut self.sightings[hash as usize % SIGHTINGS], mark) == mark
    }

    /// `make` must not call the engine. It is told how far the maker's count of bytes may rise.
    pub fn keep(&mut self, hash: u64, question: Question, make: impl FnOnce(&mut Maker, usize) -> Option<Kept>) {
        let Question { text, name, terms } = question;
        // A table has up to twice the room that it uses.
        self.maker.bytes += 2 * size_of::<(u64, Option<Answer>)>();
        let own = text.len() + name.len() + size_of::<Model>();
        let kept = make(&mut self.maker, MOST_BYTES.saturating_sub(own));
        self.maker.bytes += if kept.is_some() { own } else { 0 };
        self.answers.entry(hash).or_insert(kept.map(|kept| Answer {
            text: text.into(),
            name: name.into(),
            terms,
            kept,
        }));
    }

    pub fn bytes(&self) -> usize {
        self.maker.bytes
    }
}
