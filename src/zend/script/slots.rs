//! The engine's table of per-request pointers, through which immutable code reaches its caches and static variables.
//!
//! Shared code names a slot by its position, so every worker gives the same positions to the same generation.

use crate::zend::{LocalCell, ZStr, sys};
use std::ffi::c_void;

/// Left for extensions that take slots at the very end of start-up.
const SPARE: usize = 64;

static FIRST: LocalCell<usize> = LocalCell::new(0);
static HAS_MADE_WAY: LocalCell<bool> = LocalCell::new(false);

/// For the end of start-up: shared slots follow those that the engine has now.
pub fn reserve() {
    // SAFETY: a plain read.
    FIRST.set(unsafe { sys::cg!(map_ptr_last) } + SPARE);
}

/// Whether this process has taken no slot of those meant for shared code. For before its first request.
pub fn are_untouched() -> bool {
    // SAFETY: a plain read.
    unsafe { sys::cg!(map_ptr_last) <= FIRST.get() }
}

/// Drops the shared slots of an earlier generation, which the engine would otherwise clear for every request.
pub fn forget() {
    // SAFETY: between requests no slot is in use.
    unsafe { sys::cg!(map_ptr_last) = sys::cg!(map_ptr_last).min(FIRST.get()) };
}

/// Makes room for `count` shared slots.
#[inline]
pub fn provide(count: u32) {
    let last = FIRST.get() + count as usize;
    // SAFETY: the engine keeps no pointer into the table across an include or a link.
    unsafe {
        if last > sys::cg!(map_ptr_last) {
            sys::zend_map_ptr_extend(last);
        }
    }
}

/// Makes the engine take its own slots from beyond the `most` that shared code can ever have.
pub fn make_way(most: u32) {
    provide(most);
    HAS_MADE_WAY.set(true);
}

/// Later requests should not have to clear all the slots that [`make_way`] has added.
pub fn end_request() {
    if HAS_MADE_WAY.replace(false) {
        forget();
    }
}

/// How code names a shared slot: its byte offset, with the low bit set.
pub fn name_of(slot: u32) -> usize {
    (FIRST.get() + slot as usize) * size_of::<*mut c_void>() + 1
}

/// The name of the slot that goes with a class's name, if that has one.
#[inline]
pub fn cell_of(name: &ZStr) -> Option<u32> {
    // SAFETY: with this flag, a name's reference count is the name of its slot.
    name.has_flag(sys::IS_STR_CLASS_NAME_MAP_PTR).then(|| unsafe { (*name.raw()).gc.refcount })
}

/// Puts a linked class in the slot of its name, if that has one.
///
/// # Safety
/// `class` must be a linked class that is declared in this request, and [`provide`] must cover its slots.
#[inline]
pub unsafe fn remember(class: *mut sys::zend_class_entry) {
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(cell) = cell_of(ZStr::from_raw((*class).name)) {
            sys::cg!(map_ptr_base).byte_add(cell as usize).cast::<*mut sys::zend_class_entry>().write(class);
        }
    }
}
