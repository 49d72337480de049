//! Loading a script waits mostly for memory, and requests include their files in much the same order. So each script
//! notes where the one after it lay the last time, and a hit starts fetching those cache lines.
//!
//! The notes are hints: workers overwrite each other's freely, and a wrong one costs only a useless fetch.

use super::catalog::Script;
use super::generation::Generation;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const LINE: usize = 64;

/// Cache lines, counted from the start of the generation. The first names the script, and 0 ends the list.
pub type Ahead = [AtomicU32; 28];

/// The cache lines that a value lies on.
pub fn lines_of<T: ?Sized>(value: &T) -> impl Iterator<Item = usize> + use<T> {
    let start = ptr::from_ref(value).addr();
    (start / LINE..(start + size_of_val(value)).div_ceil(LINE)).map(|line| line * LINE)
}

impl Generation<'_> {
    #[inline]
    fn line_at(self, address: usize) -> Option<u32> {
        let offset = address.wrapping_sub(self.address(0, 0).addr());
        (offset < self.space.plan.end).then_some((offset / LINE) as u32)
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
        for line in script.ahead.iter().map(|cell| cell.load(Relaxed)).take_while(|&line| line != 0) {
            self.space.region.prefetch(self.start + line as usize * LINE);
        }
    }
}
