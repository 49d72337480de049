//! Choosing what to evict: S3-FIFO's rules, applied by a hand that sweeps the index instead of by queues.
//!
//! Without queues, a hit moves nothing and a crash has nothing to repair.
//! - A new key is on probation. If it is not used while a share of the cache is written, the hand takes it on sight.
//!   A scan therefore evicts only itself.
//! - When the hand finds no such entry nearby, it takes the coldest that it passed: long idle, rarely used and large.
//! - An evicted key leaves a ghost. If it is stored again soon, it skips probation.

use super::entry::{Entry, KEPT, NEVER};
use super::heap::{Block, Class};
use super::index::{CHAINS, Line, line_of};
use super::slot::Count;
use super::worker::Worker;
use std::sync::atomic::Ordering::*;

/// Ticks that pass while new keys fill the cache once.
const TICKS_PER_FILL: usize = 512;
const PROBATION_TICKS: u16 = 20;
const GHOST_TICKS: u16 = 1024;
const MAX_USES: u8 = 15;
/// Entries that the hand passes before it settles for the coldest.
const SAMPLE: usize = 48;

impl Entry {
    #[inline]
    pub(super) fn note_read(&self, now: u32, tick: u16) {
        if self.accessed.load(Relaxed) < now {
            self.accessed.store(now, Relaxed);
        }
        self.note_use(tick);
    }

    #[inline]
    pub(super) fn note_use(&self, tick: u16) {
        let uses = self.uses.load(Relaxed);
        if uses < 2 || self.touched.load(Relaxed) != tick {
            self.uses.store((uses + 1).min(MAX_USES), Relaxed);
            self.touched.store(tick, Relaxed);
        }
    }

    pub(super) fn inherit_use(&self, old: &Entry) {
        self.uses.store(old.uses.load(Relaxed), Relaxed);
        self.touched.store(old.touched.load(Relaxed), Relaxed);
    }

    pub(super) fn idle_ticks(&self, tick: u16) -> u16 {
        // A reader may have stamped it with a tick just ahead of the caller's.
        Some(tick.wrapping_sub(self.touched.load(Relaxed))).filter(|&idle| idle < u16::MAX - 64).unwrap_or(0)
    }

    /// The bytes that evicting it would free.
    fn footprint(&self) -> usize {
        let body = if self.form().has_body() { self.word.load(Relaxed) as usize } else { 0 };
        self.block.bytes().max(body)
    }

    fn coldness(&self, tick: u16) -> f32 {
        let uses = f32::from(self.uses.load(Relaxed));
        (f32::from(self.idle_ticks(tick)) + 0.5) * (self.footprint() as f32).sqrt() / (uses + 0.25)
    }
}

fn ghost_of(hash: u32) -> u32 {
    hash.wrapping_mul(0x9e37_79b1) & 0xffff_0000 | 0x1_0000
}

#[derive(Clone, Copy)]
struct Victim {
    block: Block,
    hash: u32,
    cause: Count,
}

impl<'c> Worker<'c> {
    #[inline]
    pub(super) fn tick(&self) -> u16 {
        self.hot.tick.load(Relaxed) as u16
    }

    /// Gives the entry of a new key its standing, and advances the clock by its size.
    pub(super) fn admit(&self, line: &Line, entry: &Entry, bytes: usize) {
        let per_tick = self.cache.capacity() / TICKS_PER_FILL;
        let mut unticked = self.slot.unticked.load(Relaxed) as usize + bytes;
        if unticked >= per_tick {
            self.hot.tick.fetch_add((unticked / per_tick) as u32, Relaxed);
            unticked %= per_tick;
        }
        self.slot.unticked.store(unticked as u64, Relaxed);

        let (tick, ghost) = (self.tick(), ghost_of(entry.hash.load(Relaxed)));
        let returns = line
            .ghosts
            .iter()
            .map(|word| word.load(Relaxed))
            .any(|word| word & 0xffff_0000 == ghost && tick.wrapping_sub(word as u16) < GHOST_TICKS);
        entry.uses.store(returns.into(), Relaxed);
        entry.touched.store(tick, Relaxed);
    }

    /// Removes something, expired entries first. `false` means that nothing more can be removed.
    pub(super) fn make_room(&mut self, now: u32) -> bool {
        if self.expire_some(now) {
            return true;
        }
        match self.choose_victim(now) {
            // If somebody else got there first, there may be room now. An impatient worker stops instead.
            Some(victim) => self.evict(victim) || self.patient,
            None => self.recover_all() | self.drain_limbo() || self.await_others(),
        }
    }

    /// Gives other writers time to link their drafts, if those are all that there is to evict.
    fn await_others(&mut self) -> bool {
        let others = || self.cache.slots().iter().filter(|&slot| !std::ptr::eq(slot, self.slot));
        let held = || others().flat_map(|slot| &slot.held).filter_map(Block::load);
        let busy = || held().any(|block| !self.cache.entry(block).can_be_spare());
        // Two writers that hold half of the cache each would wait for each other. The one without a draft waits.
        self.patient
            && self.drafts == 0
            && busy()
            && (0..100).any(|_| {
                std::thread::sleep(std::time::Duration::from_micros(100));
                !busy()
            })
    }

