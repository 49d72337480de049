//! A check of the segment's invariants, for tests and soaks. No other worker may be running meanwhile.

use super::entry::NEVER;
use super::heap::{Block, Class, Transaction};
use super::index::{CHAINS, PAGE_LINES, chain_of, line_of};
use super::layout::Cache;
use super::prefix::Summary;
use super::worker::Worker;
use std::collections::HashSet;
use std::sync::atomic::Ordering::*;

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

impl Cache {
    /// Cleans up after dead workers, then reports the first inconsistency or leaked block.
    pub fn check(&self) -> Result<(), String> {
        let mut worker = self.visit();
        worker.recover_fully();
        worker.dispose_garbage();
        worker.drain_limbo();
        ensure!(self.header().growth_lock.load(Relaxed) == 0, "the growth lock is held");

        let mut entries = Vec::new();
        for number in 0..self.header().hot.lines.load(Relaxed) {
            check_line(&worker, number, &mut entries)?;
        }
        let mut allocated = HashSet::new();
        for arena in self.arenas() {
            ensure!(arena.lock.load(Relaxed) == 0, "an arena is locked");
            let heap = Transaction::new(&self.region, arena);
            heap.verify()?;
            allocated.extend(heap.blocks().filter(|&block| heap.class(block) != Class::Free));
            ensure!(heap.in_limbo().count() == arena.limbo.count(), "limbo is miscounted");
            for block in heap.in_limbo() {
                ensure!(self.is_pinned(block), "{block:?} is in limbo for nobody");
                entries.push(block);
            }
        }
        entries.extend(self.slots().iter().flat_map(|slot| &slot.held).filter_map(Block::load));
        let pieces = entries.iter().flat_map(|&block| self.pieces(block));
        for block in self.directory().iter().filter_map(Block::load).chain(entries.iter().copied()).chain(pieces) {
            ensure!(allocated.remove(&block), "{block:?} is free, or in two places");
        }
        ensure!(allocated.is_empty(), "leaked: {allocated:?}");
        Ok(())
    }
}

fn check_line(worker: &Worker, number: u32, entries: &mut Vec<Block>) -> Result<(), String> {
    let (cache, line) = (worker.cache, worker.line(number));
    ensure!(line.lock.load(Relaxed) == 0, "line {number} is locked");
    let guard = worker.lock_line(number).ok_or("the checker is patient")?;
    let mut keys = HashSet::new();
    for chain in 0..CHAINS {
        let mut order = 0;
        for link in guard.chain(chain) {
            let (entry, key) = (cache.entry(link.block), guard.key(link));
            let (hash, expires) = (entry.hash.load(Relaxed), entry.expires.load(Relaxed));
            ensure!(keys.insert((hash, key)), "line {number} has a key twice");
            let in_use = &cache.tables().namespaces;
            let is_right = in_use.are_in_use() || hash == cache.digest(key) as u32;
            ensure!(is_right && in_use.has(cache.namespace_of(entry, key)), "{:?} has the wrong hash", link.block);
            let home = (line_of(hash, worker.hot.lines.load(Relaxed)), chain_of(hash));
            ensure!(home == (number, chain) && hash.reverse_bits() >= order, "{:?} is out of place", link.block);
            ensure!(Summary::load(&line.prefixes).covers(Summary::of(key)), "line {number} hides a prefix");
            let page = cache.page_expiries()[number as usize / PAGE_LINES].load(Relaxed);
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
