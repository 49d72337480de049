//! Evicting. A hand sweeps the index for the policy's sample, so a hit moves nothing and a crash has nothing to repair.

use super::state::Room;
use crate::cache::index::{CHAINS, CROWDED, Line, PAGE_UNITS, line_of};
use crate::cache::loans::can_be_spare;
use crate::cache::memory::{Block, Class, Count, Entry, KEPT, NEVER};
use crate::cache::policy::{SAMPLE, ticks_for};
use crate::cache::table::Table;
use std::sync::atomic::Ordering::*;

#[derive(Clone, Copy)]
struct Victim {
    block: Block,
    hash: u32,
    cause: Count,
}

impl<'c> Room<'_, 'c> {
    /// Gives the entry of a new key its standing, and advances the clock by its size.
    pub fn admit(&self, line: &Line, entry: &Entry, bytes: usize) {
        let (ticks, rest) = ticks_for(self.table.slot.unticked.load(Relaxed) as usize + bytes, self.segment.capacity());
        if ticks > 0 {
            self.table.index.hot.tick.fetch_add(ticks, Relaxed);
        }
        self.table.slot.unticked.store(rest as u64, Relaxed);
        let tick = self.table.tick();
        entry.usage().begin(line.ghosts().has(entry.hash.load(Relaxed), tick), tick);
    }

    /// Adds a line to the index, unless that would mean waiting.
    pub fn grow_index(&mut self) {
        self.impatiently(|room| {
            let split = |table: &Table| table.index.try_split(&table.locker);
            let is_stuck = split(room.table) == Some(false) && room.line_is_overfull();
            if is_stuck && room.segment.bytes(Class::Free) < room.segment.capacity() / 8 && room.clear_run(PAGE_UNITS) {
                split(room.table);
            }
        });
    }

    /// Whether the line last locked is so long that growth is worth evicting for.
    fn line_is_overfull(&self) -> bool {
        self.table.index.line(self.table.slot.line.load(Relaxed)).entries.load(Relaxed) > CROWDED + CROWDED / 2
    }

    /// Removes something, expired entries first. `false` means that nothing more can be removed.
    pub fn make_room(&mut self, now: u32) -> bool {
        if self.expire_some(now) {
            return true;
        }
        match self.choose_victim(now) {
            // If somebody else got there first, there may be room now. An impatient worker stops instead.
            Some(victim) => self.evict(victim) || self.table.locker.patient,
            None => self.table.locker.recover_all() | self.table.reclaimer().drain_limbo() || self.await_others(),
        }
    }

    /// Gives other writers time to link their drafts, if those are all that there is to evict.
    fn await_others(&mut self) -> bool {
        let others = || self.segment.slots().iter().filter(|&slot| !std::ptr::eq(slot, self.table.slot));
        let held = || others().flat_map(|slot| &slot.held).filter_map(Block::load);
        let busy = || held().any(|block| !can_be_spare(self.segment.entry(block)));
        // Two writers that hold half of the cache each would wait for each other. The one without a draft waits.
        self.table.locker.patient
            && self.table.drafts == 0
            && busy()
            && (0..100).any(|_| {
                std::thread::sleep(std::time::Duration::from_micros(100));
                !busy()
            })
    }

    fn evict(&mut self, Victim { block, hash, cause }: Victim) -> bool {
        let (segment, tick) = (self.segment, self.table.tick());
        let evicted = self.table.remove_where(
            |table| table.lock_hash(hash),
            |guard| {
                let link = guard.find_block(hash, block).filter(|_| !segment.entry(block).is(KEPT))?;
                guard.line.ghosts().add(hash, tick);
                Some(link)
            },
        );
        if evicted {
            self.table.slot.count(cause);
        }
        evicted
    }

    /// Reads entries without pinning them. Whatever it chooses is checked again under the lock.
    fn choose_victim(&self, now: u32) -> Option<Victim> {
        if self.segment.bytes(Class::Entry) + self.segment.bytes(Class::Image) == 0 {
            return None;
        }
        let (tick, idle_limit) = (self.table.tick(), self.segment.config.idle_seconds);
        let (mut coldest, mut passed) = (None::<(f32, Victim)>, 0);
        for (block, entry) in self.sweep() {
            let mut victim = Victim { block, hash: entry.hash.load(Relaxed), cause: Count::Evicted };
            if entry.is(KEPT) {
                passed += usize::from(coldest.is_some());
                continue;
            } else if entry.is_expired(now) {
                return Some(Victim { cause: Count::Expired, ..victim });
            }
            let lapsed = entry.usage().has_lapsed(tick);
            let mut coldness = if lapsed { f32::MAX } else { entry.usage().coldness(entry.footprint(), tick) };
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
        let lines = self.table.index.lines();
        let chains = lines * CHAINS as u32;
        let start = self.table.slot.hand.load(Relaxed) % chains;
        (start..chains).chain(0..start).flat_map(move |position| {
            self.table.slot.hand.store(position, Relaxed);
            let view = self.table.index.view(position / CHAINS as u32, lines);
            if position.is_multiple_of(CHAINS as u32) && position + (CHAINS as u32) < chains {
                self.table.index.prefetch_heads(self.table.index.line(position / CHAINS as u32 + 1));
            }
            let head = Block::load(&view.line.heads[position as usize % CHAINS]);
            std::iter::successors(head, move |&block| {
                self.segment.entry(block).successor().filter(|_| self.table.index.holds(view))
            })
            .map(|block| (block, self.segment.entry(block)))
        })
    }

    /// Evicts a victim and the entries just above it, to free one block of `units`.
    ///
    /// It leaves alone a stretch with an entry that is in use now, or with anything that cannot be evicted.
    pub fn clear_run(&mut self, units: u32) -> bool {
        (0..4).any(|_| {
            let run = self.choose_victim(0).and_then(|victim| self.plan_run(victim, units));
            // Or a victim that is left alone would be chosen again.
            self.table.slot.hand.store(self.table.slot.hand.load(Relaxed).wrapping_add(1), Relaxed);
            run.is_some_and(|victims| victims.into_iter().filter(|&victim| self.evict(victim)).count() > 0)
        })
    }

    fn plan_run(&self, first: Victim, units: u32) -> Option<Vec<Victim>> {
        let (segment, tick) = (self.segment, self.table.tick());
        let lines = self.table.index.lines();
        let view = self.table.index.view(line_of(first.hash, lines), lines);
        self.table.lock_hash(first.hash)?.find_block(first.hash, first.block)?;
        self.table.locker.transact(segment.arena_of(first.block), |heap| {
            // It was linked, and nothing has left its line since, so it is still the start of a block.
            self.table.index.holds(view).then_some(())?;
            let (mut victims, mut covered) = (Vec::new(), 0);
            for block in heap.blocks_from(first.block) {
                let owner = match heap.class(block) {
                    Class::Free => None,
                    Class::Entry | Class::Image => Some(block),
                    Class::Piece => Block::load(&segment.piece(block).entry),
                    Class::Index | Class::KeptEntry | Class::KeptPiece => return None,
                };
                if let Some(owner) = owner {
                    let entry = segment.entry(owner);
                    let in_use = entry.usage().is_in_use(tick);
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
