//! The results of linking a class, which hang off the unlinked class, newest first.

use crate::zend::{elements, sys};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::*};

pub type Class = *mut sys::zend_class_entry;

/// A class that a check of variance has consulted.
#[derive(Clone, Copy)]
pub struct Dependency {
    pub name: *mut sys::zend_string,
    pub class: Class,
}

pub struct Linkage {
    pub next: *mut Linkage,
    pub linked: Class,
    pub parent: Class,
    /// The traits, then the interfaces.
    pub others: *mut Class,
    pub other_count: usize,
    pub dependencies: *mut Dependency,
    pub dependency_count: usize,
    /// Whether linking is known to raise no warning.
    pub is_quiet: AtomicBool,
}

impl Linkage {
    #[inline]
    pub fn others(&self) -> &[Class] {
        // SAFETY: a linkage holds that many.
        unsafe { elements(self.others, self.other_count) }
    }

    #[inline]
    pub fn dependencies(&self) -> &[Dependency] {
        // SAFETY: a linkage holds that many.
        unsafe { elements(self.dependencies, self.dependency_count) }
    }
}

/// # Safety
/// `unlinked` must be a class of the request's generation.
#[inline]
pub unsafe fn first<'g>(unlinked: Class) -> &'g AtomicPtr<Linkage> {
    // SAFETY: the engine leaves this field of an immutable class to the cache.
    unsafe { AtomicPtr::from_ptr((&raw mut (*unlinked).inheritance_cache).cast()) }
}

/// # Safety
/// As for [`first`].
#[inline]
unsafe fn all<'g>(unlinked: Class) -> impl Iterator<Item = &'g Linkage> {
    // SAFETY: linkages are complete before they are published, and last as long as the class.
    unsafe { std::iter::successors(first(unlinked).load(Acquire).as_ref(), |linkage| linkage.next.as_ref()) }
}

/// The results of linking `unlinked` against these very classes.
///
/// # Safety
/// The arguments must be those that the engine passed to a hook.
#[inline]
pub unsafe fn against<'g>(unlinked: Class, parent: Class, others: *mut Class) -> impl Iterator<Item = &'g Linkage> {
    // SAFETY: the caller's promise.
    unsafe {
        all(unlinked).filter(move |linkage| {
            linkage.parent == parent && linkage.others().iter().eq(elements(others, linkage.other_count))
        })
    }
}

/// How `unlinked` became `linked`, if doing that again is known to raise no warning.
///
/// # Safety
/// `unlinked` must be a class of the request's generation.
pub unsafe fn quiet_linkage<'g>(unlinked: Class, linked: Class) -> Option<&'g Linkage> {
    // SAFETY: the caller's promise.
    unsafe { all(unlinked) }.find(|linkage| linkage.linked == linked && linkage.is_quiet.load(Relaxed))
}

/// The cache lines that declaring a class reads, with its latest linkage.
///
/// # Safety
/// `class` must be a class of the request's generation.
pub unsafe fn first_lines(class: Class) -> impl Iterator<Item = usize> {
    // SAFETY: the caller's promise. A linkage is complete before it is published.
    unsafe {
        let cell = first(class);
        let (linkage, declared) = match cell.load(Acquire).as_ref() {
            Some(linkage) => (ptr::from_ref(linkage), linkage.linked),
            None => (ptr::null(), class),
        };
        [class.addr(), ptr::from_ref(cell).addr(), linkage.addr(), declared.addr(), (*declared).name.addr()].into_iter()
    }
}
