//! What a thread has on a stand. It lies outside the segment, and outside the worker, which a guest does not keep.

use std::cell::Cell;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Standing {
    pub stand: Option<usize>,
    pub claims: usize,
    pub is_heir: bool,
}

thread_local! {
    /// By the segment's address. A thread uses a second segment only to move entries over.
    static STANDINGS: [Cell<Option<(usize, Standing)>>; 4] = const { [const { Cell::new(None) }; 4] };
}

/// Each thread's standing in the segment at this address.
pub struct Standings(pub usize);

impl Standings {
    #[inline]
    fn find(&self, cell: &Cell<Option<(usize, Standing)>>) -> Option<Standing> {
        cell.get().filter(|&(address, _)| address == self.0).map(|(_, standing)| standing)
    }

    #[inline]
    pub fn get(&self) -> Standing {
        STANDINGS.with(|cells| cells.iter().find_map(|cell| self.find(cell))).unwrap_or_default()
    }

    #[inline]
    pub fn take(&self) -> Standing {
        let taken = STANDINGS.with(|cells| cells.iter().find(|cell| self.find(cell).is_some())?.take());
        taken.map(|(_, standing)| standing).unwrap_or_default()
    }

    pub fn set(&self, standing: Standing) {
        self.take();
        if standing != Standing::default() {
            STANDINGS.with(|cells| {
                let free = cells.iter().find(|cell| cell.get().is_none()).expect("a thread uses few segments");
                free.set(Some((self.0, standing)));
            });
        }
    }
}

impl Drop for Standings {
    fn drop(&mut self) {
        self.take();
    }
}
