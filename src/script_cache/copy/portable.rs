//! Taking a copied unit to another process, by what the walk has noted, and putting it back there without a walk.
//!
//! A pointer may lead into the unit or into the engine's own binary, and is kept as a distance from the start of that.
//! Slots are made anew. Strings are attached, ready for use where no shared one is wanted. A unit that points anywhere else stays in this process.

use super::{Copier, Copy, Failure, Note, Step, checksum, function::prepare, walk};
use crate::zend::script::{Unit, identity};
use crate::zend::{ZStr, string, sys};
use hearth_core::code::Writer;
use hearth_core::disk::{Portable, PortableDraft, References, Symbol};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::convert::Infallible;
use std::ptr::NonNull;
use std::slice;

type Text = *mut sys::zend_string;

/// The kinds of symbols. A function's or a class's offset is into the code, and a string's into what is attached.
const ENGINE: u32 = 0;
const SLOT: u32 = 1;
const FUNCTION: u32 = 2;
const CLASS: u32 = 3;
const STRING: u32 = 4;
/// Flags on a string: it has a slot for the class that it names, or it was the engine's own.
const CLASS_NAME: u32 = 1;
const PERMANENT: u32 = 2;

const MALFORMED: Failure = Failure::Unsupported("a malformed record in the file cache");

/// A unit in the form for another process, if it has one, and whether the writer's space has run out of anything.
pub fn portable(writer: &mut Writer, original: &Unit, keep_comments: bool) -> (Option<Vec<u8>>, bool) {
    let mut copier = Copier { notes: Some(Vec::new()), ..Copier::new(writer, keep_comments) };
    let (Ok(unit), Some(notes)) = (walk(&mut copier, original), &copier.notes) else { return (None, true) };
    // SAFETY: the walk has just written it, and made these notes.
    (unsafe { of(unit.as_ptr().cast(), copier.writer.pending(), notes) }, copier.strings_are_full)
}

/// # Safety
/// The notes must be those of the walk that has just written these bytes.
unsafe fn of(start: *const u8, size: usize, notes: &[(*const u8, Note)]) -> Option<Vec<u8>> {
    // SAFETY: the caller's promise.
    let mut draft = PortableDraft::new(unsafe { slice::from_raw_parts(start, size) })?;
    let (binary, mut strings) = (identity::engine_addresses(), FxHashMap::default());
    let engine = draft.add(Symbol { kind: ENGINE, ..Symbol::default() });
    let locate = |address: usize| match address.wrapping_sub(start.addr()) {
        distance if distance <= size => Some((PortableDraft::ITSELF, distance as u32)),
        _ => Some((engine, u32::try_from(binary.contains(&address).then(|| address - binary.start)?).ok()?)),
    };
    for &(field, note) in notes {
        let offset = Some(field.addr().wrapping_sub(start.addr())).filter(|&offset| offset < size)?;
        // SAFETY: it is a word of the copy.
        let value = unsafe { field.cast::<*const u8>().read() };
        let mut add = |kind| draft.add(Symbol { kind, offset: offset as u32 });
        let (symbol, distance) = match note {
            Note::Function | Note::Class => {
                add(if matches!(note, Note::Class) { CLASS } else { FUNCTION });
                continue;
            }
            Note::Foreign => return None,
            _ if value.is_null() => continue,
            Note::Pointer => locate(value.addr())?,
            Note::Handler(handler) => locate(handler)?,
            Note::Slot => (add(SLOT), 0),
            Note::String => match strings.entry(value) {
                Entry::Occupied(known) => (*known.get(), 0),
                // SAFETY: the walk has left a string there.
                Entry::Vacant(new) => (*new.insert(attach(&mut draft, unsafe { ZStr::from_raw(value.cast()) })?), 0),
            },
        };
        draft.refer(offset, symbol, distance);
    }
    Some(draft.finish())
}

/// Returns the string's symbol.
fn attach(draft: &mut PortableDraft, string: &ZStr) -> Option<u32> {
    let mut words = vec![0; string::size_for(string.bytes().len()) / size_of::<u64>()];
    // SAFETY: the room is aligned, and large enough.
    unsafe { string::write(words.as_mut_ptr().cast(), string.bytes(), string.hash(), string::INTERNED) };
    let flag = |flag, kind| if string.has_flag(flag) { kind } else { 0 };
    let kind = STRING | flag(sys::IS_STR_PERMANENT, PERMANENT) | flag(sys::IS_STR_CLASS_NAME_MAP_PTR, CLASS_NAME);
    let offset = draft.attach(&words)?;
    Some(draft.add(Symbol { kind, offset }))
}

fn string_at(attached: *const u8, symbol: Symbol) -> Text {
    attached.wrapping_add(symbol.offset as usize).cast_mut().cast()
}

/// The functions or the classes of code that has been put at `start`.
fn parts<T>(references: References, kind: u32, start: *mut u8) -> impl Iterator<Item = *mut T> {
    let symbols = references.symbols().filter(move |symbol| symbol.kind == kind);
    symbols.map(move |symbol| start.wrapping_add(symbol.offset as usize).cast())
}

/// Puts a copy of a unit into the generation, as [`super::unit`] would have.
///
/// # Safety
/// `saved` must have come from [`portable`], in a process with the same [`identity`], and be aligned to a word.
pub unsafe fn restore(writer: &mut Writer, saved: &[u8]) -> Result<Copy, Failure> {
    let saved = Portable::new(saved).ok_or(MALFORMED)?;
    let start = writer.allocate(saved.code.len())?;
    let mut copier = Copier::new(writer, true);
    // SAFETY: the bytes have just been allocated. By the caller's promise they become a unit.
    unsafe {
        let code = slice::from_raw_parts_mut(start.as_ptr(), saved.code.len());
        code.copy_from_slice(saved.code);
        copier.resolve(code, saved.references, |copier, symbol| {
            copier.restore_string(string_at(saved.attached.as_ptr(), symbol), symbol.kind & PERMANENT != 0)
        })?;
        for function in parts::<sys::zend_op_array>(saved.references, FUNCTION, start.as_ptr()) {
            prepare(function, (*function).opcodes);
        }
        let unit = start.cast::<Unit>().as_ptr();
        (*unit).checksum = checksum(unit, copier.writer.pending());
    }
    Ok(Copy { code: start, strings_are_full: copier.strings_are_full })
}