    fn evict(&mut self, Victim { block, hash, cause }: Victim) -> bool {
        let (cache, tick) = (self.cache, self.tick());
        let evicted = self.remove_where(
            |worker| worker.lock_hash(hash),
            |guard| {
                let link = guard.find_block(hash, block).filter(|_| !cache.entry(block).is(KEPT))?;
                let age = |word: u32| if word == 0 { u16::MAX } else { tick.wrapping_sub(word as u16) };
                let oldest = guard.line.ghosts.iter().max_by_key(|ghost| age(ghost.load(Relaxed)))?;
                oldest.store(ghost_of(hash) | u32::from(tick), Relaxed);
                Some(link)
            },
        );
        if evicted {
            self.slot.count(cause);
        }
        evicted
    }

    /// Reads entries without pinning them. Whatever it chooses is checked again under the lock.
    fn choose_victim(&self, now: u32) -> Option<Victim> {
        if self.cache.bytes(Class::Entry) + self.cache.bytes(Class::Image) == 0 {
            return None;
        }
        let (tick, idle_limit) = (self.tick(), self.cache.config.idle_seconds);
        let (mut coldest, mut passed) = (None::<(f32, Victim)>, 0);
        for (block, entry) in self.sweep() {
            let mut victim = Victim { block, hash: entry.hash.load(Relaxed), cause: Count::Evicted };
            if entry.is(KEPT) {
                passed += usize::from(coldest.is_some());
                continue;
            } else if entry.is_expired(now) {
                return Some(Victim { cause: Count::Expired, ..victim });
            }
            let lapsed = entry.uses.load(Relaxed) == 0 && entry.idle_ticks(tick) >= PROBATION_TICKS;
            let mut coldness = if lapsed { f32::MAX } else { entry.coldness(tick) };
            if idle_limit > 0
                && entry.expires.load(Relaxed) == NEVER
                && now.saturating_sub(entry.accessed.load(Relaxed)) > idle_limit
            {
                (coldness, victim.cause) = (f32::INFINITY, Count::Idled);
            }
            if coldest.is_none_or(|(most, _)| coldness > most) {
                coldest = Some((coldness, victim));
            }
            passed += 1;
            // With an idle limit, the rest of the sample may hold an entry that is past it.
            if passed >= SAMPLE || coldness == f32::INFINITY || (lapsed && idle_limit == 0) {
                break;
            }
        }
        coldest.map(|(_, victim)| victim)
    }

    /// The entries from the hand on, once round the index. The hand stays on the chain of the last one taken.
    fn sweep(&self) -> impl Iterator<Item = (Block, &'c Entry)> {
        let lines = self.hot.lines.load(Acquire);
        let chains = lines * CHAINS as u32;
        let start = self.slot.hand.load(Relaxed) % chains;
        (start..chains).chain(0..start).flat_map(move |position| {
            self.slot.hand.store(position, Relaxed);
            let view = self.view(position / CHAINS as u32, lines);
            if position.is_multiple_of(CHAINS as u32) && position + (CHAINS as u32) < chains {
                self.cache.prefetch_heads(self.line(position / CHAINS as u32 + 1));
            }
            let head = Block::load(&view.line.heads[position as usize % CHAINS]);
            std::iter::successors(head, move |&block| self.cache.entry(block).successor().filter(|_| self.holds(view)))
                .map(|block| (block, self.cache.entry(block)))
        })
    }

    /// Evicts a victim and the entries just above it, to free one block of `units`.
    ///
    /// It leaves alone a stretch with an entry that is in use now, or with anything that cannot be evicted.
    pub(super) fn clear_run(&mut self, units: u32) -> bool {
        (0..4).any(|_| {
            let run = self.choose_victim(0).and_then(|victim| self.plan_run(victim, units));
            // Or a victim that is left alone would be chosen again.
            self.slot.hand.store(self.slot.hand.load(Relaxed).wrapping_add(1), Relaxed);
            run.is_some_and(|victims| victims.into_iter().filter(|&victim| self.evict(victim)).count() > 0)
        })
    }

    fn plan_run(&self, first: Victim, units: u32) -> Option<Vec<Victim>> {
        let (cache, tick) = (self.cache, self.tick());
        let lines = self.hot.lines.load(Acquire);
        let view = self.view(line_of(first.hash, lines), lines);
        self.lock_hash(first.hash)?.find_block(first.hash, first.block)?;
        self.transact(cache.arena_of(first.block), |heap| {
            // It was linked, and nothing has left its line since, so it is still the start of a block.
            self.holds(view).then_some(())?;
            let (mut victims, mut covered) = (Vec::new(), 0);
            for block in heap.blocks_from(first.block) {
                let owner = match heap.class(block) {
                    Class::Free => None,
                    Class::Entry | Class::Image => Some(block),
                    Class::Piece => Block::load(&cache.piece(block).entry),
                    Class::Index | Class::KeptEntry | Class::KeptPiece => return None,
                };
                if let Some(owner) = owner {
                    let entry = cache.entry(owner);
                    let in_use = entry.uses.load(Relaxed) > 1 && entry.idle_ticks(tick) < PROBATION_TICKS;
                    if in_use || entry.is(KEPT) || entry.footprint() > 4096.max(units as usize * 16) {
                        return None;
                    }
                    victims.push(Victim { block: owner, hash: entry.hash.load(Relaxed), cause: Count::Evicted });
                }
                covered += heap.units(block);
                if covered >= units {
                    return Some(victims);
                }
            }
            None
        })?
    }
}
