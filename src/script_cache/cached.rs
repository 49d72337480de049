//! A script of the request's generation, together with its code.

use super::state::{self, Request};
use super::{copy, linkage};
use crate::settings::DUPS_FIX;
use crate::zend::script::{OpArray, Unit, slots};
use crate::zend::{LocalCell, ZStr};
use hearth_core::clock::unix_now;
use hearth_core::code::{Count, Found, Key, Script};
use std::sync::atomic::Ordering::Relaxed;

/// How many units a file may have, for requests that differ in which of its class names are taken. See [`Unit::fits`].
const ALTERNATIVES: u64 = 16;

/// The script served last in this request.
static PREVIOUS: LocalCell<Option<Cached>> = LocalCell::new(None);

#[derive(Clone, Copy)]
pub struct Cached {
    pub script: &'static Script,
    /// It lasts for the request, and no `Cached` is kept for longer.
    unit: &'static Unit,
}

/// A script as a name has led to it.
#[derive(Clone, Copy)]
pub struct Named {
    pub key: &'static Key,
    pub cached: Cached,
    /// See [`links`](super::links).
    pub route: &'static [u8],
    target: u64,
}

impl Named {
    #[inline(always)]
    pub fn find(request: Request, key: &[u8]) -> Option<Self> {
        let Found { key, script, route, target } = request.generation.find(key, request.variant())?;
        Some(Self { key, cached: Cached::new(request, script)?, route, target })
    }

    /// Whether its key would still be found to lead the same way to the same script.
    #[inline]
    pub fn is_in_force(self) -> bool {
        self.key.target() == self.target && self.cached.script.is_valid()
    }
}

/// The variants under which the units of one file lie, the usual one first.
pub fn alternatives(variant: u64) -> impl Iterator<Item = u64> {
    (0..ALTERNATIVES).map(move |number| variant ^ number.wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

pub fn forget_previous() {
    PREVIOUS.set(None);
}

impl Cached {
    /// `None` if the file could not be cached, or belongs to another generation.
    #[inline]
    pub fn new(request: Request, script: &'static Script) -> Option<Self> {
        let code = script.code().filter(|code| request.generation.contains(code.as_ptr()))?;
        // SAFETY: `store` published a copied unit there, and the request pins the generation.
        Some(Self { script, unit: unsafe { code.cast().as_ref() } })
    }

    pub fn is(self, other: Self) -> bool {
        std::ptr::eq(self.script, other.script)
    }

    #[inline]
    pub fn path(self) -> &'static ZStr {
        self.unit.path()
    }

    pub fn unit(self) -> &'static Unit {
        self.unit
    }

    pub fn halts_the_compiler(self) -> bool {
        self.unit.halt_offset.is_some()
    }

    #[inline]
    pub fn fits(self) -> bool {
        self.unit.fits(DUPS_FIX.is_on())
    }

    /// This unit or another of the same file, whichever fits the request.
    #[inline]
    pub fn fitting(self, request: Request) -> Option<Self> {
        if self.fits() { Some(self) } else { self.alternative(request) }
    }

    #[cold]
    fn alternative(self, request: Request) -> Option<Self> {
        let version = |script: &Script| (script.stamp.load(Relaxed), script.source.load(Relaxed));
        alternatives(request.variant())
            .filter_map(|variant| Self::new(request, request.generation.find(self.path().bytes(), variant)?.script))
            .find(|other| version(other.script) == version(self.script) && other.fits())
    }

    /// Counts a hit, and loads it.
    #[inline(always)]
    pub fn serve(self, request: Request) -> OpArray {
        request.generation.prefetch_after(self.script);
        if let Some(previous) = PREVIOUS.replace(Some(self)) {
            request.generation.note_order(previous.script, self.script, || self.first_lines());
        }
        self.count_hit();
        self.load(request)
    }

    #[inline(always)]
    pub fn count_hit(self) {
        state::count(Count::Hits);
        self.script.note_hit(unix_now());
    }

    #[inline(always)]
    pub fn load(self, request: Request) -> OpArray {
        slots::provide(request.generation.slots());
        self.unit.load(DUPS_FIX.is_on())
    }

    /// The cache lines that loading it reads first.
    fn first_lines(self) -> impl Iterator<Item = usize> {
        let (lines, class) = self.unit.first_lines();
        // SAFETY: the class is the unit's.
        lines.chain(class.into_iter().flat_map(|class| unsafe { linkage::first_lines(class) }))
    }

    /// A unit that a command has read from the file cache may have no checksum.
    /// What is preloaded has no checksum.
    pub fn is_intact(self) -> bool {
        // SAFETY: that many bytes were committed for the unit, which is their start.
        self.unit.checksum == 0
            || self.script.is_kept()
            || unsafe { copy::checksum(self.unit, self.script.size()) == self.unit.checksum }
    }
}
