//! Stores, deletes and updates in place, all linearizable.
//!
//! Integers change by one atomic instruction on a pinned entry. Should the entry be unlinked meanwhile, the change
//! counts as made just before that. Everything else takes effect under its key's line lock.

use super::hit::Hit;
use super::stats::restart_counters;
use super::worker::Worker;
use crate::cache::index::{LineGuard, Link, Summary};
use crate::cache::memory::{Count, Entry, Form, RETIRED, Value, expiry};
use crate::cache::room::StoreError;
use crate::cache::table::Draft;
use crate::fault;
use std::sync::atomic::{AtomicU64, Ordering::*};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Store,
    /// Only if the key has no live entry.
    Add,
}

/// The arguments of one store.
struct Order<'o> {
    hash: u32,
    key: &'o [u8],
    value: Value<'o>,
    ttl: i64,
    mode: Mode,
    now: u32,
}

impl<'c> Worker<'c> {
    /// Locks a key's line on behalf of a writer, which waits as long as it takes.
    #[inline]
    fn lock_key(&self, hash: u32) -> LineGuard<'c> {
        self.table.lock_hash(hash).expect("a writer is patient")
    }

    /// Runs `update` on the live entry of `key`, under its lock. That counts as a use.
    #[inline]
    fn update<T>(&mut self, key: &[u8], now: u32, update: impl FnOnce(&LineGuard, &Entry) -> T) -> Option<T> {
        self.prepare_to_wait();
        let hash = self.hash(key);
        let guard = self.lock_key(hash);
        let entry = self.table.segment.entry(guard.find(hash, key)?.block);
        self.table.segment.is_live(entry, now).then(|| {
            entry.usage().note_use(self.table.tick());
            update(&guard, entry)
        })
    }

    /// A failed store leaves the key's old value in place.
    pub fn store(&mut self, key: &[u8], value: Value, ttl: i64, mode: Mode, now: u32) -> Result<(), StoreError> {
        let order = Order { hash: self.hash(key), key, value, ttl, mode, now };
        // A new key writes both halves of its line, which can arrive while its entry is being built.
        self.table.index.prefetch_line(order.hash);
        self.prepare_to_wait();
        self.room().upkeep(now);
        // Where keys are mostly new, it builds the entry before it looks at the line.
        let is_stored = self.new_keys > 1 && self.store_in_free_memory(&order)?;
        if !is_stored {
            if mode == Mode::Add && self.update(key, now, |_, _| ()).is_some() {
                return Err(StoreError::Exists);
            }
            if mode == Mode::Add || value.form.has_body() || !self.overwrite_scalar(&order) {
                self.store_anew(&order)?;
            }
        }
        self.table.slot.count(Count::Inserts);
        Ok(())
    }

    /// `false`, with nothing done, if it would have to evict.
    #[inline(never)]
    fn store_in_free_memory(&mut self, order: &Order) -> Result<bool, StoreError> {
        let Some(draft) = self.room().draft_if_free(order.hash, order.key, order.value) else { return Ok(false) };
        self.link(draft, order).map(|()| true)
    }

    #[inline(never)]
    fn store_anew(&mut self, order: &Order) -> Result<(), StoreError> {
        let draft = self.room().draft(order.hash, order.key, order.value, order.now);
        self.link(draft.inspect_err(|_| self.table.slot.count(Count::Refused))?, order)
    }

    /// Stores in place where one word is all that a reader could tell has changed.
    fn overwrite_scalar(&mut self, &Order { hash, key, value, ttl, now, .. }: &Order) -> bool {
        let guard = self.lock_key(hash);
        let Some(Link { block, .. }) = guard.find(hash, key) else { return false };
        let entry = self.table.segment.entry(block);
        let fits = entry.form() == value.form && entry.expires.load(Relaxed) == expiry(now, ttl);
        if fits {
            entry.word.store(value.word, Release);
            fault::point();
            self.table.pins.unpin(block);
            begin_life(entry, ttl, now);
            entry.usage().note_store(self.table.tick());
        }
        fits
    }

    fn link(&mut self, draft: Draft, &Order { hash, key, ttl, mode, now, .. }: &Order) -> Result<(), StoreError> {
        self.table.index.prefetch_chain(hash);
        let garbage = self.table.reclaimer().garbage_cell().expect("a writer is patient");
        let (entry, cell) = (self.table.segment.entry(draft.block), &self.table.slot.held[draft.cell]);
        begin_life(entry, ttl, now);
        let (prefixes, new_keys) = ((self.new_keys > 0).then(|| Summary::of(key)), std::mem::take(&mut self.new_keys));
        let guard = self.lock_key(hash);
        let (mut result, mut crowded) = (Ok(()), false);
        match guard.search(hash, key) {
            _ if self.table.index.hot.may_follow(key) && !self.enrol(entry, hash, key, now) => {
                result = Err(StoreError::MayBeStale);
            }
            Ok(old) if mode == Mode::Add && self.table.segment.is_live(self.table.segment.entry(old.block), now) => {
                self.table.segment.entry(old.block).usage().note_use(self.table.tick());
                result = Err(StoreError::Exists);
            }
            Ok(old) => {
                let replaced = self.table.segment.entry(old.block);
                self.room().succeed(replaced, entry, draft.bytes);
                guard.replace(old, cell, draft.block, garbage);
            }
            Err(vacancy) => {
                self.room().admit(guard.line, entry, draft.bytes);
                guard.insert(vacancy, cell, draft.block, prefixes.unwrap_or_else(|| Summary::of(key)));
                self.new_keys = new_keys.saturating_add(1);
                crowded = self.table.index.is_crowded(guard.line.entries.load(Relaxed));
            }
        }
        drop(guard);
        self.table.close_sparing(draft);
        if crowded {
            self.room().grow_index(now);
        }
        result
    }

    /// Whether the key had an entry, expired or not.
    pub fn delete(&mut self, key: &[u8]) -> bool {
        self.prepare_to_wait();
        let hash = self.hash(key);
        let existed = self.table.unlink_where(|table| table.lock_hash(hash), |guard| guard.find(hash, key));
        // A lock that is released is soon taken again.
        self.table.reclaimer().dispose_sparing();
        existed
    }

    /// Adds `step` to an integer, wrapping. A missing key is created as if it had been 0.
    #[inline(always)]
    pub fn increment(&mut self, key: &[u8], step: i64, ttl: i64, now: u32) -> Result<Option<i64>, StoreError> {
        self.increment_existing(key, step, now).map_or_else(|| self.begin_count(key, step, ttl, now), Ok)
    }

    #[cold]
    fn begin_count(&mut self, key: &[u8], step: i64, ttl: i64, now: u32) -> Result<Option<i64>, StoreError> {
        loop {
            match self.store(key, Value::scalar(Form::Int, step as u64), ttl, Mode::Add, now) {
                Err(StoreError::Exists) => {}
                stored => return stored.map(|()| (ttl >= 0).then_some(step)),
            }
            if let Some(sum) = self.increment_existing(key, step, now) {
                return Ok(sum);
            }
        }
    }

    /// `None` if the key is missing, and `Some(None)` if it is not an integer.
    #[inline(always)]
    pub fn increment_existing(&mut self, key: &[u8], step: i64, now: u32) -> Option<Option<i64>> {
        self.change(key, now, |word| Some((word.fetch_add(step as u64, AcqRel) as i64).wrapping_add(step)))
    }

    pub fn compare_and_swap(&mut self, key: &[u8], old: i64, new: i64, now: u32) -> bool {
        let swap = |word: &AtomicU64| word.compare_exchange(old as u64, new as u64, AcqRel, Acquire).ok();
        self.change(key, now, swap).flatten().is_some()
    }

    /// Runs `change` on the word of a live integer. Finding the key counts as a use.
    #[inline(always)]
    fn change<T>(&mut self, key: &[u8], now: u32, change: impl Fn(&AtomicU64) -> Option<T>) -> Option<Option<T>> {
        match self.recall(key).filter(|hit| !hit.entry.is_expired(now)) {
            Some(hit) => Some(hit.change(now, change)),
            None => self.change_anew(key, now, change),
        }
    }

    #[inline(never)]
    fn change_anew<T>(&mut self, key: &[u8], now: u32, change: impl Fn(&AtomicU64) -> Option<T>) -> Option<Option<T>> {
        let mut hit = self.peek(key, now)?;
        // It may be in the middle of a move, which would lose the change. See `Table::freeze`.
        if hit.entry.is(RETIRED) {
            hit.finish();
            return self.update(key, now, |_, entry| change_int(entry, now, change));
        }
        hit.remember(key);
        Some(hit.change(now, change))
    }

    /// Restarts a live entry's TTL from now.
    pub fn touch(&mut self, key: &[u8], ttl: i64, now: u32) -> bool {
        let renew = |guard: &LineGuard, entry: &Entry| {
            guard.expect_expiry(expiry(now, ttl));
            let expires = entry.term().unwrap_or(expiry(now, ttl));
            set_times(entry, expires, ttl, now);
        };
        self.update(key, now, renew).is_some()
    }

    /// Removes every entry of the namespace. The counters belong to all namespaces, and restart if there is only one.
    pub fn clear(&mut self, now: u32) {
        self.prepare_to_wait();
        let (segment, namespace, mut number) = (self.table.segment, self.namespace, 0);
        let next = |guard: &LineGuard<'c>| {
            guard.links().find(|&link| segment.namespace_of(segment.entry(link.block), guard.key(link)) == namespace)
        };
        // A split meanwhile moves entries only to a line that is still ahead.
        while number < self.table.index.lines() {
            while self.table.index.line(number).entries.load(Relaxed) > 0
                && self.table.remove_where(|table| table.lock_line(number), next)
            {}
            self.table.index.line(number).ghosts().clear();
            number += 1;
        }
        if !segment.tables().namespaces.are_in_use() {
            restart_counters(segment, now);
        }
    }

    /// APCu's slam guard: whether another `process` stored this key in this second, as the last key stored.
    pub fn is_slam(&self, key: &[u8], process: u32, now: u32) -> bool {
        const PROCESS: u64 = (1 << 22) - 1;
        let word = u64::from(self.hash(key)) << 32 | u64::from(now << 22) | u64::from(process) & PROCESS;
        let last = &self.table.segment.header().last_store;
        let slams = |last: u64| last != word && last & !PROCESS == word & !PROCESS;
        last.fetch_update(Relaxed, Relaxed, |last| (!slams(last)).then_some(word)).is_err()
    }
}

impl Hit<'_, '_> {
    #[inline(always)]
    fn change<T>(self, now: u32, change: impl Fn(&AtomicU64) -> Option<T>) -> Option<T> {
        self.entry.usage().note_use(self.worker.table.tick());
        let changed = change_int(self.entry, now, change);
        self.finish();
        changed
    }
}

#[inline(always)]
fn change_int<T>(entry: &Entry, now: u32, change: impl Fn(&AtomicU64) -> Option<T>) -> Option<T> {
    let changed = entry.has_form(Form::Int).then(|| change(&entry.word)).flatten();
    fault::point();
    if changed.is_some() && entry.modified.load(Relaxed) != now {
        entry.modified.store(now, Relaxed);
    }
    changed
}

#[inline]
fn set_times(entry: &Entry, expires: u32, ttl: i64, now: u32) {
    entry.expires.store(expires, Relaxed);
    entry.created.store(now, Relaxed);
    entry.ttl.store(ttl, Relaxed);
}

#[inline]
fn begin_life(entry: &Entry, ttl: i64, now: u32) {
    set_times(entry, expiry(now, ttl), ttl, now);
    entry.modified.store(now, Relaxed);
    entry.accessed.store(now, Relaxed);
    entry.hits.store(0, Relaxed);
}
