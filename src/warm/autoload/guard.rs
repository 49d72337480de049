//! What an autoloader has read, in a form that a later request can check.

use super::chain::Chain;
use super::text::Text;
use crate::warm::builtins;
use crate::warm::engine::{self, Class, Code};
use crate::zend::script::environment;
use crate::zend::{ZArray, ZStr, Zval, sys};
use hearth_core::compact::Key;

/// Something outside an autoloader's frame. A number is the autoloader's place in the chain.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    Property {
        loader: usize,
        offset: u32,
    },
    /// Of a class that the autoloader belongs to, which is therefore declared.
    StaticProperty {
        class: Class,
        index: u32,
    },
    Global(Text),
    /// A static or captured variable of a closure.
    Variable {
        loader: usize,
        offset: u32,
        by_reference: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Expected {
    Null,
    Bool(bool),
    Int(i64),
    Text(Text),
    /// This very array of the generation.
    Constant(*const sys::zend_array),
    /// Any array. Each element that was read has a guard of its own.
    Array,
    /// A list of these strings. See [`spell_list`].
    List(Text),
    /// A closure with these instructions.
    Closure(*const sys::zend_op),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum FileTest {
    Exists,
    IsFile,
    IsReadable,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Guard {
    Value(Place, Expected),
    /// `None` if the array has no such key.
    Element(Place, Text, Option<Expected>),
    /// The engine has settled what a name in a function means in this request. See [`slot_of`].
    Slot {
        cell: u32,
        offset: u32,
        word: usize,
    },
    /// An unqualified name means the built-in function at this place.
    Unhidden(usize),
    File(FileTest, Text, bool),
}

/// A word of a shared function's run-time cache, or 0.
///
/// # Safety
/// `cell` must be the `run_time_cache__ptr` of a function of this generation, and `offset` one of its instructions'.
#[inline]
pub unsafe fn slot_of(cell: u32, offset: u32) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        let cache = *engine::cache_cell(cell);
        if cache.is_null() { 0 } else { *cache.byte_add(offset as usize) }
    }
}

/// The function of a closure object.
pub fn closure_code(value: &Zval) -> Option<Code> {
    // SAFETY: the type says what the pointer is.
    unsafe {
        let object = (value.kind() == sys::IS_OBJECT).then(|| (*value.raw()).value.obj)?;
        let code = ((*object).ce == sys::zend_ce_closure).then(|| sys::zend_get_closure_method_def(object) as Code)?;
        sys::is((*code).type_, sys::ZEND_USER_FUNCTION).then_some(code)
    }
}

impl Place {
    /// `None` if reading it would have to do something first: initialise it, make it a reference, or call a hook.
    ///
    /// # Safety
    /// The chain must have the digest of the one that the place was found in.
    #[inline]
    pub unsafe fn read<'v>(self, chain: &Chain) -> Option<&'v Zval> {
        // SAFETY: the caller's promise: the objects have the same classes, and the closures the same variables.
        unsafe {
            let follow = |value: *mut sys::zval| match Zval::from_raw(value.as_ref()?).kind() {
                sys::IS_INDIRECT => Some(Zval::from_raw((*value).value.zv)),
                _ => Some(Zval::from_raw(value)),
            };
            let is_reference = |value: &&Zval| value.kind() == sys::IS_REFERENCE;
            let value = match self {
                Self::Property { loader, offset } => {
                    follow(chain.loaders.get(loader)?.object.byte_add(offset as usize).cast())
                }
                Self::StaticProperty { class, index } => {
                    let table = *engine::cache_cell((*class).static_members_table__ptr.addr() as u32);
                    (!table.is_null()).then(|| follow(table.cast::<sys::zval>().add(index as usize)))?
                }
                Self::Global(name) => {
                    follow(sys::zend_hash_find(&raw const sys::eg!(symbol_table), name.raw())).filter(is_reference)
                }
                Self::Variable { loader, offset, by_reference } => {
                    // A closure's own table is pointed to directly. A function's is named by an odd number.
                    let table = Some((*chain.loaders.get(loader)?.code).static_variables_ptr__ptr)
                        .filter(|table| !table.is_null() && table.addr() & 1 == 0)?;
                    follow((*crate::zend::array::data_field(table.cast())).byte_add(offset as usize).cast())
                        .filter(|value| !by_reference || is_reference(value))
                }
            };
            Some(value?.dereferenced())
        }
    }
}

/// `key` must not spell an integer.
pub fn element<'a>(array: &'a ZArray, key: &ZStr) -> Option<&'a Zval> {
    // SAFETY: a live table.
    unsafe {
        sys::zend_hash_find(std::ptr::from_ref(array).cast(), key.raw())
            .as_ref()
            .map(|value| Zval::from_raw(value).dereferenced())
    }
}

