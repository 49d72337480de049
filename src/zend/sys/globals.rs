//! The engine's globals, of which a thread-safe PHP has a set for each thread.
//!
//! As in the engine's own source, `eg!(exception)` is a place that can be read and written. `eg()` points to the set.

macro_rules! globals {
    ($d:tt $($name:ident: $type:ident = $set:ident, $find:ident($key:ident);)*) => {$(
        #[inline(always)]
        pub fn $name() -> *mut super::$type {
            #[cfg(not(thread_safe))]
            {
                unsafe extern "C" {
                    static mut $set: super::$type;
                }
                &raw mut $set
            }
            #[cfg(thread_safe)]
            // SAFETY: the key is set before any module starts.
            unsafe { $find(super::$key).cast() }
        }

        macro_rules! $set {
            ($d field:ident) => { (*$crate::zend::sys::$name()).$d field };
        }
        pub(crate) use $set as $name;
    )*};
}

/// The sets that are used most lie right behind the thread's record.
#[cfg(thread_safe)]
#[inline(always)]
unsafe fn at(offset: usize) -> *mut std::ffi::c_void {
    // SAFETY: the caller is on a thread that runs PHP, and has the engine's offset.
    unsafe { super::tsrm_get_ls_cache().byte_add(offset) }
}

/// That record starts with a pointer to the list of all sets.
#[cfg(thread_safe)]
#[inline(always)]
unsafe fn numbered(id: super::ts_rsrc_id) -> *mut std::ffi::c_void {
    // SAFETY: the caller is on a thread that runs PHP, and has the engine's id.
    unsafe { *(*super::tsrm_get_ls_cache().cast::<*mut *mut std::ffi::c_void>()).add(id as usize - 1) }
}

globals! { $
    eg: zend_executor_globals = executor_globals, at(executor_globals_offset);
    cg: _zend_compiler_globals = compiler_globals, at(compiler_globals_offset);
    pg: _php_core_globals = core_globals, at(core_globals_offset);
    sg: sapi_globals_struct = sapi_globals, at(sapi_globals_offset);
    bg: php_basic_globals = basic_globals, numbered(basic_globals_id);
    fg: php_file_globals = file_globals, numbered(file_globals_id);
}
