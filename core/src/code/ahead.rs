//! Loading a script waits mostly for memory, and requests include their files in much the same order. So each script
//! notes where the one after it lay the last time, and a hit starts fetching those cache lines.
//!
//! The notes are hints: workers overwrite each other's freely, and a wrong one costs only a useless fetch.

use super::catalog::Script;
use super::generation::Generation;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const LINE: usize = 64;
/// The largest that a processor scales an index by for free. It reaches the first 32 GB of a generation.
const UNIT: usize = 8;

/// Addresses, in units from the start of the generation. The first names the script.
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
        (offset < self.space.plan.end).then_some((offset / LINE * (LINE / UNIT)) as u32)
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
