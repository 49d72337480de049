//! Replacing an entry with one that can be lent, on behalf of a reader.

use super::hit::Hit;
use super::worker::Worker;
use crate::cache::memory::{Form, KEPT, WAYS};
use crate::cache::table::Shape;

impl Hit<'_, '_> {
    /// Whether this worker could borrow an expanded entry at all.
    #[inline]
    pub fn may_expand(&self) -> bool {
        // Sets fill evenly, so a nearly full one means that the new entry would hardly find a pin either.
        usize::from(self.worker.table.pins.lent[self.place.set()]) < WAYS - 4 && !self.worker.table.segment.is_displaced
    }

    /// Whether [`Worker::expand`] is worth calling to give this entry a body of `len` bytes.
    #[inline]
    pub fn deserves_expanding(&mut self, len: usize) -> bool {
        self.may_expand()
            && self.worker.table.pins.can_afford(len, None)
            && self.worker.room().favours_expanding(self.entry, len)
    }
}

impl Worker<'_> {
    /// Replaces the entry of `key` with a whole one of `len` bytes, unless that would mean waiting.
    ///
    /// `fill` gets the entry as it is by then, the new body, and the address at which that will be lent.
    pub fn expand(
        &mut self,
        key: &[u8],
        form: Form,
        len: usize,
        now: u32,
        fill: impl FnOnce(&Hit, &mut [u8], *const u8) -> bool,
    ) -> bool {
        self.impatiently(|worker| {
            // Not by this process's prefixes: a reader with other settings must not change that.
            let kept = worker.peek(key, now).is_some_and(|hit| hit.entry.is(KEPT));
            let shape = Shape { hash: worker.hash(key), key, form, word: len as u64, kept };
            let Some(draft) = worker.room().draft_for_expansion(shape, len, now) else { return false };
            let (segment, offset) = (worker.table.segment, worker.table.segment.body_offset(draft.block));
            let filled = worker.peek(key, now).filter(|hit| hit.entry.is(KEPT) == kept).and_then(|hit| {
                fill(&hit, hit.worker.table.draft_body(draft, len), segment.lent_address(offset)).then_some(hit.block)
            });
            let swapped = filled.is_some_and(|old| worker.table.swap(old, draft).is_some());
            worker.table.close(draft);
            swapped
        })
    }
}
