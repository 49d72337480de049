//! A thread's own copies of the bodies that it borrows, which last from one request to the next.
//!
//! A [`Shield`] absorbs a write by changing what the whole process sees at those addresses. So a thread that has others
//! beside it must not be lent the same addresses as they are. It borrows an entry as ever, and uses its *reflection*.
//!
//! Invariant: a reflection that has been handed out stays as it is until the request ends, also in a forked child.

use super::hit::{Hit, Stamp};
use crate::cache::memory::Form;
use crate::os::region::{HUGE_PAGE, Region};
use crate::os::shield::Shield;
use std::collections::HashMap;
use std::io;
use std::ops::Range;

/// A mirror is emptied once it holds this much, beyond twice what the last request used.
const SLACK: usize = 2 * HUGE_PAGE;
const MOST_BYTES: usize = 256 << 20;

struct Reflection {
    form: Form,
    stamp: Option<Stamp>,
    addresses: Range<usize>,
    /// The last one to use it.
    request: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tenure {
    Sole,
    /// A child reads what was there at its fork, so nothing may be overwritten.
    Bequeathed,
    /// The parent goes on filling it.
    Inherited,
}

pub struct Mirror {
    region: Region,
    /// The same memory, read-only.
    view: Region,
    shield: &'static Shield,
    /// By the address at which the body is lent.
    reflections: HashMap<usize, Reflection, ahash::RandomState>,
    filled: usize,
    request: u64,
    in_use: usize,
    tenure: Tenure,
}

impl Mirror {
    /// For a cache of this size. `on_write` is as for [`Shield::raise`].
    pub fn new(size: usize, on_write: fn(usize) -> bool) -> io::Result<Self> {
        let region = Region::sparse(size.min(MOST_BYTES).next_multiple_of(HUGE_PAGE) + SLACK)?;
        let view = region.read_only_alias()?;
        let start = view.base().expose_provenance();
        // SAFETY: a shared mapping of this thread's own, which lasts until `drop` has lowered the shield.
        let shield = unsafe { Shield::raise(start..start + view.len(), on_write) };
        // Without the crate's own seeds, whose lock another thread may have had at a fork.
        let reflections = HashMap::with_hasher(ahash::RandomState::with_seeds(1, 2, 3, 4));
        Ok(Self { region, view, shield, reflections, filled: 0, request: 0, in_use: 0, tenure: Tenure::Sole })
    }

    pub fn shield(&self) -> &'static Shield {
        self.shield
    }

    /// The reflection of a loan, if this request has been given one. The loan keeps other entries from its address.
    #[inline(always)]
    pub fn again(&self, loan: *const u8) -> Option<*const u8> {
        let known = self.reflections.get(&loan.addr()).filter(|known| known.request == self.request)?;
        Some(self.view.base().with_addr(known.addresses.start))
    }

    /// The reflection of `loan`, which `hit` has lent. `adapt` fits a new copy for the address at which it will be read.
    #[inline]
    pub fn reflect(&mut self, hit: &Hit, loan: *const u8, adapt: impl FnOnce(&mut [u8], usize)) -> Option<*const u8> {
        let known = self.reflections.get_mut(&loan.addr());
        if let Some(known) = known.as_ref().filter(|known| known.request == self.request) {
            return Some(self.view.base().with_addr(known.addresses.start));
        }
        let stamp = hit.stamp();
        let addresses = match known.filter(|known| stamp.is_some() && known.stamp == stamp) {
            Some(known) => {
                known.request = self.request;
                known.addresses.clone()
            }
            None => {
                let addresses = self.append(hit.body()?, adapt)?;
                let new = Reflection { form: hit.form(), stamp, addresses: addresses.clone(), request: self.request };
                self.reflections.insert(loan.addr(), new);
                addresses
            }
        };
        self.in_use += addresses.len();
        Some(self.view.base().with_addr(addresses.start))
    }

    fn append(&mut self, body: &[u8], adapt: impl FnOnce(&mut [u8], usize)) -> Option<Range<usize>> {
        (self.tenure != Tenure::Inherited && body.len() <= self.region.len() - self.filled).then_some(())?;
        // SAFETY: nothing beyond `filled` has been handed out, and only this thread fills it.
        let (copy, start) =
            (unsafe { self.region.bytes_mut(self.filled, body.len()) }, self.view.base().addr() + self.filled);
        copy.copy_from_slice(body);
        adapt(copy, start);
        self.filled += body.len().next_multiple_of(8);
        Some(start..start + body.len())
    }

    /// As [`Worker::loans`](super::Worker::loans).
    pub fn loans(&self) -> impl Iterator<Item = (Form, Range<usize>)> {
        let lent = self.reflections.values().filter(|known| known.request == self.request);
        lent.map(|known| (known.form, known.addresses.clone()))
    }

    pub fn before_fork(&mut self) {
        if self.tenure == Tenure::Sole {
            self.tenure = Tenure::Bequeathed;
        }
    }

    /// In the child.
    pub fn after_fork(&mut self) {
        self.tenure = Tenure::Inherited;
    }

    /// The engine must have dropped every value by now. `false` if the mirror is of no further use.
    #[must_use]
    pub fn end_request(&mut self) -> bool {
        self.shield.restore();
        self.request += 1;
        let is_stale = self.filled > SLACK + 2 * std::mem::take(&mut self.in_use);
        if is_stale && self.tenure == Tenure::Sole {
            self.reflections.clear();
            // SAFETY: nothing is lent.
            unsafe { self.region.discard(SLACK, std::mem::take(&mut self.filled).next_multiple_of(HUGE_PAGE) - SLACK) };
            return true;
        }
        !is_stale && self.tenure != Tenure::Inherited
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.shield.lower();
    }
}
