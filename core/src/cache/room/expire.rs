//! Upkeep, shared out among stores and request ends: expired entries, dead workers and limbo.
//!
//! Each second starts one round of the index pages. A page whose first expiry is still ahead costs one comparison.

use super::state::Room;
use crate::cache::index::LineGuard;
use crate::cache::memory::{Count, NEVER, PAGE_LINES};
use std::sync::atomic::Ordering::*;

impl<'c> Room<'_, 'c> {
    /// Does a bounded share of what is due.
    #[inline]
    pub fn upkeep(&mut self, now: u32) {
        let header = self.segment.header();
        if now > header.upkeep_second.load(Relaxed) || header.upkeep_left.load(Relaxed) > 0 {
            self.impatiently(|room| room.expire_some(now));
        }
    }

    /// Does all that is due, without waiting, so that the figures read next are current.
    pub fn catch_up(&mut self, now: u32) {
        self.impatiently(|room| {
            room.table.reclaimer().dispose_garbage();
            while room.expire_some(now) {}
        });
    }

    /// Goes on with the round until a page has given up expired entries. `false` means that none are left.
    pub fn expire_some(&mut self, now: u32) -> bool {
        let header = self.segment.header();
        let pages = self.table.index.lines().div_ceil(PAGE_LINES as u32);
        if now > header.upkeep_second.load(Relaxed) && header.upkeep_second.fetch_max(now, Relaxed) < now {
            header.upkeep_left.store(pages, Relaxed);
            self.table.locker.recover_all();
            self.table.reclaimer().drain_limbo();
        }
        // A request with a frozen clock would pass over pages that are due.
        let frozen = now + 1 < header.upkeep_second.load(Relaxed);
        let expiries = self.segment.page_expiries();
        while !frozen && let left @ 1.. = header.upkeep_left.load(Relaxed) {
            // Two workers may race here. Then a page is visited twice, or waits for the next round.
            let start = header.upkeep_page.load(Relaxed) % pages;
            let run = &expiries[start as usize..pages.min(start + left) as usize];
            let due = run.iter().position(|expiry| expiry.load(Relaxed) < now);
            let passed = due.map_or(run.len(), |due| due + 1) as u32;
            header.upkeep_page.store(start + passed, Relaxed);
            header.upkeep_left.store(left - passed, Relaxed);
            if due.is_some() && self.expire_page(start + passed - 1, now) {
                return true;
            }
        }
        false
    }

    fn expire_page(&mut self, page: u32, now: u32) -> bool {
        let numbers = |room: &Self| {
            let first = page * PAGE_LINES as u32;
            first..room.table.index.hot.lines.load(SeqCst).min(first + PAGE_LINES as u32)
        };
        let mut any = false;
        for number in numbers(self) {
            if self.table.index.line(number).earliest.load(Relaxed) < now {
                any |= self.expire_line(number, now);
            }
        }
        let expiry = &self.segment.page_expiries()[page as usize];
        let earliest =
            || numbers(self).map(|number| self.table.index.line(number).earliest.load(SeqCst)).min().unwrap_or(NEVER);
        expiry.store(earliest(), SeqCst);
        // A store may have lowered a line, and the page, just before that write.
        expiry.fetch_min(earliest(), SeqCst);
        any
    }

    fn expire_line(&mut self, number: u32, now: u32) -> bool {
        let segment = self.segment;
        let next_expired = |guard: &LineGuard<'c>| {
            let expired = guard.links().find(|link| segment.entry(link.block).deadline() < now);
            if expired.is_none() {
                let expiries = guard.entries().map(|block| segment.entry(block).deadline());
                guard.line.earliest.store(expiries.min().unwrap_or(NEVER), SeqCst);
            }
            expired
        };
        let mut any = false;
        while self.table.remove_where(|table| table.lock_line(number), next_expired) {
            self.table.slot.count(Count::Expired);
            any = true;
        }
        any
    }
}
