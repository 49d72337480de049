//! The engine's inheritance cache: a class is linked once, and later requests get the result.
//!
//! The results hang off the unlinked class. One is valid if the parent, traits, interfaces and the classes that
//! variance checks consulted are the very same, which within a generation their addresses tell.

use super::copy::{self, Failure};
use super::{state, store};
use crate::settings::SAVE_COMMENTS;
use crate::zend::script::{Warnings, replay, slots};
use crate::zend::{ZArray, elements, sys};
use hearth_core::compact::Key;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::*};

type Class = *mut sys::zend_class_entry;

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
    pub warnings: Warnings,
}

pub fn install() {
    // SAFETY: nothing is being linked during start-up, and the library is never unloaded.
    unsafe {
        sys::zend_inheritance_cache_get = Some(get);
        sys::zend_inheritance_cache_add = Some(add);
    }
}

/// # Safety
/// `unlinked` must be a class of the request's generation.
#[inline]
unsafe fn first_linkage<'g>(unlinked: Class) -> &'g AtomicPtr<Linkage> {
    // SAFETY: the engine leaves this field of an immutable class to the cache.
    unsafe { AtomicPtr::from_ptr((&raw mut (*unlinked).inheritance_cache).cast()) }
}

/// The cache lines that declaring a class reads, with its latest linkage.
///
/// # Safety
/// `class` must be a class of the request's generation.
pub unsafe fn first_lines(class: Class) -> impl Iterator<Item = usize> {
    // SAFETY: the caller's promise. A linkage is complete before it is published.
    unsafe {
        let cell = first_linkage(class);
        let (linkage, declared) = match cell.load(Acquire).as_ref() {
            Some(linkage) => (ptr::from_ref(linkage), linkage.linked),
            None => (ptr::null(), class),
        };
        [class.addr(), ptr::from_ref(cell).addr(), linkage.addr(), declared.addr(), (*declared).name.addr()].into_iter()
    }
}

/// The results of linking `unlinked` against these very classes.
///
/// # Safety
/// The arguments must be those that the engine passed to a hook.
#[inline]
unsafe fn linkages<'g>(unlinked: Class, parent: Class, others: *mut Class) -> impl Iterator<Item = &'g Linkage> {
    // SAFETY: linkages are complete before they are published, and last as long as the class.
    unsafe {
        std::iter::successors(first_linkage(unlinked).load(Acquire).as_ref(), |linkage| linkage.next.as_ref()).filter(
            move |linkage| {
                let count = linkage.other_count;
                linkage.parent == parent && elements(linkage.others, count).iter().eq(elements(others, count))
            },
        )
    }
}

impl Linkage {
    #[inline]
    fn dependencies(&self) -> &[Dependency] {
        // SAFETY: a linkage holds that many.
        unsafe { elements(self.dependencies, self.dependency_count) }
    }

    /// Whether its dependencies are the classes of those names now. It autoloads them, as linking would.
    #[inline]
    fn holds(&self) -> bool {
        // SAFETY: a request is running, and the name lasts as long as the linkage.
        let find = |dependency: &Dependency, flags| unsafe {
            sys::zend_lookup_class_ex(dependency.name, ptr::null_mut(), flags)
        };
        let mut are_missing = false;
        let is_possible = self.dependencies().iter().all(|dependency| {
            let class = find(dependency, sys::ZEND_FETCH_CLASS_NO_AUTOLOAD);
            are_missing |= class.is_null();
            class.is_null() || class == dependency.class
        });
        is_possible
            && (!are_missing || self.dependencies().iter().all(|dependency| find(dependency, 0) == dependency.class))
    }
}

unsafe extern "C" fn get(unlinked: Class, parent: Class, others: *mut Class) -> Class {
    let Some(request) = state::request() else { return ptr::null_mut() };
    // SAFETY: the engine passes an immutable class, and those come from the request's generation alone.
    unsafe {
        let Some(linkage) = linkages(unlinked, parent, others).find(|linkage| linkage.holds()) else {
            return ptr::null_mut();
        };
        replay(linkage.warnings);
        slots::provide(request.generation.slots());
        slots::remember(linkage.linked);
        linkage.linked
    }
}

/// The class that the engine has just linked is left to the request's heap. Null means "go on with that one".
unsafe extern "C" fn add(
    linked: Class,
    unlinked: Class,
    parent: Class,
    others: *mut Class,
    consulted: *mut sys::HashTable,
) -> Class {
    let Some(request) = state::active().filter(|request| request.generation.fullness().is_none()) else {
        return ptr::null_mut();
    };
    // SAFETY: as in `get`. `consulted` is null or a table of classes by name. Nothing below calls the engine.
    let result = unsafe {
        let consulted = consulted.as_ref().into_iter().flat_map(|table| ZArray::from_raw(table).iter());
        let mut dependencies: Vec<_> = consulted
            .filter_map(|(name, class)| match name {
                Key::String(name) => Some(Dependency { name: name.raw(), class: (*class.raw()).value.ce }),
                Key::Int(_) => None,
            })
            .collect();
        let Some(mut writer) = request.generation.writer() else { return ptr::null_mut() };
        let classes =
            |dependencies: &[Dependency]| dependencies.iter().map(|dependency| dependency.class).collect::<Vec<_>>();
        match linkages(unlinked, parent, others).find(|theirs| classes(theirs.dependencies()) == classes(&dependencies))
        {
            Some(theirs) => Ok(theirs.linked),
            None => {
                let linkage = Linkage {
                    next: first_linkage(unlinked).load(Relaxed),
                    linked,
                    parent,
                    others,
                    other_count: ((*unlinked).num_traits + (*unlinked).num_interfaces) as usize,
                    dependencies: dependencies.as_mut_ptr(),
                    dependency_count: dependencies.len(),
                    warnings: Warnings::recorded(),
                };
                copy::linkage(&mut writer, &linkage, SAVE_COMMENTS.is_on()).map(|shared| {
                    writer.commit();
                    first_linkage(unlinked).store(shared, Release);
                    (*shared).linked
                })
            }
        }
    };
    // An engine that raises them at once frees what it recorded after linking, but not after binding early.
    if !cfg!(delayed_diagnostics) {
        // SAFETY: they have been raised already, and copied if need be.
        unsafe { sys::zend_free_recorded_errors() };
    }
    slots::provide(request.generation.slots());
    result.unwrap_or_else(|failure| {
        if let Failure::Full(full) = failure {
            store::report_full(request.generation, full);
        }
        ptr::null_mut()
    })
}
