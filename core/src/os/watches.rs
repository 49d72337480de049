//! One queue of the kernel's notifications and its watches, for all workers of a server.
//!
//! A user may have only a few queues, so this one is made by the first worker that needs it. Whoever finds events on it
//! takes them off and enters them in a *ledger* that all share. Nobody waits for that: each call gives up instead.

use super::inotify::Inotify;
use super::mutex::RobustMutex;
use super::region::{Backing, Region, Shared};
use super::shelf::Shelf;
use crate::{fault, shared_struct};
use std::io;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

shared_struct! {
    /// The ledger follows it.
    struct Header {
        /// Not 0 from before events are taken off the queue until the ledger shows them.
        updating: AtomicU32,
        /// The watches' numbers lie after the first and up to the second.
        swept: AtomicU32,
        newest: AtomicU32,
        lock: RobustMutex,
    }
}

pub struct Watches<L> {
    shelf: Shelf,
    region: Region,
    most: u32,
    ledger: PhantomData<L>,
}

impl<L: Shared> Watches<L> {
    const LEDGER: usize = size_of::<Header>().next_multiple_of(align_of::<L>());

    /// For before the workers are forked. The ledger starts as zeros.
    pub fn new(most: u32) -> io::Result<Self> {
        let region = Region::reserved(Self::LEDGER + size_of::<L>(), &Backing::Anonymous)?;
        let watches = Self { shelf: Shelf::new()?, region, most, ledger: PhantomData };
        watches.header().lock.init();
        Ok(watches)
    }

    #[inline]
    fn header(&self) -> &Header {
        self.region.at(0)
    }

    #[inline]
    pub fn ledger(&self) -> &L {
        self.region.at(Self::LEDGER)
    }

    /// `None` while another worker is at it.
    fn locked<T>(&self, body: impl FnOnce(&Header) -> T) -> Option<T> {
        let header = self.header();
        let result = header.lock.try_lock().then(|| body(header))?;
        header.lock.unlock();
        Some(result)
    }

    /// A hold on the queue for this worker.
    pub fn queue(&self) -> Option<io::Result<Inotify>> {
        self.locked(|_| Inotify::shared_on(&self.shelf))
    }

    /// Ask this after looking at the queue: an event that has left it shows here until it shows in the ledger.
    #[inline]
    pub fn is_updating(&self) -> bool {
        self.header().updating.load(SeqCst) != 0
    }

    /// The only place for draining or sweeping. `body` is told whether the last update was cut short, and so lost events.
    #[cold]
    pub fn update(&self, body: impl FnOnce(bool)) -> Option<()> {
        self.locked(|header| {
            body(header.updating.swap(1, SeqCst) != 0);
            header.updating.store(0, SeqCst);
        })
    }

    pub fn has_room(&self) -> bool {
        let header = self.header();
        header.newest.load(SeqCst).saturating_sub(header.swept.load(SeqCst)) < self.most
    }

    /// For each watch that has been set.
    pub fn count(&self, number: u32) {
        self.header().newest.fetch_max(number, SeqCst);
    }

    /// Drops every watch.
    pub fn sweep(&self, queue: &Inotify) {
        let header = self.header();
        let newest = header.newest.load(SeqCst);
        (header.swept.load(SeqCst) + 1..=newest).for_each(|number| queue.unwatch(number));
        fault::point();
        header.swept.store(newest, SeqCst);
    }
}
