//! The copier: one walk that deep-copies compiled code into a generation, and leaves the original as it was.
//!
//! Each step takes a pointer field inside a copy, still pointing at the original, and redirects it. Afterwards every
//! pointer leads into the generation or to something that the engine made at start-up. Anything else, and anything
//! unknown, fails the copy.
//!
//! For the file cache the same walk also notes each field that would differ in another process. See [`mod@portable`].
//!
//! It runs under the write lock, so it neither allocates from PHP nor runs PHP code.
//!
//! Safety, for every step: the field must lie in memory that this copier allocated, and point to a live structure of
//! the engine's, of its type.

mod class;
mod expression;
mod function;
mod portable;
mod value;

pub use function::prepare_instructions_with;
pub use portable::{OwnUnit, copy_and_settle, portable, restore, settle};
pub use value::find_string;

use super::linkage::Linkage;
use crate::zend::script::{Unit, Warnings, slots};
use crate::zend::{ZArray, sys};
use hearth_core::code::{Full, Writer};
use std::collections::HashMap;
use std::hash::BuildHasherDefault;
use std::ptr::{self, NonNull};

#[derive(Clone, Copy)]
pub enum Failure {
    Full(Full),
    /// What completes "it has".
    Unsupported(&'static str),
}

impl From<Full> for Failure {
    fn from(full: Full) -> Self {
        Self::Full(full)
    }
}

type Step = Result<(), Failure>;

pub struct Copy {
    pub code: NonNull<u8>,
    pub strings_are_full: bool,
}

/// What lies at an address within a copy. Of two notes on one field the first counts.
#[derive(Clone, Copy)]
enum Note {
    Pointer,
    String,
    Slot,
    /// An instruction's handler, with the value that the engine gave it.
    Handler(usize),
    /// The start of one.
    Function,
    Class,
    /// What another extension keeps there, or anything else that no other process could make sense of.
    Foreign,
}

struct Copier<'w, 's> {
    writer: &'w mut Writer<'s>,
    /// The copy of everything that may be reached twice, by its original's address.
    copies: HashMap<usize, *mut u8, BuildHasherDefault<ahash::AHasher>>,
    /// Fields that point to what another step copies, perhaps later.
    references: Vec<*mut *mut u8>,
    notes: Option<Vec<(*const u8, Note)>>,
    keep_comments: bool,
    strings_are_full: bool,
}

/// Copies a unit. It is the first of the bytes allocated.
pub fn unit(writer: &mut Writer, original: &Unit, keep_comments: bool) -> Result<Copy, Failure> {
    let mut copier = Copier::new(writer, keep_comments);
    let unit = walk(&mut copier, original)?;
    // SAFETY: the walk has just written it.
    unsafe { (*unit.as_ptr()).checksum = checksum(unit.as_ptr(), copier.writer.pending()) };
    Ok(Copy { code: unit.cast(), strings_are_full: copier.strings_are_full })
}

fn walk(copier: &mut Copier, original: &Unit) -> Result<NonNull<Unit>, Failure> {
    // SAFETY: a unit is valid throughout, and each field passed lies in its copy.
    unsafe {
        let unit = copier.duplicate(ptr::from_ref(original), 1)?;
        let script = &raw mut (*unit).script;
        copier.string(&raw mut (*script).filename)?;
        // In the order in which a request reads them.
        copier.table(&raw mut (*script).class_table, |copier, value| copier.class(&raw mut (*value).value.ce))?;
        copier.main_code(&raw mut (*script).main_op_array)?;
        copier.each(&raw mut (*unit).bindings, (*unit).binding_count as usize, |copier, binding| {
            (0..2).try_for_each(|name| copier.string(&raw mut (*binding).names[name]))
        })?;
        copier
            .table(&raw mut (*script).function_table, |copier, value| copier.function(&raw mut (*value).value.func))?;
        copier.warnings(&raw mut (*unit).warnings)?;
        copier.resolve_references()?;
        Ok(NonNull::new_unchecked(unit))
    }
}

/// Copies a linked class and what it was linked against.
///
/// # Safety
/// The linkage's pointers must be valid.
pub unsafe fn linkage(writer: &mut Writer, original: &Linkage, keep_comments: bool) -> Result<*mut Linkage, Failure> {
    let mut copier = Copier::new(writer, keep_comments);
    // SAFETY: the caller's promise, and each field passed lies in the copy.
    unsafe {
        let linkage = copier.duplicate(ptr::from_ref(original), 1)?;
        copier.each(&raw mut (*linkage).others, original.other_count, |_, _| Ok(()))?;
        copier.each(&raw mut (*linkage).dependencies, original.dependency_count, |copier, dependency| {
            copier.refer_to_class(&raw mut (*dependency).class);
            copier.string(&raw mut (*dependency).name)
        })?;
        copier.class(&raw mut (*linkage).linked)?;
        copier.resolve_references()?;
        Ok(linkage)
    }
}

/// A sum over a copied unit, without the words that change after the copy.
///
/// # Safety
/// `unit` must be the start of `size` bytes that [`unit`] wrote.
pub unsafe fn checksum(unit: *const Unit, size: usize) -> u64 {
    let term = |word: *const u64| {
        // SAFETY: every word lies within the bytes promised.
        unsafe { word.read_volatile() }.wrapping_mul(word.addr() as u64 | 1)
    };
    // SAFETY: the caller's promise. The class table's values are classes.
    let mut changing: Vec<*const u64> = unsafe {
        let classes = ZArray::from_raw(&raw const (*unit).script.class_table).values();
        let lists = classes.map(|class| (&raw const (*(*class.raw()).value.ce).inheritance_cache).cast());
        lists.chain([&raw const (*unit).checksum]).collect()
    };
    changing.sort_unstable();
    let mut changing = changing.into_iter().peekable();
    let words = (0..size / 8).map(|index| unit.cast::<u64>().wrapping_add(index));
    words.filter(|word| changing.next_if_eq(word).is_none()).map(term).fold(0, u64::wrapping_add)
}

impl<'w, 's> Copier<'w, 's> {
    fn new(writer: &'w mut Writer<'s>, keep_comments: bool) -> Self {
        let (copies, references) = Default::default();
        Self { writer, copies, references, notes: None, keep_comments, strings_are_full: false }
    }

