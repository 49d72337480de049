//! Lending through a read-only view of the segment, so that native code cannot change a stored value.
//!
//! Extensions do write into arrays that they are passed. Such a write gets a private copy of the memory around it, until
//! the request ends, and whatever lies there is copied instead of lent from then on.
//!
//! Invariant: an image that has been handed out is either wholly shared, or wholly private and thawed.

use super::thaw::thaw;
use crate::zend::LocalCell;
use hearth_core::Shield;
use hearth_core::cache::{Cache, Form, Hit};
use std::ops::Range;

/// Whether a loan needs no look at the shield. Every fetch reads this, and nothing else here.
static IS_OPEN: LocalCell<bool> = LocalCell::new(false);
static TERMS: LocalCell<Terms> = LocalCell::new(Terms::Unprotected);
/// Whether the fault handler has been put in front in this request.
static IS_ARMED: LocalCell<bool> = LocalCell::new(false);

#[derive(Clone, Copy)]
enum Terms {
    /// Through the writable mapping.
    Unprotected,
    /// Through the view that the shield covers. With `has_images`, the pointers in images lead into that view.
    Shielded { shield: &'static Shield, has_images: bool },
    /// Everything is copied.
    Never,
}

/// Whether `shield` is now in use. Without a view for it to cover, nothing is lent if `must_protect`.
pub fn start(cache: &'static Cache, shield: &'static Shield, must_protect: bool) -> bool {
    TERMS.set(match cache.read_only_view() {
        Some(view) => {
            // SAFETY: the view is a shared mapping, which lasts until after `stop`.
            unsafe { shield.raise(view) };
            Terms::Shielded { shield, has_images: !cache.is_displaced() }
        }
        None if must_protect => Terms::Never,
        None => Terms::Unprotected,
    });
    end_request();
    matches!(TERMS.get(), Terms::Shielded { .. })
}

/// For before the cache is unmapped.
pub fn stop() {
    if let Terms::Shielded { shield, .. } = TERMS.replace(Terms::Unprotected) {
        shield.lower();
    }
}

pub fn is_possible() -> bool {
    !matches!(TERMS.get(), Terms::Never)
}

/// Borrows an entry's body, if the budget allows and this process sees it as it is stored.
#[inline(always)]
pub fn lend(hit: &mut Hit) -> Option<*const u8> {
    let body = (IS_OPEN.get() || arm()).then(|| hit.lend())??;
    (IS_OPEN.get() || is_unspoilt(body.addr()..body.addr() + hit.word() as usize)).then_some(body)
}

/// Whether whatever [`lend`] has given in this request may be given again.
#[inline(always)]
pub fn is_open() -> bool {
    IS_OPEN.get()
}

/// Whether anything can be lent. A request that borrows nothing makes no system call for the handler.
#[cold]
fn arm() -> bool {
    if let Terms::Shielded { shield, .. } = TERMS.get()
        && !IS_ARMED.replace(true)
    {
        Shield::stay_in_front();
        IS_OPEN.set(shield.is_intact());
    }
    is_possible()
}

/// For after a call that may have installed a signal handler, or blocked signals.
pub fn rearm() {
    if IS_ARMED.get() {
        Shield::stay_in_front();
    }
}

#[cold]
fn is_unspoilt(body: Range<usize>) -> bool {
    matches!(TERMS.get(), Terms::Shielded { shield, .. } if shield.is_shared(&body))
}

/// Whether native code has written into a lent value in this request.
pub fn has_met_a_write() -> bool {
    matches!(TERMS.get(), Terms::Shielded { shield, .. } if !shield.is_intact())
}

/// Whether an image that was made at these addresses can be read there.
pub fn shows(image: Range<usize>) -> bool {
    matches!(TERMS.get(), Terms::Shielded { shield, has_images: true } if shield.covers(&image) && shield.is_shared(&image))
}

/// For the signal handler: lets a write to `address` go to a private copy. `loans` are those of the request.
pub fn absorb_write<L: Iterator<Item = (Form, Range<usize>)>>(address: usize, loans: impl Fn() -> L) -> bool {
    let Terms::Shielded { shield, .. } = TERMS.get() else { return false };
    let images = || loans().filter(|(form, _)| form.is_image()).map(|(_, body)| body);
    let mut stretch = shield.pieces_around(&(address..address + 1));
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
    IS_ARMED.set(false);
    IS_OPEN.set(matches!(TERMS.get(), Terms::Unprotected));
}
