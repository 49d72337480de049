//! Which texts a worker keeps a model for: those that it meets twice, for as long as there is room.

use super::model::{Maker, Model};
use crate::zend::Zval;
use rustc_hash::FxHashMap;
use std::hash::{BuildHasher, RandomState};

const MOST_BYTES: usize = 1 << 20;
/// A model takes several times the size of its text.
const LONGEST: usize = MOST_BYTES / 8;
/// How many texts are remembered as having been met once.
const SIGHTINGS: usize = 2048;

/// The arguments of a call.
#[derive(Clone, Copy, Hash)]
pub struct Question<'t> {
    pub text: &'t [u8],
    pub depth: Option<i64>,
    pub flags: Option<i64>,
}

pub enum Found {
    /// It stays where it is for as long as the library.
    Model(*const Model),
    /// It is worth keeping, under this hash.
    Repeated(u64),
    Nothing,
}

struct Answer {
    text: Box<[u8]>,
    depth: Option<i64>,
    flags: Option<i64>,
    model: Box<Model>,
}

pub struct Library {
    /// Keyed, since the texts may be a stranger's.
    hasher: ahash::RandomState,
    /// `None` for a text that has turned out to have no model.
    answers: FxHashMap<u64, Option<Answer>>,
    sightings: Vec<u32>,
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
        let Question { text, depth, flags } = question;
        let answer =
            known.as_ref().filter(|answer| (&*answer.text, answer.depth, answer.flags) == (text, depth, flags));
        answer.map_or(Found::Nothing, |answer| Found::Model(&raw const *answer.model))
    }

    /// Whether it has been met before.
    fn note_sighting(&mut self, hash: u64) -> bool {
        self.sightings.resize(SIGHTINGS, 0);
        let mark = (hash >> 32) as u32;
        std::mem::replace(&mut self.sightings[hash as usize % SIGHTINGS], mark) == mark
    }

    /// `result` is what the engine has just made of the question. It does not call the engine.
    pub fn keep(&mut self, hash: u64, Question { text, depth, flags }: Question, result: &Zval) {
        // A table has up to twice the room that it uses.
        self.maker.bytes += 2 * size_of::<(u64, Option<Answer>)>();
        let model = result.as_array().and_then(|array| self.maker.model(array, MOST_BYTES - text.len()));
        self.maker.bytes += if model.is_some() { text.len() + size_of::<Model>() } else { 0 };
        self.answers.entry(hash).or_insert(model.map(|model| Answer {
            text: text.into(),
            depth,
            flags,
            model: model.into(),
        }));
    }

    pub fn bytes(&self) -> usize {
        self.maker.bytes
    }
}
