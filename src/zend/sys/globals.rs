//! The engine's globals, of which a thread-safe PHP has a set for each thread.
//!
//! As in the engine's own source, `eg!(exception)` is a place that can be read and written. `eg()` points to the set.

macro_rules! globals {
    ($d:tt $($name:ident: $type:ident = $set:ident;)*) => {$(
        #[inline(always)]
        pub fn $name() -> *mut super::$type {
            unsafe extern "C" {
                static mut $set: super::$type;
            }
            &raw mut $set
        }

        macro_rules! $set {
            ($d field:ident) => { (*$crate::zend::sys::$name()).$d field };
        }
        pub(crate) use $set as $name;
    )*};
}

globals! { $
    eg: zend_executor_globals = executor_globals;
    cg: _zend_compiler_globals = compiler_globals;
    pg: _php_core_globals = core_globals;
    sg: sapi_globals_struct = sapi_globals;
    bg: php_basic_globals = basic_globals;
    fg: php_file_globals = file_globals;
}