    fn is_shared<T>(&self, pointer: *const T) -> bool {
        self.writer.generation.contains(pointer)
    }

    /// Every field of a copy that holds an address or a slot's name must come here.
    #[inline]
    fn note<T>(&mut self, field: *const T, note: Note) {
        if let Some(notes) = &mut self.notes {
            notes.push((field.cast(), note));
        }
    }

    /// The name of a new per-request pointer.
    fn new_slot(&mut self) -> Result<usize, Full> {
        self.writer.new_slot().map(slots::name_of)
    }

    /// Gives `field` a new per-request pointer, or null.
    unsafe fn slot_if<T>(&mut self, field: *mut *mut T, is_needed: bool) -> Step {
        self.note(field, Note::Slot);
        // SAFETY: the module's contract.
        unsafe { *field = ptr::without_provenance_mut(if is_needed { self.new_slot()? } else { 0 }) };
        Ok(())
    }

    unsafe fn duplicate_bytes<T>(&mut self, original: *const T, size: usize) -> Result<*mut T, Failure> {
        let copy = self.writer.allocate(size)?.as_ptr();
        // SAFETY: the original has that size, and the copy is new.
        unsafe { copy.copy_from_nonoverlapping(original.cast(), size) };
        Ok(copy.cast())
    }

    unsafe fn duplicate<T>(&mut self, original: *const T, count: usize) -> Result<*mut T, Failure> {
        // SAFETY: the original has that many elements.
        unsafe { self.duplicate_bytes(original, count * size_of::<T>()) }
    }

    /// Points `field` to the one copy of its `size` bytes, and calls `finish` on that copy if it is new.
    unsafe fn once<T>(
        &mut self,
        field: *mut *mut T,
        size: usize,
        finish: impl FnOnce(&mut Self, *mut T) -> Step,
    ) -> Step {
        self.note(field, Note::Pointer);
        // SAFETY: the module's contract.
        unsafe {
            let original = *field;
            if original.is_null() || self.is_shared(original) {
                return Ok(());
            } else if let Some(&copy) = self.copies.get(&original.addr()) {
                *field = copy.cast();
                return Ok(());
            }
            *field = self.duplicate_bytes(original, size)?;
            self.copies.insert(original.addr(), (*field).cast());
            finish(self, *field)
        }
    }

    /// [`Self::once`] for an array, with `finish` called on each element.
    unsafe fn each<T>(
        &mut self,
        field: *mut *mut T,
        count: usize,
        mut finish: impl FnMut(&mut Self, *mut T) -> Step,
    ) -> Step {
        // SAFETY: the module's contract. An empty array's address may be some other structure's.
        unsafe {
            if count == 0 {
                *field = ptr::null_mut();
            }
            self.once(field, count * size_of::<T>(), |copier, first| {
                (0..count).try_for_each(|index| finish(copier, first.add(index)))
            })
        }
    }

    unsafe fn refer_to_class(&mut self, field: *mut *mut sys::zend_class_entry) {
        self.note(field, Note::Pointer);
        // SAFETY: the module's contract.
        if unsafe { !(*field).is_null() && !is_internal(*field) } {
            self.references.push(field.cast());
        }
    }

    fn resolve_references(&mut self) -> Step {
        for &field in &self.references {
            // SAFETY: each is a field of a copy.
            unsafe {
                if !self.is_shared(*field) {
                    *field =
                        *self.copies.get(&(*field).addr()).ok_or(Failure::Unsupported("a link to uncached code"))?;
                }
            }
        }
        Ok(())
    }

    unsafe fn warnings(&mut self, warnings: *mut Warnings) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            self.each(&raw mut (*warnings).list, (*warnings).count as usize, |copier, entry| {
                copier.each(entry, 1, |copier, warning| {
                    copier.string(&raw mut (*warning).info.filename)?;
                    copier.string(&raw mut (*warning).info.message)
                })
            })
        }
    }
}

/// # Safety
/// `class` must be a live class.
unsafe fn is_internal(class: *const sys::zend_class_entry) -> bool {
    // SAFETY: the caller's promise.
    unsafe { sys::is((*class).type_, sys::ZEND_INTERNAL_CLASS) }
}