/// Makes a unit of one that has been read into the generation, without a copy. It leaves out what pays only over many
/// requests: sharing strings, preparing instructions, and the checksum.
///
/// # Safety
/// As for [`restore`], and `saved` must be the end of what the writer has allocated last.
pub unsafe fn settle(writer: &mut Writer, saved: &mut [u8]) -> Result<Copy, Failure> {
    let Portable { code, attached, references } = Portable::in_place(saved).ok_or(MALFORMED)?;
    let attached = attached.as_mut_ptr();
    // SAFETY: the caller's promise.
    unsafe {
        Copier::new(writer, true).resolve(code, references, |_, symbol| Ok(string_at(attached, symbol)))?;
        (*code.as_mut_ptr().cast::<Unit>()).checksum = 0;
    }
    writer.give_back(references.size());
    Ok(Copy { code: NonNull::from(code).cast(), strings_are_full: false })
}

/// As [`settle`], for one that has been read elsewhere.
///
/// # Safety
/// As for [`restore`].
pub unsafe fn copy_and_settle(writer: &mut Writer, saved: &[u8]) -> Result<Copy, Failure> {
    // SAFETY: the caller's promise, and the bytes have just been allocated.
    unsafe {
        let copy = slice::from_raw_parts_mut(writer.allocate(saved.len())?.as_ptr(), saved.len());
        copy.copy_from_slice(saved);
        settle(writer, copy)
    }
}

impl Copier<'_, '_> {
    /// # Safety
    /// `string` must return live strings.
    #[inline]
    unsafe fn resolve(
        &mut self,
        code: &mut [u8],
        references: References,
        string: impl Fn(&mut Self, Symbol) -> Result<Text, Failure>,
    ) -> Step {
        let value = |symbol: Symbol| match symbol.kind {
            ENGINE => Ok(identity::engine_addresses().start),
            SLOT => Ok(self.new_slot()?),
            FUNCTION | CLASS => Ok(0),
            kind => {
                let string = string(self, symbol)?;
                if kind & CLASS_NAME != 0 {
                    // SAFETY: the caller's promise.
                    unsafe { self.give_class_slot(string) }?;
                }
                Ok::<_, Failure>(string.expose_provenance())
            }
        };
        references.resolve(code, value)?.then_some(()).ok_or(MALFORMED)
    }

    /// The engine's own string, or the generation's, or else a copy that lies with its script.
    ///
    /// # Safety
    /// `saved` must be a live string.
    unsafe fn restore_string(&mut self, saved: Text, was_permanent: bool) -> Result<Text, Failure> {
        // SAFETY: the caller's promise. The engine only reads it, and new room has the size that was asked for.
        unsafe {
            let (hash, bytes) = ((*saved).h, ZStr::from_raw(saved).bytes());
            let permanent = was_permanent.then(|| sys::zend_interned_string_find_permanent(saved));
            match permanent.filter(|found| !found.is_null()).or_else(|| self.intern(hash, bytes)) {
                Some(shared) => Ok(shared),
                None => {
                    let room = self.writer.allocate(string::size_for(bytes.len()))?;
                    Ok(string::write(room.as_ptr(), bytes, hash, string::INTERNED))
                }
            }
        }
    }
}

/// A unit that belongs to one request, for when its generation cannot take it. It must be kept until the request ends.
///
/// Such code has no slots: the engine writes to it, and copies a class of it before linking that.
pub struct OwnUnit {
    /// The unit, and then its strings.
    words: Vec<u64>,
}

impl OwnUnit {
    /// # Safety
    /// As for [`restore`].
    pub unsafe fn new(saved: &[u8]) -> Option<Self> {
        let saved = Portable::new(saved)?;
        let words = [saved.code, saved.attached].into_iter().flat_map(|part| part.as_chunks().0);
        let mut words: Vec<_> = words.map(|&word| u64::from_ne_bytes(word)).collect();
        let start = words.as_mut_ptr().cast::<u8>();
        let value = |symbol: Symbol| {
            Ok::<_, Infallible>(match symbol.kind {
                ENGINE => identity::engine_addresses().start,
                SLOT | FUNCTION | CLASS => 0,
                _ => string_at(start.wrapping_add(saved.code.len()), symbol).expose_provenance(),
            })
        };
        // SAFETY: the bytes are the first of the words. By the caller's promise they become a unit, with these parts.
        unsafe {
            saved.references.resolve(slice::from_raw_parts_mut(start, saved.code.len()), value).ok()?.then_some(())?;
            for function in parts::<sys::zend_op_array>(saved.references, FUNCTION, start) {
                (*function).fn_flags &= !sys::ZEND_ACC_IMMUTABLE;
            }
            for class in parts::<sys::zend_class_entry>(saved.references, CLASS, start) {
                (*class).ce_flags = (*class).ce_flags & !sys::ZEND_ACC_IMMUTABLE | sys::ZEND_ACC_FILE_CACHED;
            }
        }
        Some(Self { words })
    }

    /// It stays where it is when this is moved.
    pub fn unit(&self) -> *const Unit {
        self.words.as_ptr().cast()
    }
}
