//! Copying strings, values, tables, types and attributes.

use super::{Copier, Failure, Note, Step};
use crate::zend::{OwnedStr, ZStr, array, string, sys};
use hearth_core::code::Generation;
use std::mem::offset_of;
use std::sync::atomic::{AtomicU32, Ordering::Release};

type StringField = *mut *mut sys::zend_string;

/// The generation's interned string with these bytes. It must be pinned for as long as the string is used.
#[inline]
pub fn find_string(generation: Generation, hash: u64, bytes: &[u8]) -> Option<OwnedStr> {
    // SAFETY: the copier interns nothing but strings, and an interned string needs no reference.
    unsafe {
        let found = generation
            .find_string(hash, |string| hearth_core::same_bytes(ZStr::from_raw(string.cast()).bytes(), bytes))?;
        OwnedStr::from_raw(found.cast())
    }
}

impl Copier<'_, '_> {
    /// Shared strings are not flagged permanent, so nothing that outlives a request, such as PCRE's cache, keeps one.
    pub(super) unsafe fn string(&mut self, field: StringField) -> Step {
        self.note(field, Note::String);
        // SAFETY: the module's contract.
        unsafe {
            let Some(original) = ZStr::from_nullable(*field) else { return Ok(()) };
            if self.is_shared(original) || original.has_flag(sys::IS_STR_PERMANENT) {
                return Ok(());
            }
            let permanent = Some(sys::zend_interned_string_find_permanent(*field)).filter(|found| !found.is_null());
            let Some(string) = permanent.or_else(|| self.intern(original.hash(), original.bytes())) else {
                return self.own_string(field);
            };
            *field = string;
            Ok(())
        }
    }

    /// `None` if there is no room for more shared strings.
    #[inline]
    pub(super) fn intern(&mut self, hash: u64, bytes: &[u8]) -> Option<*mut sys::zend_string> {
        find_string(self.writer.generation, hash, bytes).map(OwnedStr::into_raw).or_else(|| {
            // SAFETY: it is written into room of its size.
            let write = |place| _ = unsafe { string::write(place, bytes, hash, string::INTERNED) };
            let interned = self.writer.intern(hash, string::size_for(bytes.len()), write);
            self.strings_are_full |= interned.is_err();
            interned.ok().map(<*mut u8>::cast)
        })
    }

    /// A string that lies with its script.
    unsafe fn own_string(&mut self, field: StringField) -> Step {
        // SAFETY: the module's contract. The copy has the size of its original, rounded up.
        unsafe {
            let Some(original) = ZStr::from_nullable(*field) else { return Ok(()) };
            self.once(field, string::HEADER + original.bytes().len() + 1, |_, copy| {
                string::write(copy.cast(), original.bytes(), original.hash(), string::INTERNED);
                Ok(())
            })
        }
    }

    /// A class's name, with a per-request pointer for the class that it names.
    pub(super) unsafe fn class_name(&mut self, field: StringField) -> Step {
        // SAFETY: the module's contract.
        unsafe { self.string(field).and_then(|()| self.give_class_slot(*field)) }
    }

    /// # Safety
    /// `raw` must be a live string.
    pub(super) unsafe fn give_class_slot(&mut self, raw: *mut sys::zend_string) -> Step {
        // SAFETY: the caller's promise. Other workers read the flag before the slot, so it is written last.
        unsafe {
            let name = ZStr::from_raw(raw);
            let is_relative = [&b"self"[..], b"parent"].iter().any(|word| name.bytes().eq_ignore_ascii_case(word));
            // A permanent string is private to each process, so a slot written into one would be this worker's alone.
            if self.is_shared(name) && !is_relative && !name.has_flag(sys::IS_STR_CLASS_NAME_MAP_PTR) {
                (*raw).gc.refcount = self.new_slot()? as u32;
                AtomicU32::from_ptr(&raw mut (*raw).gc.u.type_info).fetch_or(sys::IS_STR_CLASS_NAME_MAP_PTR, Release);
            }
            Ok(())
        }
    }

