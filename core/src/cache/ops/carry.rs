//! Carrying the entries of one cache over into a new one of another size. Nobody else may be using either.

use super::worker::Worker;
use super::write::Mode;
use crate::cache::loans::Pinned;
use crate::cache::memory::{Block, KEPT, Segment, Value, body_start};
use crate::cache::room::{has_free, judge};
use std::sync::atomic::Ordering::*;

/// Both must have the same hash keys. It returns how many of the least used entries found no room, or `None` if
/// one that may not be evicted found none. Followed keys stay followed, but their entries have no follower and go.
pub fn carry_over(old: &Segment, new: &Segment) -> Option<usize> {
    new.header().clock_origin.store(old.header().clock_origin.load(Relaxed), Relaxed);
    new.tables().namespaces.copy_from(&old.tables().namespaces);
    let (from, mut to, now) = (Worker::visit(old).table, Worker::visit(new), old.clock().now());
    from.recover_fully();
    let boards = match old.board() {
        Some(board) => Some((board, to.room().provide_board(now)?)),
        None => None,
    };
    let mut blocks = Vec::new();
    for number in 0..from.index.lines() {
        blocks.extend(from.lock_line(number)?.entries().filter(|&block| !old.entry(block).is_expired(now)));
    }
    let judge = judge(old);
    // SAFETY: nobody else is attached, so nothing is freed.
    let rank = |block| judge.rank_with_key(old.entry(block).facts(now), unsafe { old.key(block) });
    // The bits of a positive float are in the same order as its value.
    blocks.sort_by_cached_key(|&block| (!old.entry(block).is(KEPT), rank(block).tier, rank(block).coldness.to_bits()));
    let mut left_out = 0;
    for block in blocks {
        if !carry(old, block, &mut to) {
            left_out += (!old.entry(block).is(KEPT)).then_some(1)?;
        }
    }
    boards.inspect(|(old, board)| board.copy_from(old, &new.header().hot.initials));
    new.header().hot.tick.store(old.header().hot.tick.load(Relaxed), Relaxed);
    Some(left_out)
}

fn carry(segment: &Segment, block: Block, to: &mut Worker) -> bool {
    let (entry, mut body) = (segment.entry(block), Vec::new());
    // SAFETY: nobody else is attached, so nothing is freed.
    let pinned = unsafe { Pinned::new(segment, block, entry) };
    let (key, old, kept) = (pinned.key(), segment.metadata(block), entry.is(KEPT));
    let value = match pinned.export(&mut body) {
        form if form.has_body() => Value::bytes(form, &body, &[]),
        form => Value::scalar(form, entry.word.load(Relaxed)),
    };
    // With this much to spare, for pieces and for the index, the store evicts nothing.
    let needed = body_start(key.len()) + body.len();
    to.enter(segment.namespace_of(entry, key));
    let is_stored = has_free(to.table.segment, needed + needed / 16)
        && to.store(key, Value { kept, ..value }, old.ttl, Mode::Store, old.created).is_ok();
    if let Some(new) = to.peek(key, 0) {
        new.entry.usage().inherit(entry.usage());
        new.entry.hits.store(old.hits, Relaxed);
        new.entry.modified.store(old.modified, Relaxed);
        new.entry.accessed.store(old.accessed, Relaxed);
        new.finish();
    }
    is_stored
}
