//! What it takes to declare one class as its file would, and doing so.

use super::effects::{Effect, effects_of};
use super::guard::Guard;
use super::text::Text;
use crate::script_cache::{self, Inclusion};
use crate::warm::engine::{self, Class};
use crate::zend::script::slots;
use crate::zend::{ZStr, elements, sys};
use std::cell::Cell;
use std::rc::Rc;

/// A user class that another was linked against, or that the other's file loads.
pub struct Need {
    /// As the other spells it.
    pub name: &'static ZStr,
    pub class: Class,
    /// The cell of the request's table that has the class once it is declared, or 0 if there is none.
    cell: u32,
    /// Whether it would be autoloaded. One that a check of variance consults has to be there.
    pub is_loaded: bool,
    /// The number of the page that has its recipe, as far as is known.
    pub page: Cell<u32>,
}

pub struct Recipe {
    pub common_guards: Rc<[Guard]>,
    pub own_guards: Box<[Guard]>,
    /// In the order in which they would be loaded, and how many of them come before the class is linked.
    pub needs: Box<[Need]>,
    pub linked_after: usize,
    pub inclusion: Inclusion,
    /// The name that is included.
    pub file: Text,
    pub class: Class,
    /// Its key in the class table.
    key: &'static ZStr,
    path: &'static ZStr,
    cell: u32,
}

/// # Safety
/// `class` must be a live class.
unsafe fn cell_of(class: Class) -> u32 {
    // SAFETY: the caller's promise.
    slots::cell_of(unsafe { ZStr::from_raw((*class).name) }).unwrap_or(0)
}

/// Adds the classes that `unlinked` was linked against, to become `linked`.
///
/// # Safety
/// Both must be shared classes.
unsafe fn add_linked(needs: &mut Vec<Need>, unlinked: Class, linked: Class) -> Option<()> {
    // SAFETY: the caller's promise, and a class that is not linked has the names of its ancestors.
    unsafe {
        let (linkage, unlinked) = (script_cache::quiet_linkage(unlinked, linked)?, &*unlinked);
        let traits = elements(unlinked.trait_names, unlinked.num_traits as usize);
        let interfaces = elements(unlinked.__bindgen_anon_3.interface_names, unlinked.num_interfaces as usize);
        let others = traits.iter().chain(interfaces).map(|names| names.name).zip(linkage.others().iter().copied());
        let parent = Some((unlinked.__bindgen_anon_1.parent_name, linkage.parent)).filter(|(name, _)| !name.is_null());
        parent.into_iter().chain(others).try_for_each(|(name, class)| Need::add(needs, name, class, true))?;
        linkage.dependencies().iter().try_for_each(|consulted| Need::add(needs, consulted.name, consulted.class, false))
    }
}

impl Need {
    /// `None` if there is no class, or one that may be another in the next request: a private one, or an alias.
    ///
    /// # Safety
    /// `name` must be a shared string, and `class` null or a live class.
    unsafe fn add(needs: &mut Vec<Self>, name: *mut sys::zend_string, class: Class, is_loaded: bool) -> Option<()> {
        // SAFETY: the caller's promise.
        unsafe {
            let (name, found) = (ZStr::from_raw(name), class.as_ref()?);
            ZStr::from_raw(found.name).bytes().eq_ignore_ascii_case(name.bytes()).then_some(())?;
            if !sys::is(found.type_, sys::ZEND_INTERNAL_CLASS) {
                script_cache::generation()?.contains(class).then_some(())?;
                needs.push(Self { name, class, cell: cell_of(class), is_loaded, page: Cell::new(u32::MAX) });
            }
            Some(())
        }
    }

    #[inline]
    pub fn is_declared(&self) -> bool {
        // SAFETY: the generation's slots have been provided, and the lookup runs no PHP code.
        self.class
            == unsafe {
                match self.cell {
                    0 => sys::zend_lookup_class_ex(
                        self.name.raw(),
                        std::ptr::null_mut(),
                        sys::ZEND_FETCH_CLASS_NO_AUTOLOAD,
                    ),
                    cell => (*engine::cache_cell(cell)).cast(),
                }
            }
    }
}