    /// Comments are long and seldom alike, so they are kept out of the room for shared strings.
    pub(super) unsafe fn comment(&mut self, field: StringField) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            if !self.keep_comments {
                *field = std::ptr::null_mut();
            }
            self.own_string(field)
        }
    }

    pub(super) unsafe fn value(&mut self, value: *mut sys::zval) -> Step {
        // SAFETY: the module's contract, and the type says which member is set.
        unsafe {
            let kind = (*value).u1.type_info & 0xff;
            match kind {
                ..sys::IS_STRING => {}
                sys::IS_STRING => self.string(&raw mut (*value).value.str_)?,
                sys::IS_ARRAY if (*value).value.arr.cast_const() == &raw const sys::zend_empty_array => {
                    self.note(value, Note::Pointer)
                }
                sys::IS_ARRAY => self.array(&raw mut (*value).value.arr, |copier, element| copier.value(element))?,
                sys::IS_CONSTANT_AST => self.expression(&raw mut (*value).value.ast)?,
                _ => return Err(Failure::Unsupported("a constant of an unknown type")),
            }
            // Nothing in shared memory is counted.
            (*value).u1.v.type_flags = 0;
            Ok(())
        }
    }

    pub(super) unsafe fn array(
        &mut self,
        field: *mut *mut sys::zend_array,
        element: fn(&mut Self, *mut sys::zval) -> Step,
    ) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            self.each(field, 1, |copier, array| {
                ((*array).gc.refcount, (*array).gc.u.type_info) = (2, array::IMMUTABLE);
                copier.table(array, element)
            })
        }
    }

    /// The keys and the used part of a table whose header has been copied.
    pub(super) unsafe fn table(
        &mut self,
        table: *mut sys::HashTable,
        element: fn(&mut Self, *mut sys::zval) -> Step,
    ) -> Step {
        // SAFETY: the module's contract. The hash slots lie before the elements, and a bucket starts with its value.
        unsafe {
            let flags = (*table).u.flags & (sys::HASH_FLAG_PACKED | sys::HASH_FLAG_UNINITIALIZED);
            ((*table).u.flags, (*table).pDestructor, (*table).nInternalPointer) =
                (flags | sys::HASH_FLAG_STATIC_KEYS, None, 0);
            let data = array::data_field(table);
            self.note(data, Note::Pointer);
            if flags & sys::HASH_FLAG_UNINITIALIZED != 0 {
                // Its data is a static of the engine's.
                return Ok(());
            }
            let is_packed = flags & sys::HASH_FLAG_PACKED != 0;
            let stride = array::stride(is_packed);
            let (slots, used) = (array::slot_bytes(&*table), (*table).nNumUsed as usize);
            *data = self.duplicate_bytes((*data).byte_sub(slots), slots + used * stride)?.byte_add(slots);
            for bucket in (0..used).map(|index| (*data).byte_add(index * stride)) {
                let value = bucket.cast::<sys::zval>();
                if (*value).u1.type_info != sys::IS_UNDEF {
                    if !is_packed {
                        self.string(&raw mut (*bucket).key)?;
                    }
                    element(self, value)?;
                }
            }
            Ok(())
        }
    }

    pub(super) unsafe fn declared_type(&mut self, declared: *mut sys::zend_type) -> Step {
        // SAFETY: the module's contract, and the mask says what the pointer is.
        unsafe {
            let (mask, field) = ((*declared).type_mask, &raw mut (*declared).ptr);
            if mask & sys::_ZEND_TYPE_LIST_BIT == 0 {
                return if mask & sys::_ZEND_TYPE_NAME_BIT != 0 { self.class_name(field.cast()) } else { Ok(()) };
            }
            (*declared).type_mask &= !sys::_ZEND_TYPE_ARENA_BIT;
            let (first, count) =
                (offset_of!(sys::zend_type_list, types), (*(*field).cast::<sys::zend_type_list>()).num_types as usize);
            self.once(field, first + count * size_of::<sys::zend_type>(), |copier, list| {
                (0..count).try_for_each(|index| {
                    copier.declared_type(list.byte_add(first).cast::<sys::zend_type>().add(index))
                })
            })
        }
    }

    pub(super) unsafe fn attributes(&mut self, field: *mut *mut sys::HashTable) -> Step {
        // SAFETY: the module's contract. The table's values point to attributes, each followed by its arguments.
        unsafe {
            self.array(field, |copier, value| {
                let field = (&raw mut (*value).value.ptr).cast::<*mut sys::zend_attribute>();
                let (first, count) = (offset_of!(sys::zend_attribute, args), (**field).argc as usize);
                copier.once(field, first + count * size_of::<sys::zend_attribute_arg>(), |copier, attribute| {
                    copier.string(&raw mut (*attribute).name)?;
                    copier.string(&raw mut (*attribute).lcname)?;
                    #[cfg(delayed_attribute_errors)]
                    copier.string(&raw mut (*attribute).validation_error)?;
                    (0..count)
                        .map(|index| attribute.byte_add(first).cast::<sys::zend_attribute_arg>().add(index))
                        .try_for_each(|argument| {
                            copier.string(&raw mut (*argument).name)?;
                            copier.value(&raw mut (*argument).value)
                        })
                })
            })
        }
    }
}
