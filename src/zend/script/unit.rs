//! Compiling a file into a unit that depends on no other file, and that has declared nothing yet.

use super::{FileHandle, hooks, replay};
use crate::zend::{OwnedStr, ZStr, array, bailout, elements, sys};
use std::{mem, ptr, slice};

/// The variables that the engine fills only when the compiler sees them.
pub const AUTO_GLOBALS: [&[u8]; 3] = [b"_SERVER", b"_ENV", b"_REQUEST"];

const SELF_CONTAINED: u32 = sys::ZEND_COMPILE_HANDLE_OP_ARRAY
    | sys::ZEND_COMPILE_IGNORE_INTERNAL_CLASSES
    | sys::ZEND_COMPILE_DELAYED_BINDING
    | sys::ZEND_COMPILE_NO_CONSTANT_SUBSTITUTION
    | sys::ZEND_COMPILE_IGNORE_OTHER_FILES
    | UNOBSERVED;
#[cfg(declaration_observers)]
const UNOBSERVED: u32 = sys::ZEND_COMPILE_IGNORE_OBSERVER;
#[cfg(not(declaration_observers))]
const UNOBSERVED: u32 = 0;

/// A class that is declared as its file is loaded, if its parent exists by then.
#[repr(C)]
pub struct Binding {
    /// Its lowercase name, the key that it waits under, and its parent's lowercase name.
    pub names: [*mut sys::zend_string; 3],
    /// Where the instruction that would declare it looks first, unless the optimizer has removed that.
    pub cache_offset: Option<u32>,
}

#[derive(Clone, Copy)]
pub struct Warnings {
    pub list: *mut *mut sys::zend_error_info,
    pub count: u32,
}

impl Warnings {
    pub const NONE: Self = Self { list: ptr::null_mut(), count: 0 };

    /// Those that the engine has recorded so far. It still owns them.
    pub fn recorded() -> Self {
        // SAFETY: plain reads.
        unsafe {
            #[cfg(diagnostics_buffer)]
            let sys::zend_err_buf { errors: list, size: count, .. } = sys::executor_globals.errors;
            #[cfg(not(diagnostics_buffer))]
            let (list, count) = (sys::executor_globals.errors, sys::executor_globals.num_errors);
            Self { list, count }
        }
    }
}

/// A compiled file, in the request's heap or in shared memory. What loading reads comes first.
#[repr(C)]
pub struct Unit {
    /// A bit for each of [`AUTO_GLOBALS`] that it mentions.
    pub auto_globals: u8,
    /// Whether its main code does nothing but declare its bindings, and then return a constant.
    pub only_declares: bool,
    pub binding_count: u32,
    pub bindings: *mut Binding,
    pub halt_offset: Option<i64>,
    pub warnings: Warnings,
    pub script: sys::zend_script,
    pub checksum: u64,
}

impl Unit {
    #[inline]
    pub fn path(&self) -> &ZStr {
        // SAFETY: a unit holds its path.
        unsafe { ZStr::from_raw(self.script.filename) }
    }

    pub(super) fn bindings(&self) -> &[Binding] {
        // SAFETY: a unit holds that many.
        unsafe { elements(self.bindings, self.binding_count as usize) }
    }

    pub(super) fn with_halt_constant_name<T>(&self, body: impl FnOnce(&ZStr) -> T) -> T {
        OwnedStr::concat(&[b"\0__COMPILER_HALT_OFFSET__\0", self.path().bytes()]).spend(body)
    }
}

pub struct CompileOptions {
    pub optimization_level: i64,
    pub debug_level: i64,
    pub record_warnings: bool,
}

/// A unit in the request's heap. It must be loaded or destroyed.
#[must_use]
pub struct LocalUnit(pub(super) Unit);

impl std::ops::Deref for LocalUnit {
    type Target = Unit;

    fn deref(&self) -> &Unit {
        &self.0
    }
}

