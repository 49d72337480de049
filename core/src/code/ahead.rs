//! Loading a script waits mostly for memory, and requests include their files in much the same order. So each script
//! notes where the one after it lay the last time, and a hit starts fetching those cache lines.
//!
//! A note is a list of addresses, in units from the start of the generation, of which the first names the script.
//! The notes are hints: workers overwrite each other's freely, and a wrong one costs only a useless fetch.

use super::generation::Generation;
use super::layout::Script;
use crate::os::prefetch::prefetch;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

const LINE: usize = 64;
/// The largest that a processor scales an index by for free. It reaches the first 32 GB of a generation.
const UNIT: usize = 8;

/// The cache lines that a value lies on.
pub fn lines_of<T: ?Sized>(value: &T) -> impl Iterator<Item = usize> + use<T> {
    let start = ptr::from_ref(value).addr();
    (start / LINE..(start + size_of_val(value)).div_ceil(LINE)).map(|line| line * LINE)
}

/// Asks for the line of `address` and those that follow it, `LINES` in all.
#[inline(always)]
pub fn prefetch_lines<const LINES: usize>(address: usize) {
    (0..LINES).for_each(|line| prefetch(address + line * LINE));
}

impl Generation<'_> {
    #[inline]
    fn line_at(self, address: usize) -> Option<u32> {
        let offset = address.wrapping_sub(self.address(0, 0).addr());
        (offset < self.space.plan.end).then_some((offset / LINE * (LINE / UNIT)) as u32)
    }

    /// The cache lines that finding a script by its path reads.
    fn lines_to(self, script: &Script) -> impl Iterator<Item = usize> {
        self.key_of(script).into_iter().flat_map(move |key| {
            let name = self.name_of(key);
            lines_of(self.bucket(name).1).chain(lines_of(&key.next)).chain(lines_of(name))
        })
    }

    /// Notes that `script` came after `previous`. `code` gives the addresses that loading it reads.
    #[inline]
    pub fn note_order<I: Iterator<Item = usize>>(self, previous: &Script, script: &Script, code: impl FnOnce() -> I) {
        if self.line_at(ptr::from_ref(script).addr()) != Some(previous.ahead[0].load(Relaxed)) {
            let addresses = lines_of(script).chain(self.lines_to(script)).chain(code());
            let mut lines = addresses.filter_map(|address| self.line_at(address));
            previous.ahead.iter().for_each(|cell| cell.store(lines.next().unwrap_or(0), Relaxed));
        }
    }

    #[inline]
    pub fn prefetch_after(self, script: &Script) {
        // Unused cells name the header, which is at hand. That is cheaper than a branch for each.
        script
            .ahead
            .iter()
            .for_each(|cell| self.space.region.prefetch(self.start + cell.load(Relaxed) as usize * UNIT));
    }
}
