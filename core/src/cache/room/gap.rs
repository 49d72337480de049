//! Making one large free block where evictions leave only scattered holes.
//!
//! The gap starts as the block of one entry and takes in each block above it, so nobody else can use the part that is
//! clear already. What lies in the way is moved, or evicted if it is cold anyway. The gap is garbage in a `held` cell
//! all along, so whoever finds its worker dead frees it.

use super::state::{Room, Sighting};
use crate::cache::index::PAGE_UNITS;
use crate::cache::loans::{Pinned, is_pinned};
use crate::cache::memory::{Block, Class, KEPT, RETIRED, Segment, Transaction, UNIT, Value};
use crate::cache::policy::{Rank, Tier};
use crate::cache::table::{Shape, Table};
use std::sync::atomic::Ordering::*;

/// What clearing a stretch may evict beyond its own length.
pub const SLACK_BYTES: usize = 4096;
/// The most that is moved for a gap beyond a few times its length.
const OBSTACLE_BYTES: usize = 256 << 10;

/// How much may be in the way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cost {
    /// A few times the gap's own size, of which nothing in its grace is evicted. The caller can do without the gap.
    Low,
    /// The least that a long search finds, short of an entry that is out of all proportion.
    High,
}

impl Cost {
    /// What may be evicted if it cannot be moved.
    fn bar(self) -> Rank {
        Rank { tier: if self == Self::Low { Tier::Cold } else { Tier::Unread }, coldness: 0.0 }
    }

    /// How many blocks may be looked at.
    fn effort(self) -> usize {
        if self == Self::Low { 1 << 11 } else { 1 << 16 }
    }
}

#[derive(Clone, Copy)]
struct Stretch {
    first: Sighting,
    /// The bytes of the entries that are in the way, and of the largest.
    cost: usize,
    largest: usize,
}

/// The entry that a block is, or is a piece of. `None` for a block that cannot be moved.
fn occupant(segment: &Segment, heap: &Transaction, block: Block) -> Option<Sighting> {
    let block = match heap.class(block) {
        Class::Entry | Class::Image | Class::KeptEntry => block,
        Class::Piece | Class::KeptPiece => Block::load(&segment.piece(block).entry)?,
        Class::Free | Class::Index => return None,
    };
    let entry = segment.entry(block);
    (!entry.is(RETIRED)).then(|| Sighting { block, hash: entry.hash.load(Relaxed) })
}

impl Room<'_, '_> {
    /// Adds a line to the index, unless that would mean waiting.
    pub fn grow_index(&mut self, now: u32) {
        self.impatiently(|room| {
            room.habits.calm_down();
            let split = |table: &Table| table.index.try_split(&table.locker);
            let last_locked = room.table.index.line(room.table.slot.line.load(Relaxed));
            let is_overfull = room.table.index.is_crowded(last_locked.entries.load(Relaxed).saturating_sub(4));
            if split(room.table) == Some(false) && is_overfull && room.open_gap(PAGE_UNITS, Cost::Low, now) {
                split(room.table);
            }
        });
    }

    /// Frees one block of at least `units`, and evicts little more than that for it.
    pub(super) fn open_gap(&mut self, units: u32, limit: Cost, now: u32) -> bool {
        self.open_gap_within(units, limit, &mut (units as usize * UNIT + SLACK_BYTES), now)
    }

    /// As [`Self::open_gap`]. What it evicts is taken from `budget`, and it gives up when that is spent.
    pub(super) fn open_gap_within(&mut self, units: u32, limit: Cost, budget: &mut usize, now: u32) -> bool {
        let Some(Stretch { first, largest, .. }) = self.cheapest_stretch(units, limit) else { return false };
        // What the first large entry leaves behind is room for the next.
        *budget += if limit == Cost::High { largest } else { 0 };
        let cell = self.displace(first, limit, budget, now).and_then(|()| self.table.reclaimer().salvage(first.block));
        let is_open = cell.is_some_and(|cell| {
            self.table.drafts |= 1 << cell;
            let widened = self.widen(first.block, units, largest, limit, budget, now);
            self.table.drafts &= !(1 << cell);
            widened.is_some()
        });
        self.table.reclaimer().dispose_garbage();
        is_open
    }