impl LocalUnit {
    /// `None` after a syntax error, which has been thrown. Other errors bail out.
    pub fn compile(handle: &FileHandle, path: &ZStr, options: &CompileOptions) -> Option<Self> {
        // SAFETY: a request is running. The globals that are changed are put back even after a bailout, and the new
        // op array, functions and classes pass to the unit.
        unsafe {
            let (compiler, executor) = (&raw mut sys::compiler_globals, &raw mut sys::executor_globals);
            let declared =
                [(*compiler).function_table, (*compiler).class_table].map(|table| (table, (*table).nNumOfElements));
            let outer = ((*compiler).compiler_options, (*compiler).active_op_array, (*executor).user_error_handler);
            let outer_warnings = ((*executor).record_errors, Warnings::recorded());
            (*compiler).compiler_options |= SELF_CONTAINED;
            // A handler could include files, whose declarations would be taken for this one's.
            (*executor).user_error_handler.u1.type_info = sys::IS_UNDEF;
            set_recorded(options.record_warnings || cfg!(delayed_diagnostics), Warnings::NONE);
            let compiled = bailout::catch(|| hooks::compile_uncached(handle));
            ((*compiler).compiler_options, (*compiler).active_op_array, (*executor).user_error_handler) = outer;
            let warnings = Warnings::recorded();
            set_recorded(outer_warnings.0, outer_warnings.1);
            let Some(main) = compiled.unwrap_or_else(|bailout| bailout.resume()) else {
                if cfg!(delayed_diagnostics) {
                    replay(warnings);
                }
                free_warnings(warnings);
                return None;
            };

            let main = main.into_raw();
            let mut unit = Unit { warnings, bindings: ptr::null_mut(), ..mem::zeroed() };
            (unit.script.filename, unit.script.main_op_array) = (path.share().into_raw(), *main);
            sys::_efree(main.cast());
            let file = unit.script.main_op_array.filename;
            withdraw(declared[0], &raw mut unit.script.function_table, |value| (*value.func).op_array.filename == file);
            withdraw(declared[1], &raw mut unit.script.class_table, |value| (*value.ce).info.user.filename == file);
            unit.halt_offset = unit.with_halt_constant_name(|name| {
                let constant = sys::zend_hash_find((*executor).zend_constants, name.raw()).as_ref()?;
                Some((*constant.value.ptr.cast::<sys::zend_constant>()).value.value.lval)
            });
            let mut unit = Self(unit);
            unit.optimize(options);
            Some(unit)
        }
    }

    /// The instructions of the main code that declare a class with a parent in another file, with their names.
    fn delayed_declarations(&self) -> impl Iterator<Item = (u32, [*mut sys::zend_string; 3])> {
        let main = &self.0.script.main_op_array;
        // SAFETY: these are the op array's instructions. Constant operands are offsets from them, here to strings.
        (0..main.last as usize).filter_map(|index| unsafe {
            let instruction = main.opcodes.add(index);
            (u32::from((*instruction).opcode) == sys::ZEND_DECLARE_CLASS_DELAYED).then(|| {
                let [name, parent] = [(*instruction).op1, (*instruction).op2]
                    .map(|operand| instruction.byte_offset(operand.constant as i32 as isize).cast::<sys::zval>());
                ((*instruction).extended_value, [name, name.add(1), parent].map(|value| (*value).value.str_))
            })
        })
    }

    fn optimize(&mut self, options: &CompileOptions) {
        // SAFETY: the unit is complete and ours. The globals that are changed are put back even after a bailout.
        unsafe {
            // Listed first: the optimizer drops a declaration that is never reached, though the class is still hoisted.
            let count = self.delayed_declarations().count();
            let bindings = sys::_safe_emalloc(count, size_of::<Binding>(), 0).cast::<Binding>();
            for (index, (_, names)) in self.delayed_declarations().enumerate() {
                let names = names.map(|name| ZStr::from_raw(name).share().into_raw());
                bindings.add(index).write(Binding { names, cache_offset: None });
            }
            (self.0.bindings, self.0.binding_count) = (bindings, count as u32);

            // With no settings in sight it cannot fold `ini_get()`, whose answer differs between pools and directories.
            // It takes a setting that it cannot see for one that does not exist, unless `dl()` might still add it.
            let could_load = ptr::replace(&raw mut sys::core_globals.enable_dl, true);
            let no_settings = (&raw const sys::zend_empty_array).cast_mut();
            let settings = ptr::replace(&raw mut sys::executor_globals.ini_directives, no_settings);
            // A collection could run destructors in the middle of it.
            let was_protected = sys::gc_protect(true);
            let script = &raw mut self.0.script;
            let optimized =
                bailout::catch(|| sys::zend_optimize_script(script, options.optimization_level, options.debug_level));
            sys::gc_protect(was_protected);
            (sys::executor_globals.ini_directives, sys::core_globals.enable_dl) = (settings, could_load);
            optimized.unwrap_or_else(|bailout| bailout.resume());

            for (offset, [_, key, _]) in self.delayed_declarations() {
                let is_same =
                    |binding: &&mut Binding| ZStr::from_raw(binding.names[1]).bytes() == ZStr::from_raw(key).bytes();
                if let Some(binding) = slice::from_raw_parts_mut(bindings, count).iter_mut().find(is_same) {
                    binding.cache_offset = Some(offset);
                }
            }
            let main = &self.0.script.main_op_array;
            self.0.only_declares =
                elements(main.opcodes, main.last as usize).split_last().is_some_and(|(last, rest)| {
                    (last.opcode.into(), last.op1_type.into()) == (sys::ZEND_RETURN, sys::IS_CONST)
                        && rest
                            .iter()
                            .all(|instruction| u32::from(instruction.opcode) == sys::ZEND_DECLARE_CLASS_DELAYED)
                });
        }
    }