/// A short list of strings, with a NUL after each. `None` for any other array.
pub fn spell_list(array: &ZArray) -> Option<Vec<u8>> {
    const LONGEST: i64 = 16;
    let mut spelled = Vec::new();
    for (position, (key, value)) in (0..).zip(array.iter()) {
        let is_next = matches!(key, Key::Int(key) if key == position && key < LONGEST);
        spelled.extend(value.as_str()?.c_str().filter(|_| is_next)?.to_bytes_with_nul());
    }
    Some(spelled)
}

impl Expected {
    #[inline]
    fn matches(self, value: &Zval) -> bool {
        match self {
            Self::Null => value.kind() == sys::IS_NULL,
            Self::Bool(truth) => value.kind() == if truth { sys::IS_TRUE } else { sys::IS_FALSE },
            Self::Int(int) => value.as_int() == Some(int),
            Self::Text(text) => value.as_str().is_some_and(|found| found.bytes() == text.bytes()),
            Self::Constant(array) => value.as_array().is_some_and(|found| std::ptr::from_ref(found).cast() == array),
            Self::List(list) => value.as_array().and_then(spell_list).is_some_and(|found| found == list.bytes()),
            Self::Array => value.as_array().is_some(),
            Self::Closure(start) => {
                // SAFETY: a live closure.
                closure_code(value).is_some_and(|code| unsafe { (*code).opcodes }.cast_const() == start)
            }
        }
    }
}

impl Guard {
    /// Whether it is likely to be the same for many classes.
    pub fn is_common(&self) -> bool {
        matches!(self, Self::Value(..) | Self::Slot { .. } | Self::Unhidden(_))
    }

    /// # Safety
    /// As for [`Place::read`], in the generation that the guard was made in.
    #[inline]
    pub unsafe fn holds(&self, chain: &Chain) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            match *self {
                Self::Value(place, expected) => place.read(chain).is_some_and(|value| expected.matches(value)),
                Self::Element(place, key, expected) => {
                    place.read(chain).and_then(Zval::as_array).is_some_and(|array| {
                        match (element(array, &key), expected) {
                            (Some(value), Some(expected)) => expected.matches(value),
                            (value, expected) => value.is_none() && expected.is_none(),
                        }
                    })
                }
                Self::Slot { cell, offset, word } => slot_of(cell, offset) == word,
                Self::Unhidden(place) => builtins::is_unhidden(place),
                Self::File(test, path, expected) => test.ask_php(&path) == Some(expected),
            }
        }
    }
}

impl FileTest {
    /// As the function would, with its effect on the stat cache. `None` if it might warn.
    fn ask_php(self, path: &ZStr) -> Option<bool> {
        let kind = match self {
            Self::Exists => sys::FS_EXISTS,
            Self::IsFile => sys::FS_IS_FILE,
            Self::IsReadable => sys::FS_IS_R,
        };
        let mut answer = Zval::NULL;
        environment::with_open_basedir(<[u8]>::is_empty).then(|| {
            // SAFETY: the path is a plain one, and outlasts the request.
            unsafe { sys::php_stat(path.raw(), kind as _, answer.raw_mut()) };
            answer.kind() == sys::IS_TRUE
        })
    }
}
