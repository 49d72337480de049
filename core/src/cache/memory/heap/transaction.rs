//! Allocating and freeing in an arena whose lock the caller holds. Every write goes through the journal.

use super::arena::Arena;
use super::bins::{bin_of, position};
use super::block::{Block, Class, FreeBlock};
use crate::os::region::Region;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A remainder smaller than this stays with the block.
const MIN_FREE_UNITS: u32 = 2;

pub struct Transaction<'c> {
    pub(super) region: &'c Region,
    pub(super) arena: &'c Arena,
}

impl<'c> Transaction<'c> {
    #[inline]
    pub fn new(region: &'c Region, arena: &'c Arena) -> Self {
        Self { region, arena }
    }

    /// Makes the arena one free block.
    pub fn format(&self, first: Block, units: u32) {
        self.arena.first.store(first.raw(), Relaxed);
        self.arena.end.store(first.raw() + units, Relaxed);
        self.arena.units[Class::Free as usize].store(units, Relaxed);
        self.add_free(first, units);
        self.arena.commit();
    }

    /// Writes any word of the segment, to be undone with the rest.
    #[inline]
    pub fn set(&self, word: &AtomicU32, value: u32) {
        self.arena.journal.set(self.region, word, value);
    }

    #[inline]
    pub(super) fn add(&self, word: &AtomicU32, amount: i32) {
        self.set(word, word.load(Relaxed).wrapping_add_signed(amount));
    }

    /// A block of at least `units`, from the start of the smallest free block known to fit.
    pub fn allocate(&self, units: u32, class: Class) -> Option<Block> {
        let bin = bin_of(units);
        let fitting = self.head(bin).filter(|&block| self.units(block) >= units);
        let block = fitting.or_else(|| self.head(self.arena.bins.first_from(bin + 1)?))?;
        Some(self.carve(block, units, class))
    }

    /// As much of `wanted` as the largest free block gives, if that is at least `least`.
    pub fn allocate_part(&self, least: u32, wanted: u32, class: Class) -> Option<Block> {
        self.allocate(wanted, class).or_else(|| {
            let block = self.largest(least)?;
            Some(self.carve(block, self.units(block).min(wanted), class))
        })
    }

    /// A block from the end of the largest free block, so that those which are never freed end up side by side.
    pub fn allocate_high(&self, units: u32, class: Class) -> Option<Block> {
        let free = self.largest(units)?;
        let rest = self.units(free) - units;
        if rest < MIN_FREE_UNITS {
            return Some(self.carve(free, units, class));
        }
        self.remove_free(free);
        self.add_free(free, rest);
        self.shape(free.plus(rest), units, class);
        self.account(class, units as i32);
        Some(free.plus(rest))
    }

    pub fn free(&self, block: Block) {
        let header = &self.block(block).header;
        let (mut start, mut units) = (block, header.units());
        self.account(header.class(), -(units as i32));
        if let Some(above) = self.above(block).filter(|&above| self.class(above) == Class::Free) {
            self.remove_free(above);
            units += self.units(above);
        }
        if let Some(below) = self.below(block).filter(|&below| self.class(below) == Class::Free) {
            self.remove_free(below);
            (start, units) = (below, units + self.units(below));
        }
        self.add_free(start, units);
    }

    /// Adds the block just above to `block`. That one must be free, or the caller's.
    pub fn absorb(&self, block: Block) {
        let above = self.above(block).expect("the caller has seen it");
        let (class, units) = (self.class(block), self.units(above));
        match self.class(above) {
            Class::Free => self.remove_free(above),
            other => self.account(other, -(units as i32)),
        }
        self.add(&self.arena.units[class as usize], units as i32);
        self.add(&self.arena.units[Class::Free as usize], -(units as i32));
        self.shape(block, self.units(block) + units, class);
    }

    #[inline]
    pub fn units(&self, block: Block) -> u32 {
        self.block(block).header.units()
    }

    #[inline]
    pub fn class(&self, block: Block) -> Class {
        self.block(block).header.class()
    }

    /// The blocks from `start` to the arena's end, in address order.
    pub fn blocks_from(&self, start: Block) -> impl Iterator<Item = Block> {
        std::iter::successors(Some(start), |&block| self.above(block))
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        Block::load(&self.arena.first).into_iter().flat_map(|first| self.blocks_from(first))
    }

    /// Every free list, as the bin that it belongs to and a block in it.
    pub fn free_blocks(&self) -> impl Iterator<Item = (usize, Block)> {
        (0..self.arena.bins.heads.len()).flat_map(move |bin| {
            std::iter::successors(self.head(bin), |&block| Block::load(&self.block(block).next))
                .map(move |block| (bin, block))
        })
    }