    fn cheapest_stretch(&mut self, units: u32, limit: Cost) -> Option<Stretch> {
        let (index, lines, mut left) = (self.table.index, self.table.index.lines(), limit.effort());
        let bytes = units as usize * UNIT;
        let mut most = 3 * bytes + if limit == Cost::Low { SLACK_BYTES } else { OBSTACLE_BYTES };
        let (mut cheapest, mut starts, mut occupants) = (None::<Stretch>, Vec::new(), Vec::new());
        for _ in 0..lines {
            let number = self.advance_hand(lines);
            let view = index.view(number, lines);
            index.glimpse(number, lines, |block, _| starts.push(block));
            for start in starts.drain(..).filter(|_| index.holds(view)) {
                let (mut cost, mut largest) = (0, 0);
                occupants.clear();
                let is_clearable = self.table.locker.transact(self.segment.arena_of(start), |heap| {
                    // It was linked, and nothing has left its line since, so it is still the start of a block.
                    index.holds(view).then_some(())?;
                    let mut covered = 0;
                    for block in heap.blocks_from(start) {
                        if heap.class(block) != Class::Free {
                            let occupant = occupant(self.segment, heap, block)?;
                            if occupants.last() != Some(&occupant) {
                                occupants.push(occupant);
                                let size = self.segment.entry(occupant.block).footprint();
                                (cost, largest) = (cost + size, size.max(largest));
                                (cost <= most).then_some(())?;
                            }
                        }
                        covered += heap.units(block);
                        if covered >= units {
                            return Some(());
                        }
                    }
                    None
                });
                // A long stretch gets a few tries all the same.
                left = left.saturating_sub((occupants.len() + 8).min(limit.effort() / 16));
                if is_clearable.flatten().is_some() && occupants.iter().all(|occupant| self.is_unused(occupant.block)) {
                    (cheapest, most) = (Some(Stretch { first: occupants[0], cost, largest }), cost - 1);
                }
                // The longer the search, the less it asks.
                let is_cheap = |cost| cost <= bytes * 3 / 2 + 512 + (limit.effort() - left) * 16;
                if left == 0 || cheapest.is_some_and(|stretch| is_cheap(stretch.cost)) {
                    return cheapest;
                }
            }
        }
        cheapest
    }

    fn is_unused(&mut self, block: Block) -> bool {
        self.table.pins.unpin(block);
        !is_pinned(self.segment, block)
    }

    /// Grows the gap to `units`. It gives up at an entry of over `largest` bytes, which was not there at the planning.
    fn widen(
        &mut self,
        gap: Block,
        units: u32,
        largest: usize,
        limit: Cost,
        budget: &mut usize,
        now: u32,
    ) -> Option<()> {
        let (segment, slot, arena) = (self.segment, self.table.slot, self.segment.arena_of(gap));
        let mut last = None;
        while segment.entry(gap).block.units() < units {
            let obstacle = self.table.locker.transact(arena, |heap| {
                let above = heap.above(gap)?;
                if heap.class(above) == Class::Free {
                    heap.absorb(gap);
                    return Some(None);
                }
                occupant(segment, heap, above).map(|occupant| Some((above, occupant)))
            })??;
            let Some((above, occupant)) = obstacle else { continue };
            if last.replace(obstacle) == Some(obstacle)
                || segment.entry(occupant.block).footprint() > largest.max(SLACK_BYTES)
            {
                return None;
            }
            if self.displace(occupant, limit, budget, now).is_some()
                && occupant.block == above
                && let Some(cell) = self.table.reclaimer().salvage(above)
            {
                self.table.locker.transact(arena, |heap| {
                    // Making room for the entry may have freed its block, and another may have been put there.
                    if heap.above(gap) == Some(above) {
                        heap.set(&slot.held[cell], 0);
                        heap.absorb(gap);
                    }
                })?;
            }
            self.table.reclaimer().dispose_garbage();
        }
        Some(())
    }

    /// Moves or evicts an entry, and leaves its old block in a `held` cell. Evicting others for it spends `budget`.
    fn displace(&mut self, occupant: Sighting, limit: Cost, budget: &mut usize, now: u32) -> Option<()> {
        let (judge, bar) = (self.judge(), self.habits.victims.bar());
        let evict = |room: &mut Self, bar, budget: &mut usize| {
            (*budget > 0 || limit == Cost::High).then_some(())?;
            room.unlink(occupant, &judge, bar, now).map(|bytes| *budget = budget.saturating_sub(bytes))
        };
        if !self.has_free(0) && bar.tier >= Tier::Cold && evict(self, bar, budget).is_some() {
            return Some(());
        }
        self.relocate(occupant, budget, now).or_else(|| evict(self, limit.bar(), budget))
    }

    /// Puts an entry somewhere else, an image in its compact form.
    fn relocate(&mut self, Sighting { block, hash }: Sighting, budget: &mut usize, now: u32) -> Option<()> {
        self.table.pin_linked(hash, block)?;
        let (entry, mut body) = (self.segment.entry(block), Vec::new());
        // SAFETY: it has just been pinned, and is copied before anything else is done.
        let pinned = unsafe { Pinned::new(self.segment, block, entry) };
        let (key, form) = (pinned.key().to_vec(), pinned.export(&mut body));
        let value = if form.has_body() { Value::bytes(form, &body, &[]) } else { Value::scalar(form, 0) };
        let shape = Shape { hash, key: &key, form, word: value.word, kept: entry.is(KEPT) };
        let swapped = self.draft_within(shape, value, budget, now).and_then(|draft| {
            let swapped = self.table.swap(block, draft);
            match swapped {
                Some(()) => self.table.drafts &= !(1 << draft.cell),
                None => self.table.close(draft),
            }
            swapped
        });
        self.table.pins.unpin(block);
        swapped
    }
}