impl Recipe {
    /// `None` unless the file does nothing but declare `class`, under the name that was asked for and without a warning,
    /// and load other classes. `share` gets the guards that many recipes have.
    ///
    /// # Safety
    /// `class` must be a class that the request has declared.
    pub unsafe fn new(
        name: &ZStr,
        class: Class,
        (file, inclusion): (Text, Inclusion),
        mut guards: Vec<Guard>,
        share: impl FnOnce(Vec<Guard>) -> Rc<[Guard]>,
    ) -> Option<Self> {
        let unit = inclusion.unit();
        let ((own_key, declared), mut needs) = (unit.only_class()?, Vec::new());
        // The compiler has declared a class that does not wait under a key of its own.
        let mut key = Some(own_key).filter(|key| !key.bytes().starts_with(b"\0"));
        let mut linked_after = 0;
        // SAFETY: both classes are shared, the caller's promise covers the others, and the lookup runs no PHP code.
        unsafe {
            (ZStr::from_raw((*declared).name).bytes() == name.bytes() && (key.is_none() || declared == class))
                .then_some(())?;
            for effect in effects_of(&unit.script.main_op_array, &mut guards)? {
                match effect {
                    Effect::Load(name) => {
                        let class = sys::zend_hash_find_ptr_lc(sys::eg!(class_table), name.raw());
                        Need::add(&mut needs, name.raw(), class.cast(), true)?
                    }
                    Effect::Declare(name) => {
                        (key.replace(name).is_none()
                            && (declared == class || add_linked(&mut needs, declared, class).is_some()))
                        .then_some(())?;
                        linked_after = needs.len();
                    }
                }
            }
        }
        let (common, own): (Vec<_>, Vec<_>) = guards.into_iter().partition(Guard::is_common);
        // SAFETY: the caller's promise.
        let (key, path, cell) = (key?, unit.path(), unsafe { cell_of(class) });
        Some(Self {
            common_guards: share(common),
            own_guards: own.into(),
            needs: needs.into(),
            linked_after,
            inclusion,
            file,
            class,
            key,
            path,
            cell,
        })
    }

    /// Whether neither its class nor its file is known to the request, and the class is not being autoloaded further out.
    #[inline]
    pub fn is_new(&self, is_asked_for: bool) -> bool {
        // SAFETY: a request is running. The engine has just looked for the class that it asks for, and noted its name.
        unsafe {
            let has =
                |table: *const sys::HashTable, key: &ZStr| !sys::zend_hash_find_known_hash(table, key.raw()).is_null();
            #[cfg(not(embedded_autoload_names))]
            let loading = sys::eg!(in_autoload);
            #[cfg(embedded_autoload_names)]
            let loading = &raw const sys::eg!(autoload_current_classnames);
            !has(&raw const sys::eg!(included_files), self.path)
                && (is_asked_for
                    || !(has(sys::eg!(class_table), self.key) || (!loading.is_null() && has(loading, self.key))))
        }
    }

    /// Lists the file and the class in the engine's tables, which must have room. The recipe must be [new](Self::is_new).
    #[inline]
    pub fn declare(&self) {
        self.inclusion.count_hit();
        // SAFETY: the keys are not in the tables, and outlast the request, as the class does. Its slots have been provided.
        unsafe {
            let mut value: sys::zval = std::mem::zeroed();
            value.u1.type_info = sys::IS_NULL;
            sys::zend_hash_add_new(&raw mut sys::eg!(included_files), self.path.raw(), &mut value);
            (value.value.ce, value.u1.type_info) = (self.class, sys::IS_PTR);
            sys::zend_hash_add_new(sys::eg!(class_table), self.key.raw(), &mut value);
            if self.cell != 0 {
                *engine::cache_cell(self.cell) = self.class.cast();
            }
        }
    }

    /// The addresses that using it reads first.
    #[inline]
    pub fn lines(&self) -> impl Iterator<Item = usize> {
        let own = [self.key.raw().addr(), self.path.raw().addr(), self.needs.as_ptr().addr(), self.class.addr()];
        own.into_iter().chain(self.inclusion.lines())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.own_guards) + size_of_val(&*self.needs)
    }
}

/// Makes room for `count` more files and classes, so that declaring them cannot fail half-way.
#[inline]
pub fn reserve(count: usize) {
    // SAFETY: a request is running, and nothing points into the tables while a class is being looked up.
    unsafe {
        for table in [&raw mut sys::eg!(included_files), sys::eg!(class_table)] {
            let size = (*table).nNumUsed + count as u32;
            if size > (*table).nTableSize || (*table).u.flags & sys::HASH_FLAG_UNINITIALIZED != 0 {
                sys::zend_hash_extend(table, size, false);
            }
        }
    }
}