    /// The first fault in the arena's own structure.
    pub fn verify(&self) -> Result<(), String> {
        let (mut below, mut totals, mut free) = (None, [0; Class::ALL.len()], 0);
        for block in self.blocks() {
            let (units, class) = (self.units(block), self.class(block));
            if units == 0 || self.block(block).header.below.load(Relaxed) != below.map_or(0, |(units, _)| units) {
                return Err(format!("{block:?} does not fit the block below"));
            }
            if class == Class::Free && below.is_some_and(|(_, class)| class == Class::Free) {
                return Err(format!("{block:?} was not merged"));
            }
            totals[class as usize] += units;
            free += usize::from(class == Class::Free);
            below = Some((units, class));
        }
        let listed = self.free_blocks().take(free + 1).filter(|&(bin, block)| {
            self.class(block) == Class::Free
                && bin == bin_of(self.units(block))
                && self.arena.bins.first_from(bin) == Some(bin)
        });
        let entries = self.blocks().filter(|&block| self.class(block).is_entry()).count();
        if listed.count() != free {
            Err("the free lists do not match the free blocks".into())
        } else if totals != self.arena.units.each_ref().map(|units| units.load(Relaxed))
            || entries != self.arena.entries()
        {
            Err("the totals do not match the blocks".into())
        } else {
            Ok(())
        }
    }

    #[inline]
    pub(super) fn block(&self, block: Block) -> &'c FreeBlock {
        self.region.at(block.offset())
    }

    #[inline]
    fn head(&self, bin: usize) -> Option<Block> {
        Block::load(self.arena.bins.heads.get(bin)?)
    }

    fn largest(&self, least: u32) -> Option<Block> {
        self.head(self.arena.bins.last()?).filter(|&block| self.units(block) >= least)
    }

    #[inline]
    pub fn above(&self, block: Block) -> Option<Block> {
        Some(block.plus(self.units(block))).filter(|above| above.raw() < self.arena.end.load(Relaxed))
    }

    #[inline]
    pub fn below(&self, block: Block) -> Option<Block> {
        Block::new(block.raw() - self.block(block).header.below.load(Relaxed)).filter(|&below| below != block)
    }

    fn carve(&self, block: Block, mut units: u32, class: Class) -> Block {
        let rest = self.units(block) - units;
        let bin = bin_of(self.units(block));
        if rest < MIN_FREE_UNITS {
            self.remove_free(block);
            units += rest;
        } else if bin_of(rest) == bin && self.head(bin) == Some(block) {
            // The usual case while a cache fills: the rest takes the block's place at the head of the same list.
            let (rest_block, next) = (block.plus(units), Block::load(&self.block(block).next));
            self.shape(rest_block, rest, Class::Free);
            self.set(&self.block(rest_block).next, next.map_or(0, Block::raw));
            self.set(&self.arena.bins.heads[bin], rest_block.raw());
            next.inspect(|&next| self.set(&self.block(next).previous, rest_block.raw()));
        } else {
            self.remove_free(block);
            self.add_free(block.plus(units), rest);
        }
        self.shape(block, units, class);
        self.account(class, units as i32);
        block
    }

    #[inline(always)]
    fn account(&self, class: Class, units: i32) {
        self.add(&self.arena.units[class as usize], units);
        self.add(&self.arena.units[Class::Free as usize], -units);
        if class.is_entry() {
            self.add(&self.arena.entries, units.signum());
        }
    }

    #[inline]
    fn shape(&self, block: Block, units: u32, class: Class) {
        self.set(&self.block(block).header.size, units << 3 | class as u32);
        if let Some(above) = self.above(block).map(|above| &self.block(above).header.below)
            && above.load(Relaxed) != units
        {
            self.set(above, units);
        }
    }

    fn add_free(&self, block: Block, units: u32) {
        self.shape(block, units, Class::Free);
        let (bins, bin) = (&self.arena.bins, bin_of(units));
        let head = self.head(bin);
        self.set(&self.block(block).next, head.map_or(0, Block::raw));
        self.set(&bins.heads[bin], block.raw());
        if let Some(head) = head {
            self.set(&self.block(head).previous, block.raw());
            return;
        }
        let (level, bit) = position(bin);
        let steps = bins.steps[level].load(Relaxed);
        self.set(&bins.steps[level], steps | bit);
        if steps == 0 {
            self.set(&bins.levels, bins.levels.load(Relaxed) | 1 << level);
        }
    }

    /// The `previous` of a list's first block is stale, and never read.
    fn remove_free(&self, block: Block) {
        let (bins, bin) = (&self.arena.bins, bin_of(self.units(block)));
        let next = Block::load(&self.block(block).next);
        if self.head(bin) != Some(block) {
            let previous = Block::load(&self.block(block).previous).expect("a free block is on its list");
            self.set(&self.block(previous).next, next.map_or(0, Block::raw));
            if let Some(next) = next {
                self.set(&self.block(next).previous, previous.raw());
            }
            return;
        }
        self.set(&bins.heads[bin], next.map_or(0, Block::raw));
        if next.is_none() {
            let (level, bit) = position(bin);
            let steps = bins.steps[level].load(Relaxed) & !bit;
            self.set(&bins.steps[level], steps);
            if steps == 0 {
                self.set(&bins.levels, bins.levels.load(Relaxed) & !(1 << level));
            }
        }
    }
}
