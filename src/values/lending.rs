//! Lending through a read-only view of the segment, so that native code cannot change a stored value.
//!
//! Extensions do write into arrays that they are passed. Such a write gets a private copy of the memory around it, until
//! the request ends, and whatever lies there is copied instead of lent from then on.
//!
//! That copy is seen by all threads of the process. So with threads, each is lent values through a [`Mirror`] of its own.
//!
//! Invariant: an image that has been handed out is either wholly shared, or wholly private and thawed.

use super::thaw::thaw;
use crate::zend::{Local, LocalCell, threads};
use hearth_core::Shield;
use hearth_core::cache::{Cache, Form, Hit, Mirror};
use std::ops::Range;

/// Whether a loan needs no look at the shield. Every fetch reads this, and nothing else here.
static IS_OPEN: LocalCell<bool> = LocalCell::new(false);
static TERMS: LocalCell<Terms> = LocalCell::new(Terms::Unprotected);
/// Whether the fault handler has been put in front in this request.
static IS_ARMED: LocalCell<bool> = LocalCell::new(false);
static MIRROR: Local<Option<Mirror>> = Local::new(None);

#[derive(Clone, Copy)]
enum Terms {
    /// Through the writable mapping.
    Unprotected,
    /// Through the view that the shield covers. With `has_images`, the pointers in images lead into that view.
    Shielded { shield: &'static Shield, has_images: bool, size: usize, on_write: fn(usize) -> bool },
    /// Everything is copied.
    Never,
}

/// Whether a shield now calls `on_write`. Without a view for one to cover, nothing is lent if `must_protect`.
pub fn start(cache: &'static Cache, on_write: fn(usize) -> bool, must_protect: bool) -> bool {
    TERMS.set(match cache.read_only_view() {
        Some(view) => {
            // SAFETY: the view is a shared mapping, which lasts until after `stop`. With threads it is never written to.
            let shield = unsafe { Shield::raise(view, on_write) };
            Terms::Shielded { shield, has_images: !cache.is_displaced(), size: cache.capacity(), on_write }
        }
        None if must_protect => Terms::Never,
        None => Terms::Unprotected,
    });
    end_request();
    matches!(TERMS.get(), Terms::Shielded { .. })
}

/// For before the cache is unmapped.
pub fn stop() {
    drop_mirror();
    if let Terms::Shielded { shield, .. } = TERMS.replace(Terms::Unprotected) {
        shield.lower();
    }
}

pub fn is_possible() -> bool {
    !matches!(TERMS.get(), Terms::Never)
}

/// `None` if values are lent from the segment itself, or if this thread has borrowed none yet.
#[inline(always)]
fn with_mirror<T>(body: impl FnOnce(&mut Mirror) -> T) -> Option<T> {
    threads::ARE_POSSIBLE.then(|| MIRROR.with(|mirror| mirror.as_mut().map(body)))??
}

/// Between requests.
fn drop_mirror() {
    MIRROR.with(Option::take);
}

pub fn before_fork() {
    with_mirror(Mirror::before_fork);
}

pub fn after_fork() {
    with_mirror(Mirror::after_fork);
}

/// The one that covers what this worker is lent.
fn shield() -> Option<&'static Shield> {
    match TERMS.get() {
        Terms::Shielded { shield, .. } if !threads::ARE_POSSIBLE => Some(shield),
        _ => with_mirror(|mirror| mirror.shield()),
    }
}

/// Borrows an entry's body, if the budget allows and this worker sees it as it is stored.
///
/// `adapt` makes a copy of the body fit to be read at an address.
#[inline(always)]
pub fn lend(hit: &mut Hit, adapt: impl FnOnce(&Hit, &mut [u8], usize)) -> Option<*const u8> {
    let loan = (IS_OPEN.get() || arm()).then(|| hit.lend())??;
    let body =
        with_mirror(|mirror| mirror.reflect(hit, loan, |copy, at| adapt(hit, copy, at))).unwrap_or(Some(loan))?;
    (IS_OPEN.get() || is_unspoilt(body.addr()..body.addr() + hit.word() as usize)).then_some(body)
}

