//! Taking a copied unit to another process, by what the walk has noted, and putting it back there without a walk.
//!
//! A pointer may lead into the unit or into the engine's own binary, and is kept as a distance from the start of that.
//! Strings and slots are found or made anew. A unit that points anywhere else stays in this process.

use super::{Copier, Copy, Failure, Note, checksum, function::PREPARE, walk};
use crate::zend::script::{Unit, identity};
use crate::zend::{ZStr, string, sys};
use hearth_core::code::Writer;
use hearth_core::disk::{Portable, PortableDraft, Symbol};
use rustc_hash::FxHashMap;
use std::convert::Infallible;
use std::slice;

type Text = *mut sys::zend_string;

/// The kinds of symbols. A string's number is its hash, and a function's or a class's is its offset.
const ENGINE: u8 = 0;
const SLOT: u8 = 1;
const FUNCTION: u8 = 2;
const CLASS: u8 = 3;
const STRING: u8 = 4;
/// Flags on a string: it has a slot for the class that it names, or it was the engine's own.
const CLASS_NAME: u8 = 1;
const PERMANENT: u8 = 2;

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
        let mut add = |kind| draft.add(Symbol { kind, number: offset as u64, text: &[] });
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
            // SAFETY: the walk has left a string there.
            Note::String => (*strings.entry(value).or_insert_with(|| draft.add(unsafe { symbol_of(value) })), 0),
        };
        draft.refer(offset, symbol, distance);
    }
    Some(draft.finish())
}

/// # Safety
/// `raw` must be a string that is alive for `'s`.
unsafe fn symbol_of<'s>(raw: *const u8) -> Symbol<'s> {
    // SAFETY: the caller's promise.
    let string = unsafe { ZStr::from_raw(raw.cast()) };
    let flag = |flag, kind| if string.has_flag(flag) { kind } else { 0 };
    let kind = STRING | flag(sys::IS_STR_PERMANENT, PERMANENT) | flag(sys::IS_STR_CLASS_NAME_MAP_PTR, CLASS_NAME);
    Symbol { kind, number: string.hash(), text: string.bytes() }
}

/// Makes a symbol's string in `room`.
fn spell(symbol: Symbol, room: &mut [u64]) -> Text {
    assert!(size_of_val(room) >= string::size_for(symbol.text.len()));
    // SAFETY: the room is aligned, and large enough.
    unsafe { string::write(room.as_mut_ptr().cast(), symbol.text, symbol.number, string::INTERNED) }
}

fn words_for(symbol: Symbol) -> usize {
    string::size_for(symbol.text.len()) / size_of::<u64>()
}

/// The functions or the classes of code that has been put at `start`.
fn parts<T>(code: Portable, kind: u8, start: *mut u8) -> impl Iterator<Item = *mut T> {
    code.symbols()
        .filter(move |symbol| symbol.kind == kind)
        .map(move |symbol| start.wrapping_add(symbol.number as usize).cast())
}

/// Puts a unit into the generation, as [`super::unit`] would have. Unless it `is_lasting`, what pays only over many
/// requests is left out: sharing strings, preparing instructions, and the checksum.
///
/// # Safety
/// `code` must have come from [`portable`], in a process with the same [`identity`].
pub unsafe fn restore(writer: &mut Writer, code: Portable, is_lasting: bool) -> Result<Copy, Failure> {
    let start = writer.allocate(code.size())?;
    let (mut copier, mut scratch) = (Copier::new(writer, true), Vec::new());
    // SAFETY: the bytes have just been allocated. By the caller's promise they become a unit.
    unsafe {
        let place = slice::from_raw_parts_mut(start.as_ptr(), code.size());
        let value = |symbol: Symbol| match symbol.kind {
            ENGINE => Ok(identity::engine_addresses().start),
            SLOT => Ok(copier.new_slot()?),
            FUNCTION | CLASS => Ok(0),
            _ => {
                let shared = is_lasting.then(|| copier.shared_string(symbol, &mut scratch)).flatten();
                copier.restore_string(symbol, shared).map(<*mut _>::expose_provenance)
            }
        };
        code.put(place, value)?.then_some(()).ok_or(MALFORMED)?;
        if let Some(prepare) = PREPARE.get().filter(|_| is_lasting) {
            for function in parts::<sys::zend_op_array>(code, FUNCTION, start.as_ptr()) {
                (0..(*function).last as usize).for_each(|index| prepare(&mut *(*function).opcodes.add(index)));
            }
        }
        let unit = start.cast::<Unit>().as_ptr();
        (*unit).checksum = if is_lasting { checksum(unit, copier.writer.pending()) } else { 0 };
    }
    Ok(Copy { code: start, strings_are_full: copier.strings_are_full })
}

impl Copier<'_, '_> {
    /// The engine's own string, or the generation's.
    fn shared_string(&mut self, symbol: Symbol, scratch: &mut Vec<u64>) -> Option<Text> {
        let permanent = (symbol.kind & PERMANENT != 0).then(|| {
            scratch.resize(words_for(symbol), 0);
            // SAFETY: it only reads the string.
            unsafe { sys::zend_interned_string_find_permanent(spell(symbol, scratch)) }
        });
        permanent.filter(|found| !found.is_null()).or_else(|| self.intern(symbol.number, symbol.text))
    }

    /// Without a `shared` one, the string lies with its script.
    #[inline]
    fn restore_string(&mut self, symbol: Symbol, shared: Option<Text>) -> Result<Text, Failure> {
        // SAFETY: new room has the size that was asked for, and the string is complete before it is used.
        unsafe {
            let string = match shared {
                Some(shared) => shared,
                None => {
                    let room = self.writer.allocate(string::size_for(symbol.text.len()))?;
                    spell(symbol, slice::from_raw_parts_mut(room.as_ptr().cast(), words_for(symbol)))
                }
            };
            if symbol.kind & CLASS_NAME != 0 {
                self.give_class_slot(string)?;
            }
            Ok(string)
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
    pub unsafe fn new(code: Portable) -> Option<Self> {
        let strings: usize = code.symbols().filter(|symbol| symbol.kind >= STRING).map(words_for).sum();
        let mut words = vec![0; code.size() / size_of::<u64>() + strings];
        let (place, mut room) = words.split_at_mut(code.size() / size_of::<u64>());
        let start = place.as_mut_ptr().cast::<u8>();
        let value = |symbol: Symbol| {
            Ok::<_, Infallible>(match symbol.kind {
                ENGINE => identity::engine_addresses().start,
                SLOT | FUNCTION | CLASS => 0,
                _ => room.split_off_mut(..words_for(symbol)).map_or(0, |room| spell(symbol, room).expose_provenance()),
            })
        };
        // SAFETY: the bytes are those of `place`. By the caller's promise they become a unit, with these parts.
        unsafe {
            code.put(slice::from_raw_parts_mut(start, code.size()), value).ok()?.then_some(())?;
            for function in parts::<sys::zend_op_array>(code, FUNCTION, start) {
                (*function).fn_flags &= !sys::ZEND_ACC_IMMUTABLE;
            }
            for class in parts::<sys::zend_class_entry>(code, CLASS, start) {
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
