//! The keys that this request's copies have been given. Rows of one shape share them, hash and all.

use crate::zend::{OwnedStr, ZStr, sys};
use std::ptr;

const CELLS: usize = 256;
/// Longer keys are mostly data, and do not come again.
const LONGEST: usize = 32;

/// A key's length and its two ends, which are all of it up to 16 bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Outline(usize, u64, u64);

impl Outline {
    #[inline(always)]
    fn of(bytes: &[u8]) -> Option<Self> {
        #[inline(always)]
        fn ends<const N: usize>(bytes: &[u8], number: impl Fn([u8; N]) -> u64) -> Option<Outline> {
            Some(Outline(bytes.len(), number(*bytes.first_chunk()?), number(*bytes.last_chunk()?)))
        }
        match bytes.len() {
            4..8 => ends(bytes, |end| u32::from_ne_bytes(end).into()),
            8..=LONGEST => ends(bytes, u64::from_ne_bytes),
            ..4 => ends(bytes, |end| u16::from_ne_bytes(end).into()),
            _ => None,
        }
    }

    #[inline(always)]
    fn cell(self) -> usize {
        ((self.1 ^ self.2.rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - CELLS.ilog2())) as usize
    }
}

/// An empty cell has an outline that no key has. Any other holds one reference.
const EMPTY: (Outline, *mut sys::zend_string) = (Outline(0, 0, 0), ptr::null_mut());

pub struct Keys {
    cells: [(Outline, *mut sys::zend_string); CELLS],
    is_in_use: bool,
}

impl Keys {
    pub const fn new() -> Self {
        Self { cells: [EMPTY; CELLS], is_in_use: false }
    }

    #[inline(always)]
    pub fn string_for(&mut self, bytes: &[u8]) -> OwnedStr {
        let Some(outline) = Outline::of(bytes) else { return OwnedStr::new(bytes) };
        let (known, key) = self.cells[outline.cell()];
        if known == outline {
            // SAFETY: the cell is not empty.
            let key = unsafe { ZStr::from_raw(key) };
            if bytes.len() <= 16 || hearth_core::same_bytes(key.bytes(), bytes) {
                return key.share();
            }
        }
        self.add(bytes)
    }

    #[cold]
    fn add(&mut self, bytes: &[u8]) -> OwnedStr {
        let key = OwnedStr::new(bytes);
        if let Some(outline) = Outline::of(bytes) {
            let (_, old) = std::mem::replace(&mut self.cells[outline.cell()], (outline, key.share().into_raw()));
            self.is_in_use = true;
            // SAFETY: null, or the cell's reference.
            unsafe { OwnedStr::release_raw(old) };
        }
        key
    }

    /// To be called before the request's heap goes.
    pub fn end_request(&mut self) {
        if std::mem::take(&mut self.is_in_use) {
            for cell in &mut self.cells {
                // SAFETY: null, or the cell's reference.
                unsafe { OwnedStr::release_raw(std::mem::replace(cell, EMPTY).1) };
            }
        }
    }
}
