//! Carrying the entries of one cache over into a new one of another size. Nobody else may be using either.

use super::entry::{KEPT, Value, body_start};
use super::heap::{Block, Class};
use super::layout::Cache;
use super::read::Hit;
use super::worker::Worker;
use super::write::Mode;
use std::cmp::Reverse;
use std::sync::atomic::Ordering::*;

impl Cache {
    /// Both must have the same hash keys. It returns how many of the least used entries found no room, or `None` if
    /// one that may not be evicted found none.
    pub(super) fn carry_into(&self, new: &Cache) -> Option<usize> {
        new.header().clock_origin.store(self.header().clock_origin.load(Relaxed), Relaxed);
        new.tables().namespaces.copy_from(&self.tables().namespaces);
        let (mut from, mut to, now) = (self.visit(), new.visit(), self.clock().now());
        from.recover_fully();
        let mut blocks = Vec::new();
        for number in 0..from.hot.lines.load(Acquire) {
            blocks.extend(from.lock_line(number)?.entries().filter(|&block| !self.entry(block).is_expired(now)));
        }
        blocks.sort_by_key(|&block| Reverse((self.entry(block).is(KEPT), self.entry(block).uses.load(Relaxed))));
        let mut left_out = 0;
        for block in blocks {
            if !carry(&mut from, block, &mut to) {
                left_out += (!self.entry(block).is(KEPT)).then_some(1)?;
            }
        }
        Some(left_out)
    }
}

fn carry(from: &mut Worker, block: Block, to: &mut Worker) -> bool {
    let (cache, mut body) = (from.cache, Vec::new());
    // SAFETY: nobody else is attached, so nothing is freed.
    let (entry, key) = (cache.entry(block), unsafe { cache.key(block) });
    let (old, kept) = (cache.metadata(block), entry.is(KEPT));
    let hit = Hit { place: from.pin(block), worker: from, block, entry };
    let value = match hit.export(&mut body) {
        form if form.has_body() => Value::bytes(form, &body, &[]),
        form => Value::scalar(form, hit.word()),
    };
    from.unpin(block);
    // With this much to spare, for pieces and for the index, the store evicts nothing.
    let needed = body_start(key.len()) + body.len();
    to.enter(cache.namespace_of(entry, key));
    let is_stored = to.cache.bytes(Class::Free) >= needed + needed / 16 + to.cache.capacity() / 256
        && to.store(key, Value { kept, ..value }, old.ttl, Mode::Store, old.created).is_ok();
    if let Some(new) = to.peek(key, 0) {
        new.entry.inherit_use(entry);
        new.entry.touched.store(0, Relaxed);
        new.entry.hits.store(old.hits, Relaxed);
        new.entry.modified.store(old.modified, Relaxed);
        new.entry.accessed.store(old.accessed, Relaxed);
        new.finish();
    }
    is_stored
}
