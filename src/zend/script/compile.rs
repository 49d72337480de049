//! Compiling a file or a text into a unit, and taking what it declared back out of the request.

use super::evaluation::Evaluation;
use super::seclusion::Seclusion;
use super::unit::{HaltConstant, LocalUnit, OpArray, Unit};
use super::{FileHandle, Optimization};
use crate::zend::call::check_exception;
use crate::zend::{OwnedStr, ZStr, array, bailout, sys};
use std::mem;

impl LocalUnit {
    /// `None` after a syntax error, which has been thrown. Other errors bail out. Its warnings have not been raised.
    pub fn compile(handle: &FileHandle, path: &ZStr, optimization: Optimization) -> Option<Self> {
        Self::of(|| handle.compile_plainly(), path, optimization)
    }

    /// As [`Self::compile`]. Nothing optimizes the code of an `eval()`.
    pub fn evaluate(evaluation: Evaluation) -> Option<Self> {
        OwnedStr::new(evaluation.name())
            .spend(|name| Self::of(|| evaluation.compile_plainly(), name, Optimization::NONE))
    }

    fn of(compile: impl FnOnce() -> Option<OpArray>, path: &ZStr, optimization: Optimization) -> Option<Self> {
        // An earlier version of the file may have left one.
        let earlier_halt = HaltConstant(path).take();
        // SAFETY: a request is running. The new op array, functions and classes pass to the unit.
        unsafe {
            let compiler = sys::cg();
            let declared =
                [(*compiler).function_table, (*compiler).class_table].map(|table| (table, (*table).nNumOfElements));
            let (seclusion, active) = (Seclusion::begin(), (*compiler).active_op_array);
            let compiled = bailout::catch(compile);
            let (warnings, superglobals) = seclusion.end();
            (*compiler).active_op_array = active;
            let main = compiled.unwrap_or_else(|bailout| bailout.resume());
            let halt_offset = HaltConstant(path).take();
            earlier_halt.inspect(|&offset| HaltConstant(path).provide(offset));
            let Some(main) = main.map(|main| main.into_raw()) else {
                warnings.iter().for_each(|warning| warning.raise());
                warnings.free();
                return None;
            };

            let mut unit = Unit { warnings, superglobals, halt_offset, ..mem::zeroed() };
            (unit.script.filename, unit.script.main_op_array) = (path.share().into_raw(), *main);
            sys::_efree(main.cast());
            let file = unit.script.main_op_array.filename;
            withdraw(declared[0], &raw mut unit.script.function_table, |value| (*value.func).op_array.filename == file);
            withdraw(declared[1], &raw mut unit.script.class_table, |value| (*value.ce).info.user.filename == file);
            let met_taken_names = unit.classes_with_taken_names().next().is_some();
            let mut unit = Self(Unit { met_taken_names, ..unit });
            // The check of an attribute's arguments throws, and lets the compiler go on.
            unit.finish(check_exception().map_or(Optimization::NONE, |()| optimization));
            Some(unit)
        }
    }

    /// For a unit that is not going to be loaded. It may run an error handler.
    pub fn raise_warnings(&self) {
        // SAFETY: the unit owns its warnings.
        unsafe { self.warnings.iter() }.for_each(|warning| warning.raise());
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
