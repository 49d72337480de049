//! The engine's inheritance cache: a class is linked once, and later requests get the result.
//!
//! A result is valid if the parent, traits, interfaces and the classes that variance checks consulted are the very
//! same, which within a generation their addresses tell. It stands in for linking only where linking would run no PHP
//! code. Where it would autoload a class or raise a warning, the engine links as in plain PHP, and the class that it has
//! made is exchanged for the shared one afterwards.

use super::copy::{self, Failure};
use super::linkage::{self, Class, Dependency, Linkage};
use super::state::{self, Request};
use super::store;
use crate::settings::SAVE_COMMENTS;
use crate::zend::script::{Warnings, slots, variance};
use crate::zend::{ZArray, request, sys};
use hearth_core::compact::Key;
use std::ptr;
use std::sync::atomic::Ordering::*;

pub fn install() {
    // Nobody would ever use the results.
    if state::is_private() && request::is_command() {
        return;
    }
    // SAFETY: nothing is being linked during start-up, and the library is never unloaded.
    unsafe {
        sys::zend_inheritance_cache_get = Some(get);
        sys::zend_inheritance_cache_add = Some(add);
    }
}

/// # Safety
/// `name` must be a live string.
#[inline]
unsafe fn declared(name: *mut sys::zend_string) -> Class {
    // SAFETY: the caller's promise, and a request is running.
    unsafe { sys::zend_lookup_class_ex(name, ptr::null_mut(), sys::ZEND_FETCH_CLASS_NO_AUTOLOAD) }
}

/// Whether its dependencies are the classes of those names now.
#[inline]
fn holds(linkage: &Linkage) -> bool {
    // SAFETY: a name lasts as long as its linkage.
    linkage.dependencies().iter().all(|dependency| unsafe { declared(dependency.name) } == dependency.class)
}

unsafe extern "C" fn get(unlinked: Class, parent: Class, others: *mut Class) -> Class {
    let Some(request) = state::request() else { return ptr::null_mut() };
    // SAFETY: the engine passes an immutable class, and those come from the request's generation alone.
    unsafe {
        let mut linkages = linkage::against(unlinked, parent, others);
        let Some(linkage) = linkages.find(|linkage| linkage.is_quiet.load(Relaxed) && holds(linkage)) else {
            return ptr::null_mut();
        };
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
    // SAFETY: as in `get`. `linked` is the request's own, and `consulted` is null or a table of classes by name.
    unsafe {
        // The engine does not record what it raises once it has had to autoload.
        let has_autoloaded = (*linked).ce_flags & sys::ZEND_ACC_NEARLY_LINKED != 0;
        let is_quiet = !has_autoloaded && Warnings::recorded().count == 0;
        // An engine that raises them at once frees what it recorded after linking, but not after binding early.
        if !cfg!(delayed_diagnostics) {
            sys::zend_free_recorded_errors();
        }
        let Some(request) = state::request().filter(|_| !(has_autoloaded && variance::has_heirs(linked))) else {
            return ptr::null_mut();
        };
        let shared = match linkage::against(unlinked, parent, others).find(|theirs| holds(theirs)) {
            Some(theirs) if theirs.is_quiet.load(Relaxed) || !is_quiet => theirs.linked,
            _ => {
                let other_count = ((*unlinked).num_traits + (*unlinked).num_interfaces) as usize;
                let (next, dependencies, is_quiet) = (ptr::null_mut(), ptr::null_mut(), is_quiet.into());
                let new =
                    Linkage { next, linked, parent, others, other_count, dependencies, dependency_count: 0, is_quiet };
                store(request, unlinked, new, consulted).unwrap_or(ptr::null_mut())
            }
        };
        slots::provide(request.generation.slots());
        shared
    }
}

/// # Safety
/// The arguments must be those of [`add`].
unsafe fn store(request: Request, unlinked: Class, mut new: Linkage, consulted: *mut sys::HashTable) -> Option<Class> {
    (state::is_active() && store::has_room(request)).then_some(())?;
    // SAFETY: the caller's promise. Nothing calls the engine while the writer is held.
    let result = unsafe {
        crate::zend::bailout::holding(Vec::new(), |dependencies| {
            for (name, class) in consulted.as_ref().into_iter().flat_map(|table| ZArray::from_raw(table).iter()) {
                if let Key::String(name) = name {
                    dependencies.push(Dependency { name: name.raw(), class: (*class.raw()).value.ce });
                }
            }
            variance::untracked_names(new.linked, |name| {
                // The check has seen it even if it is still being linked.
                let class = sys::zend_hash_find_ptr_lc(sys::cg!(class_table), name).cast::<sys::zend_class_entry>();
                if class != new.linked && class.as_ref().is_some_and(|class| sys::is(class.type_, sys::ZEND_USER_CLASS))
                {
                    dependencies.push(Dependency { name, class });
                }
            });
            let generation = request.generation;
            dependencies.iter().all(|dependency| generation.contains(dependency.class)).then_some(())?;
            (new.dependencies, new.dependency_count) = (dependencies.as_mut_ptr(), dependencies.len());

            let mut writer = generation.writer()?;
            let is_covered = |theirs: &&Linkage| {
                theirs.dependencies().iter().all(|theirs| dependencies.iter().any(|ours| ours.class == theirs.class))
            };
            if let Some(theirs) = linkage::against(unlinked, new.parent, new.others).find(is_covered) {
                theirs.is_quiet.fetch_or(new.is_quiet.load(Relaxed), Relaxed);
                return Some(Ok(theirs.linked));
            }
            new.next = linkage::first(unlinked).load(Relaxed);
            Some(copy::linkage(&mut writer, &new, SAVE_COMMENTS.is_on()).and_then(|shared| {
                let consulted = dependencies.iter().map(|dependency| dependency.class);
                let sources = [unlinked, new.parent].into_iter().chain(new.others().iter().copied()).chain(consulted);
                let sources = sources.filter(|&class| generation.contains(class)).map(|class| class.addr());
                writer.publish_derivative(shared.addr(), sources)?;
                linkage::first(unlinked).store(shared, Release);
                Ok((*shared).linked)
            }))
        })?
    };
    if let Err(Failure::Full(full)) = result {
        store::report_full(request.generation, full);
    }
    result.ok()
}
