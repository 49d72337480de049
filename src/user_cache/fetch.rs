//! Reading values. PHP code, such as a wake-up hook, runs only after the entry has been let go.

use super::followed::note_miss;
use super::state::{with_resident, with_worker};
use crate::values::{self, Loaded, Want};
use crate::zend::Zval;
use crate::zend::bailout::Bailout;
use hearth_core::cache::{Hit, Lead, Metadata, Worker};

/// Whether [`fetch_again`] is worth trying.
#[inline(always)]
pub fn is_familiar(key: &[u8]) -> bool {
    with_resident(|worker, _| worker.is_familiar(key).then_some(())).is_some()
}

/// A shorter way to the value of a key that this request has just fetched. `None` says nothing of the key.
#[inline(always)]
#[expect(clippy::redundant_closure, reason = "a function passed by name is called through a shim that is not inlined")]
pub fn fetch_again(key: &[u8]) -> Option<Zval> {
    with_resident(
        #[inline(always)]
        |worker, time| {
            worker.fetch_again(
                key,
                || time.now(),
                #[inline(always)]
                |hit| values::lend_again(hit),
            )
        },
    )
}

/// The value of a live key. It counts as a hit or a miss.
#[inline(always)]
pub fn fetch(key: &[u8]) -> Option<Zval> {
    let lead = with_resident(
        #[inline(always)]
        |worker, _| Some(worker.begin_fetch(key)),
    );
    let value = match lead {
        Some(Some(lead)) => follow(&lead, key).defined(),
        Some(None) => None,
        None => read(key, Want::Best, |worker, key, now| worker.fetch(key, now)),
    };
    if value.is_none() {
        note_miss(key);
    }
    value
}

/// A function of its own, so that a miss does not pay for its registers. Its result is undefined for a miss: unlike an
/// `Option`, that is returned in registers.
#[inline(never)]
fn follow(lead: &Lead<'static>, key: &[u8]) -> Zval {
    let mut unfinished = None;
    let value = with_resident(
        #[inline(always)]
        |worker, time| {
            let mut hit = worker.finish_fetch(*lead, key, || time.now())?;
            let Some(loan) = values::lend(&mut hit) else { return copy(hit, &mut unfinished).defined() };
            hit.remember(key);
            Some(loan)
        },
    );
    value.or_else(|| finish(key, unfinished?)).unwrap_or(Zval::UNDEF)
}

/// Undefined if there is more to do once the entry has been let go.
#[inline(never)]
fn copy(hit: Hit, unfinished: &mut Option<Result<Loaded, Bailout>>) -> Zval {
    if let Some(copy) = values::copy_again(&hit) {
        hit.finish();
        return copy;
    }
    match load(hit, Want::Best) {
        Ok(Loaded::Value(value)) => return value,
        loaded => *unfinished = Some(loaded),
    }
    Zval::UNDEF
}

/// A copy of the value of a live key, for a walk. It counts as a use, but not as a hit.
pub fn peek(key: &[u8]) -> Option<Zval> {
    read(key, Want::Copy, |worker, key, now| worker.glance(key, now))
}

#[inline(always)]
fn load(mut hit: Hit, want: Want) -> Result<Loaded, Bailout> {
    let loaded = values::load(&mut hit, want);
    hit.finish();
    loaded
}

type Lookup = for<'w> fn(&'w mut Worker<'static>, &[u8], u32) -> Option<Hit<'w, 'static>>;

#[inline(never)]
fn read(key: &[u8], want: Want, lookup: Lookup) -> Option<Zval> {
    finish(key, take_out(key, want, lookup)?)
}

fn take_out(key: &[u8], want: Want, lookup: Lookup) -> Option<Result<Loaded, Bailout>> {
    with_worker(|worker, now| {
        let is_guest = worker.is_guest();
        let mut hit = lookup(worker, key, now)?;
        if is_guest {
            return Some(Ok(values::detach(&hit)));
        }
        let loan = (want != Want::Copy).then(|| values::lend(&mut hit)).flatten();
        Some(loan.map_or_else(|| load(hit, want), |value| Ok(Loaded::Value(value))))
    })?
}

fn settle(loaded: Result<Loaded, Bailout>) -> Loaded {
    loaded.unwrap_or_else(|bailout| bailout.resume()).settle()
}

/// Whether a live key's value is in a serializer's form, and that form or else the value. It wakes no object.
pub fn inspect(key: &[u8]) -> Option<(bool, Zval)> {
    match settle(take_out(key, Want::Ready, |worker, key, now| worker.peek(key, now))?) {
        Loaded::Value(value) => Some((false, value)),
        Loaded::Sealed(sealed) => Some((true, sealed.text()?)),
        _ => None,
    }
}

#[inline(never)]
fn finish(key: &[u8], loaded: Result<Loaded, Bailout>) -> Option<Zval> {
    match settle(loaded) {
        Loaded::Value(value) => Some(value),
        Loaded::Sealed(sealed) => sealed.open(),
        Loaded::Expand(form, size) => {
            let fill = |hit: &Hit, body: &mut [u8], address| values::expand(hit, form, body, address);
            with_worker(|worker, now| worker.expand(key, form, size, now, fill));
            read(key, Want::Ready, |worker, key, now| worker.peek(key, now))
        }
        _ => None,
    }
}

/// Whether a key is live. It counts as a hit on the entry.
#[inline]
pub fn exists(key: &[u8]) -> bool {
    let exists = with_worker(|worker, now| worker.probe(key, now).map(Hit::finish)).flatten().is_some();
    if !exists {
        note_miss(key);
    }
    exists
}

/// What is known of a key. An expired one is found only if `even_expired`, and until it is reclaimed.
pub fn metadata(key: &[u8], even_expired: bool) -> Option<Metadata> {
    with_worker(|worker, now| {
        let mut hit = worker.peek(key, if even_expired { 0 } else { now })?;
        let metadata = hit.metadata();
        hit.finish();
        Some(metadata)
    })?
}
