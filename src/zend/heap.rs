//! The blocks of 2 MB that the request's heap is made of.

use super::sys;

const CHUNK: usize = 2 << 20;

/// How each begins. The heap's own record lies in the first.
#[repr(C)]
struct Chunk {
    heap: *mut sys::zend_mm_heap,
    next: *const Chunk,
}

/// Their addresses, in the order in which the heap fills them. There are none under a custom allocator.
///
/// Nothing may be freed while the list is in use.
pub fn chunks() -> impl Iterator<Item = usize> {
    // SAFETY: these only read the allocator's state.
    let heap = unsafe { sys::is_zend_mm().then(|| sys::zend_mm_get_heap()) };
    let first = heap.map(|heap| heap.cast_const().cast::<Chunk>().map_addr(|address| address & !(CHUNK - 1)));
    // SAFETY: the chunks are a ring, and each has been seen to belong to the heap before its link is followed.
    let next = move |&chunk: &*const Chunk| unsafe {
        (Some((*chunk).heap) == heap).then(|| (*chunk).next).filter(|&next| Some(next) != first)
    };
    std::iter::successors(first, next).map(<*const Chunk>::addr)
}