    pub fn destroy(mut self) {
        // SAFETY: the unit owns its code, and none of it has been declared.
        unsafe {
            sys::destroy_op_array(&raw mut self.0.script.main_op_array);
            self.0.script.function_table.pDestructor = Some(sys::zend_function_dtor);
            self.0.script.class_table.pDestructor = Some(sys::destroy_zend_class);
        }
        self.free_shell();
    }

    /// Frees all but the code.
    pub(super) fn free_shell(mut self) {
        // SAFETY: the unit owns these.
        unsafe {
            sys::zend_hash_destroy(&raw mut self.0.script.function_table);
            sys::zend_hash_destroy(&raw mut self.0.script.class_table);
            let names = self.bindings().iter().flat_map(|binding| binding.names).chain([self.script.filename]);
            names.for_each(|name| OwnedStr::release_raw(name));
            sys::_efree(self.bindings.cast());
            free_warnings(self.warnings);
        }
    }
}

fn set_recorded(recording: bool, Warnings { list, count }: Warnings) {
    // SAFETY: plain writes.
    unsafe {
        sys::executor_globals.record_errors = recording;
        #[cfg(diagnostics_buffer)]
        let list = sys::zend_err_buf { errors: list, size: count, capacity: count };
        #[cfg(not(diagnostics_buffer))]
        (&raw mut sys::executor_globals.num_errors).write(count);
        sys::executor_globals.errors = list;
    }
}

/// # Safety
/// The caller must own them.
unsafe fn free_warnings(warnings: Warnings) {
    // SAFETY: the engine frees its list, which is this one for the moment.
    unsafe {
        let (recording, outer) = (sys::executor_globals.record_errors, Warnings::recorded());
        set_recorded(false, warnings);
        sys::zend_free_recorded_errors();
        set_recorded(recording, outer);
    }
}

/// Moves what the file has added to one of the engine's tables, which had `before` elements, into a new table.
///
/// # Safety
/// Both must be tables of pointers with string keys, `own` not initialised yet.
unsafe fn withdraw(
    (table, before): (*mut sys::HashTable, u32),
    own: *mut sys::HashTable,
    is_own: impl Fn(sys::zend_value) -> bool,
) {
    // SAFETY: the caller's promise. Deleting a bucket moves no other, and without a destructor it frees only the key.
    unsafe {
        let added = (*table).nNumOfElements.saturating_sub(before);
        sys::_zend_hash_init(own, added, None, false);
        let bucket = |index: u32| (*array::data_field(table)).add(index as usize);
        let is_live = |&index: &u32| (*bucket(index)).val.u1.type_info != sys::IS_UNDEF;
        let end = (*table).nNumUsed;
        let first = (0..end).rev().filter(is_live).take(added as usize).last().unwrap_or(end);
        let destructor = (*table).pDestructor.take();
        for bucket in (first..end).filter(is_live).map(bucket).filter(|&bucket| is_own((*bucket).val.value)) {
            sys::zend_hash_add_new(own, (*bucket).key, &raw mut (*bucket).val);
            sys::zend_hash_del_bucket(table, bucket);
        }
        (*table).pDestructor = destructor;
    }
}
