//! Copying classes, linked or not. What a linked class shares with cached code is recognised and left alone.

use super::{Copier, Failure, Note, Step, is_internal};
use crate::zend::sys;
use std::{mem::offset_of, ptr};

type Class = sys::zend_class_entry;

impl Copier<'_, '_> {
    pub(super) unsafe fn class(&mut self, field: *mut *mut Class) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            if is_internal(*field) {
                // An alias of it.
                self.note(field, Note::Pointer);
                return Ok(());
            } else if !(**field).backed_enum_table.is_null() {
                return Err(Failure::Unsupported("a class with run-time state"));
            }
            self.each(field, 1, |copier, class| {
                let is_linked = (*class).ce_flags & sys::ZEND_ACC_LINKED != 0;
                (*class).ce_flags |= sys::ZEND_ACC_IMMUTABLE | sys::ZEND_ACC_CACHED;
                (*class).inheritance_cache = ptr::null_mut();
                let has_constants_to_update = (*class).ce_flags & sys::ZEND_ACC_CONSTANTS_UPDATED == 0;
                let has_statics = (*class).default_static_members_count > 0;
                copier.slot_if(&raw mut (*class).mutable_data__ptr, is_linked && has_constants_to_update)?;
                copier.slot_if(&raw mut (*class).static_members_table__ptr, is_linked && has_statics)?;
                copier.note_class(class);

                match (*class).ce_flags & sys::ZEND_ACC_ANON_CLASS {
                    0 => copier.class_name(&raw mut (*class).name)?,
                    _ => copier.string(&raw mut (*class).name)?,
                }
                copier.relatives(class, is_linked)?;
                copier.methods(class)?;
                copier.properties(class)?;
                copier.table(&raw mut (*class).constants_table, |copier, value| {
                    copier.constant((&raw mut (*value).value.ptr).cast())
                })?;
                copier.string(&raw mut (*class).info.user.filename)?;
                #[cfg(class_doc_comment_field)]
                copier.comment(&raw mut (*class).doc_comment)?;
                #[cfg(not(class_doc_comment_field))]
                copier.comment(&raw mut (*class).info.user.doc_comment)?;
                copier.attributes(&raw mut (*class).attributes)
            })
        }
    }

    /// The engine's own handlers stay as they are, but lie elsewhere in another process.
    unsafe fn note_class(&mut self, class: *mut Class) {
        self.note(class, Note::Class);
        // SAFETY: the module's contract.
        unsafe {
            let handlers = [
                (&raw const (*class).__bindgen_anon_2.create_object).cast::<usize>(),
                (&raw const (*class).get_iterator).cast(),
                (&raw const (*class).get_static_method).cast(),
                (&raw const (*class).serialize).cast(),
                (&raw const (*class).unserialize).cast(),
                #[cfg(handlers_in_classes)]
                (&raw const (*class).default_object_handlers).cast(),
            ];
            handlers.into_iter().for_each(|field| self.note(field, Note::Pointer));
        }
    }

    /// The parent and the interfaces are names until the class is linked. Traits stay names.
    unsafe fn relatives(&mut self, class: *mut Class, is_linked: bool) -> Step {
        // SAFETY: the module's contract, and the flag says which members of the unions are set.
        unsafe {
            let names = |copier: &mut Self, names: *mut sys::zend_class_name| {
                copier.string(&raw mut (*names).name)?;
                copier.string(&raw mut (*names).lc_name)
            };
            let interfaces = (*class).num_interfaces as usize;
            if is_linked {
                self.refer_to_class(&raw mut (*class).__bindgen_anon_1.parent);
                self.each(&raw mut (*class).__bindgen_anon_3.interfaces, interfaces, |copier, interface| {
                    copier.refer_to_class(interface);
                    Ok(())
                })?;
            } else {
                self.string(&raw mut (*class).__bindgen_anon_1.parent_name)?;
                self.each(&raw mut (*class).__bindgen_anon_3.interface_names, interfaces, names)?;
            }
            self.each(&raw mut (*class).trait_names, (*class).num_traits as usize, names)?;
            self.rules(&raw mut (*class).trait_aliases, |copier, field| {
                copier.each(field, 1, |copier, alias| {
                    copier.method_name(&raw mut (*alias).trait_method)?;
                    copier.string(&raw mut (*alias).alias)
                })
            })?;
            self.rules(&raw mut (*class).trait_precedences, |copier, field| {
                let (first, count) =
                    (offset_of!(sys::zend_trait_precedence, exclude_class_names), (**field).num_excludes as usize);
                copier.once(field, first + count * size_of::<*mut sys::zend_string>(), |copier, precedence| {
                    copier.method_name(&raw mut (*precedence).trait_method)?;
                    let excluded = precedence.byte_add(first).cast::<*mut sys::zend_string>();
                    (0..count).try_for_each(|index| copier.string(excluded.add(index)))
                })
            })
        }
    }

    /// A list of pointers that ends with a null one.
    unsafe fn rules<T>(&mut self, field: *mut *mut *mut T, rule: impl Fn(&mut Self, *mut *mut T) -> Step) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            let count = if (*field).is_null() {
                0
            } else {
                1 + (0..).take_while(|&index| !(*(*field).add(index)).is_null()).count()
            };
            self.each(field, count, |copier, entry| if (*entry).is_null() { Ok(()) } else { rule(copier, entry) })
        }
    }

    unsafe fn method_name(&mut self, name: *mut sys::zend_trait_method_reference) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            self.string(&raw mut (*name).class_name)?;
            self.string(&raw mut (*name).method_name)
        }
    }

    unsafe fn methods(&mut self, class: *mut Class) -> Step {
        const MAGIC: usize =
            (offset_of!(Class, __unserialize) - offset_of!(Class, constructor)) / size_of::<usize>() + 1;
        const _: () = assert!(MAGIC == 13, "the magic methods lie side by side");

        // SAFETY: the module's contract. The two small structures hold nothing but pointers to methods.
        unsafe {
            self.table(&raw mut (*class).function_table, |copier, value| {
                copier.function(&raw mut (*value).value.func)
            })?;
            let mut side_by_side = |first: *mut *mut sys::zend_function, count| {
                (0..count).try_for_each(|index| self.function(first.add(index)))
            };
            side_by_side(class.byte_add(offset_of!(Class, constructor)).cast(), MAGIC)?;
            for (field, size) in [
                ((&raw mut (*class).iterator_funcs_ptr).cast(), size_of::<sys::zend_class_iterator_funcs>()),
                #[cfg(array_access_table)]
                ((&raw mut (*class).arrayaccess_funcs_ptr).cast(), size_of::<sys::zend_class_arrayaccess_funcs>()),
            ] {
                self.each(field, size / size_of::<usize>(), |copier, method| copier.function(method))?;
            }
            Ok(())
        }
    }

    unsafe fn properties(&mut self, class: *mut Class) -> Step {
        // SAFETY: the module's contract. Each count is that of the array beside it.
        unsafe {
            let count = (*class).default_properties_count as usize;
            self.each(&raw mut (*class).default_properties_table, count, |copier, value| copier.value(value))?;
            self.table(&raw mut (*class).properties_info, |copier, value| {
                copier.property((&raw mut (*value).value.ptr).cast())
            })?;
            self.each(&raw mut (*class).properties_info_table, count, |copier, property| copier.property(property))?;
            self.statics(class)
        }
    }

    /// An inherited static property is a pointer into the table of the ancestor that declares it.
    unsafe fn statics(&mut self, class: *mut Class) -> Step {
        // SAFETY: the module's contract. Only a linked class has such pointers, so it has a parent and not a name.
        unsafe {
            let (originals, mut index) = ((*class).default_static_members_table, 0);
            let count = (*class).default_static_members_count as usize;
            self.each(&raw mut (*class).default_static_members_table, count, |copier, value| {
                copier.copies.insert(originals.add(index).addr(), value.cast());
                index += 1;
                if (*value).u1.type_info != sys::IS_INDIRECT {
                    return copier.value(value);
                }
                copier.note(value, Note::Pointer);
                let parent =
                    |class: &*mut Class| Some((**class).__bindgen_anon_1.parent).filter(|parent| !parent.is_null());
                let is_built_in = std::iter::successors(parent(&class), parent).any(|ancestor| {
                    is_internal(ancestor) && (*ancestor).default_static_members_count as usize >= index
                });
                if !is_built_in {
                    copier.references.push((&raw mut (*value).value.zv).cast());
                }
                Ok(())
            })
        }
    }

    pub(super) unsafe fn property(&mut self, field: *mut *mut sys::zend_property_info) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            if (*field).is_null() || is_internal((**field).ce) {
                self.note(field, Note::Pointer);
                return Ok(());
            }
            self.each(field, 1, |copier, property| {
                copier.refer_to_class(&raw mut (*property).ce);
                copier.string(&raw mut (*property).name)?;
                copier.comment(&raw mut (*property).doc_comment)?;
                copier.attributes(&raw mut (*property).attributes)?;
                #[cfg(property_hooks)]
                {
                    // Hooks are in no table of methods: this is the only way to them.
                    let count = sys::ZEND_PROPERTY_HOOK_COUNT as usize;
                    copier.each(&raw mut (*property).hooks, count, |copier, hook| copier.function(hook))?;
                    copier.property((&raw mut (*property).prototype).cast())?;
                }
                copier.declared_type(&raw mut (*property).type_)
            })
        }
    }

    unsafe fn constant(&mut self, field: *mut *mut sys::zend_class_constant) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            if is_internal((**field).ce) {
                self.note(field, Note::Pointer);
                return Ok(());
            }
            // The engine flags such a constant, wherever it lies, for as long as it is raising the deprecation.
            #[cfg(deprecated_constants)]
            if (**field).value.u2.constant_flags & sys::ZEND_ACC_DEPRECATED != 0
                && crate::settings::PROTECT_MEMORY.is_on()
            {
                return Err(Failure::Unsupported("a deprecated constant, which opcache.protect_memory cannot cover"));
            }
            self.each(field, 1, |copier, constant| {
                copier.refer_to_class(&raw mut (*constant).ce);
                copier.value(&raw mut (*constant).value)?;
                copier.comment(&raw mut (*constant).doc_comment)?;
                #[cfg(typed_constants)]
                copier.declared_type(&raw mut (*constant).type_)?;
                copier.attributes(&raw mut (*constant).attributes)
            })
        }
    }
}
