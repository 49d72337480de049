//! A check of the segment's invariants, for tests and soaks. No other worker may be running meanwhile.

use super::worker::Worker;
use crate::cache::index::{CHAINS, Summary, chain_of, line_of};
use crate::cache::loans::is_pinned;
use crate::cache::memory::{Block, Class, NEVER, PAGE_LINES, Segment, Transaction};
use std::collections::HashSet;
use std::sync::atomic::Ordering::*;

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

/// Cleans up after dead workers, then reports the first inconsistency or leaked block.
pub fn check(segment: &Segment) -> Result<(), String> {
    let mut worker = Worker::visit(segment);
    worker.table.recover_fully();
    worker.table.reclaimer().dispose_garbage();
    worker.table.reclaimer().drain_limbo();
    ensure!(segment.header().chore_lock.load(Relaxed) == 0, "the chore lock is held");

    let mut entries = Vec::new();
    for number in 0..segment.header().hot.lines.load(Relaxed) {
        check_line(&worker, number, &mut entries)?;
    }
    let mut allocated = HashSet::new();
    for arena in segment.arenas() {
        ensure!(arena.lock.load(Relaxed) == 0, "an arena is locked");
        let heap = Transaction::new(&segment.region, arena);
        heap.verify()?;
        allocated.extend(heap.blocks().filter(|&block| heap.class(block) != Class::Free));
        ensure!(heap.in_limbo().count() == arena.limbo.count(), "limbo is miscounted");
        for block in heap.in_limbo() {
            ensure!(is_pinned(segment, block), "{block:?} is in limbo for nobody");
            entries.push(block);
        }
    }
    entries.extend(segment.slots().iter().flat_map(|slot| &slot.held).filter_map(Block::load));
    let pieces = entries.iter().flat_map(|&block| segment.pieces(block));
    let fixed = segment.directory().iter().chain([&segment.header().hot.board_block]);
    for block in fixed.filter_map(Block::load).chain(entries.iter().copied()).chain(pieces) {
        ensure!(allocated.remove(&block), "{block:?} is free, or in two places");
    }
    ensure!(allocated.is_empty(), "leaked: {allocated:?}");
    Ok(())
}

fn check_line(worker: &Worker, number: u32, entries: &mut Vec<Block>) -> Result<(), String> {
    let (segment, line) = (worker.table.segment, worker.table.index.line(number));
    ensure!(line.lock.load(Relaxed) == 0, "line {number} is locked");
    let guard = worker.table.lock_line(number).ok_or("the checker is patient")?;
    let mut keys = HashSet::new();
    for chain in 0..CHAINS {
        let mut order = 0;
        for link in guard.chain(chain) {
            let (entry, key) = (segment.entry(link.block), guard.key(link));
            let (hash, expires) = (entry.hash.load(Relaxed), entry.deadline());
            ensure!(keys.insert((hash, key)), "line {number} has a key twice");
            let in_use = &segment.tables().namespaces;
            let is_right = in_use.are_in_use() || hash == segment.digest(key) as u32;
            ensure!(is_right && in_use.has(segment.namespace_of(entry, key)), "{:?} has the wrong hash", link.block);
            let home = (line_of(hash, worker.table.index.hot.lines.load(Relaxed)), chain_of(hash));
            ensure!(home == (number, chain) && hash.reverse_bits() >= order, "{:?} is out of place", link.block);
            ensure!(Summary::load(&line.prefixes).covers(Summary::of(key)), "line {number} hides a prefix");
            let page = segment.page_expiries()[number as usize / PAGE_LINES].load(Relaxed);
            ensure!(
                expires == NEVER || line.earliest.load(Relaxed).max(page) <= expires,
                "line {number} hides an expiry"
            );
            ensure!(!entry.form().is_image() || line.has_images.load(Relaxed) != 0, "line {number} hides an image");
            order = hash.reverse_bits();
            entries.push(link.block);
        }
    }
    ensure!(keys.len() == usize::from(line.entries.load(Relaxed)), "line {number} is miscounted");
    Ok(())
}
