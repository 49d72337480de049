//! A script of the request's generation, together with its code.

use super::state::Request;
use super::{copy, inheritance};
use crate::zend::script::{OpArray, Unit, slots};
use crate::zend::{OwnedStr, ZStr};
use hearth_core::code::{Generation, Script};

#[derive(Clone, Copy)]
pub struct Cached {
    pub script: &'static Script,
    /// It lasts for the request, and no `Cached` is kept for longer.
    unit: &'static Unit,
}

impl Cached {
    /// `None` if the file could not be cached, or belongs to another generation.
    #[inline]
    pub fn new(request: Request, script: &'static Script) -> Option<Self> {
        let code = script.code().filter(|code| request.generation.contains(code.as_ptr()))?;
        // SAFETY: `store` published a copied unit there, and the request pins the generation.
        Some(Self { script, unit: unsafe { code.cast().as_ref() } })
    }

    #[inline]
    pub fn path(self) -> &'static ZStr {
        self.unit.path()
    }

    #[inline(always)]
    pub fn load(self, request: Request, replay_warnings: bool, keep_first_class: bool) -> OpArray {
        slots::provide(request.generation.slots());
        self.unit.load(replay_warnings, keep_first_class)
    }

    /// The cache lines that loading it reads first.
    pub fn first_lines(self) -> impl Iterator<Item = usize> {
        let (lines, class) = self.unit.first_lines();
        // SAFETY: the class is the unit's.
        lines.chain(class.into_iter().flat_map(|class| unsafe { inheritance::first_lines(class) }))
    }

    pub fn is_intact(self) -> bool {
        // SAFETY: that many bytes were committed for the unit, which is their start.
        unsafe { copy::checksum(self.unit, self.script.size()) == self.unit.checksum }
    }
}

/// The generation's interned string with these bytes. It must be pinned for as long as the string is used.
#[inline]
pub fn find_string(generation: Generation, hash: u64, bytes: &[u8]) -> Option<OwnedStr> {
    // SAFETY: the copier interns nothing but strings, and an interned string needs no reference.
    unsafe {
        let found = generation
            .find_string(hash, |string| hearth_core::same_bytes(ZStr::from_raw(string.cast()).bytes(), bytes))?;
        OwnedStr::from_raw(found.cast())
    }
}