/// What [`lend`] has given for this loan in this request, if it may be given again.
#[inline(always)]
pub fn again(loan: *const u8) -> Option<*const u8> {
    IS_OPEN.get().then(|| with_mirror(|mirror| mirror.again(loan)).unwrap_or(Some(loan)))?
}

/// Whether anything can be lent. A request that borrows nothing makes no system call for the handler.
#[cold]
fn arm() -> bool {
    let Terms::Shielded { size, on_write, .. } = TERMS.get() else { return is_possible() };
    if !IS_ARMED.replace(true) {
        if threads::ARE_POSSIBLE && shield().is_none() {
            MIRROR.with(|mirror| *mirror = Mirror::new(size, on_write).ok());
        }
        Shield::stay_in_front();
        IS_OPEN.set(shield().is_some_and(Shield::is_intact));
    }
    shield().is_some()
}

/// For after a call that may have installed a signal handler, or blocked signals.
pub fn rearm() {
    if IS_ARMED.get() {
        Shield::stay_in_front();
    }
}

#[cold]
fn is_unspoilt(body: Range<usize>) -> bool {
    shield().is_some_and(|shield| shield.is_shared(&body))
}

/// Whether native code has written into a lent value in this request.
pub fn has_met_a_write() -> bool {
    shield().is_some_and(|shield| !shield.is_intact())
}

/// Whether an image that was made at these addresses can be read there.
pub fn shows(image: Range<usize>) -> bool {
    matches!(TERMS.get(), Terms::Shielded { shield, has_images: true, .. } if shield.covers(&image) && shield.is_shared(&image))
}

/// For the signal handler: lets a write to `address` go to a private copy. `loans` are those of the request.
pub fn absorb_write<L: Iterator<Item = (Form, Range<usize>)>>(address: usize, loans: impl Fn() -> L) -> bool {
    // A fault in a private piece is no write.
    let at = address..address + 1;
    shield().filter(|shield| shield.covers(&at) && shield.is_shared(&at)).is_some_and(|shield| {
        with_mirror(|mirror| absorb(shield, &at, || mirror.loans())).unwrap_or_else(|| absorb(shield, &at, loans))
    })
}

fn absorb<L: Iterator<Item = (Form, Range<usize>)>>(shield: &Shield, at: &Range<usize>, loans: impl Fn() -> L) -> bool {
    let images = || loans().filter(|(form, _)| form.is_image()).map(|(_, body)| body);
    let mut stretch = shield.pieces_around(at);
    // Only the first write to a piece faults, so every image in one must be ready for it. An image that is private in
    // part was never handed out.
    let juts_out = |stretch: &Range<usize>, image: &Range<usize>| {
        let (overlaps, is_within) = (image.start < stretch.end && stretch.start < image.end, within(image, stretch));
        overlaps && !is_within && shield.is_shared(image)
    };
    while let Some(image) = images().find(|image| juts_out(&stretch, image)) {
        stretch = shield.pieces_around(&(stretch.start.min(image.start)..stretch.end.max(image.end)));
    }
    IS_OPEN.set(false);
    shield.make_private(&stretch) && {
        // SAFETY: each is a pinned image that nothing has written to, in memory that has just become writable.
        images().filter(|image| within(image, &stretch)).for_each(|image| unsafe { thaw(image) });
        true
    }
}

fn within(part: &Range<usize>, whole: &Range<usize>) -> bool {
    whole.start <= part.start && part.end <= whole.end
}

/// The engine must have dropped every value by now.
pub fn end_request() {
    if let Terms::Shielded { shield, .. } = TERMS.get() {
        shield.restore();
    }
    if with_mirror(Mirror::end_request) == Some(false) {
        drop_mirror();
    }
    IS_ARMED.set(false);
    IS_OPEN.set(matches!(TERMS.get(), Terms::Unprotected));
}
