//! A call from PHP: its arguments, coerced as for any built-in function, and calling back.

use super::{Thrown, View, ZStr, Zval, sys};
use hearth_core::compact::Scalar;
use std::{mem::MaybeUninit, ptr};

pub use super::exception::check_exception;

pub type Outcome<T = Zval> = Result<T, Thrown>;

pub type Handler = unsafe extern "C" fn(*mut sys::zend_execute_data, *mut sys::zval);

/// Makes a [`Handler`] of a `fn(&Call) -> Outcome`, or of two handlers and a test that chooses between them.
#[macro_export]
macro_rules! handler {
    (if $test:path { $then:expr } else { $otherwise:expr }) => {{
        use $crate::zend::{Call, sys};
        unsafe extern "C" fn choose(frame: *mut sys::zend_execute_data, result: *mut sys::zval) {
            let (then, otherwise) = ($then, $otherwise);
            // SAFETY: the engine calls a handler with its frame and a null result, and both are passed on.
            unsafe { if $test(&Call::from_raw(frame)) { then(frame, result) } else { otherwise(frame, result) } }
        }
        choose as $crate::zend::call::Handler
    }};
    ($function:expr) => {{
        use $crate::zend::sys;
        #[inline(never)]
        unsafe extern "C" fn handler(frame: *mut sys::zend_execute_data, result: *mut sys::zval) {
            let function: fn(&$crate::zend::Call) -> $crate::zend::Outcome = $function;
            // SAFETY: the engine calls a handler with its frame and a null result.
            unsafe { $crate::zend::call::dispatch(frame, result, function) }
        }
        handler as $crate::zend::call::Handler
    }};
}

/// # Safety
/// The pointers must be those that the engine passed to a handler.
#[inline(always)]
pub unsafe fn dispatch(
    frame: *mut sys::zend_execute_data,
    result: *mut sys::zval,
    function: impl Fn(&Call) -> Outcome,
) {
    // SAFETY: the caller's promise.
    unsafe {
        let (call, signature) = (Call::from_raw(frame), &(*(*frame).func).common);
        if call.count < signature.required_num_args || call.count > signature.num_args {
            sys::zend_wrong_parameters_count_error(signature.required_num_args, signature.num_args);
        } else if let Ok(value) = function(&call) {
            value.move_to(result);
        }
    }
}

pub struct Call {
    frame: *mut sys::zend_execute_data,
    count: u32,
}

impl Call {
    /// # Safety
    /// `frame` must be that of the running internal function.
    #[inline(always)]
    pub unsafe fn from_raw(frame: *mut sys::zend_execute_data) -> Self {
        // SAFETY: the caller's promise.
        Self { frame, count: unsafe { (*frame).This.u2.num_args } }
    }

    #[inline(always)]
    fn slot(&self, index: u32) -> Option<*mut sys::zval> {
        const FIRST: usize = size_of::<sys::zend_execute_data>().div_ceil(size_of::<sys::zval>());
        (index < self.count).then(|| self.frame.cast::<sys::zval>().wrapping_add(FIRST + index as usize))
    }

    /// An argument as it was passed. Do not keep it across a typed read of the same one, which converts it in place.
    #[inline(always)]
    pub fn optional(&self, index: u32) -> Option<&Zval> {
        // SAFETY: the frame holds its arguments for the whole call.
        self.slot(index).map(|slot| unsafe { Zval::from_raw(slot) })
    }

    /// An argument that the signature requires.
    #[inline(always)]
    pub fn value(&self, index: u32) -> &Zval {
        self.optional(index).expect("the arguments have been counted")
    }

    pub fn this(&self) -> &Zval {
        // SAFETY: the frame holds its object for the whole call.
        unsafe { Zval::from_raw(&raw const (*self.frame).This) }
    }

    #[cold]
    fn coerce<T>(
        &self,
        index: u32,
        expected: sys::zend_expected_type,
        parse: unsafe extern "C" fn(*mut sys::zval, *mut T, u32) -> bool,
    ) -> Outcome<T> {
        let (slot, mut result) = (self.slot(index).ok_or(Thrown)?, MaybeUninit::uninit());
        // SAFETY: these parsers take an argument's slot, and fill in the result when they succeed.
        unsafe {
            if parse(slot, result.as_mut_ptr(), index + 1) {
                return Ok(result.assume_init());
            }
            sys::zend_wrong_parameter_type_error(index + 1, expected, slot);
        }
        Err(Thrown)
    }

    #[inline(always)]
    pub fn string(&self, index: u32) -> Outcome<&ZStr> {
        match self.value(index).as_str() {
            Some(string) => Ok(string),
            None => {
                let string = self.coerce(index, sys::Z_EXPECTED_STRING, sys::hearth_parse_string)?;
                // SAFETY: the string is now the argument.
                Ok(unsafe { ZStr::from_raw(string) })
            }
        }
    }

    pub fn string_or<'c>(&'c self, index: u32, default: &'c [u8]) -> Outcome<&'c [u8]> {
        if index < self.count { self.string(index).map(ZStr::bytes) } else { Ok(default) }
    }

    pub fn array(&self, index: u32) -> Outcome<&super::ZArray> {
        self.value(index).as_array().ok_or_else(|| {
            // SAFETY: it only reads the argument.
            unsafe { sys::zend_wrong_parameter_type_error(index + 1, sys::Z_EXPECTED_ARRAY, self.value(index).raw()) };
            Thrown
        })
    }

    #[inline(always)]
    pub fn int(&self, index: u32, default: i64) -> Outcome<i64> {
        match self.optional(index).map(Zval::as_int) {
            None => Ok(default),
            Some(Some(int)) => Ok(int),
            Some(None) => self.coerce(index, sys::Z_EXPECTED_LONG, sys::hearth_parse_int),
        }
    }

    pub fn bool(&self, index: u32, default: bool) -> Outcome<bool> {
        match self.optional(index).map(Zval::view) {
            None => Ok(default),
            Some(View::Scalar(Scalar::Bool(truth))) => Ok(truth),
            Some(_) => self.coerce(index, sys::Z_EXPECTED_BOOL, sys::hearth_parse_bool),
        }
    }

    #[inline(always)]
    pub fn callable(&self, index: u32) -> Outcome<Callable<'_>> {
        let value = self.value(index);
        // SAFETY: the object is alive, and the engine's check only reads the value. It frees the error's text.
        unsafe {
            let is_closure = matches!(value.view(), View::Object(object) if object.as_ref().ce == sys::zend_ce_closure);
            let (mut error, none) = (ptr::null_mut(), ptr::null_mut());
            if is_closure || sys::zend_is_callable_ex(value.raw(), none, 0, none.cast(), none.cast(), &mut error) {
                return Ok(Callable(value));
            }
            sys::zend_wrong_callback_error(index + 1, error);
        }
        Err(Thrown)
    }

    #[cfg(jit_blacklist)]
    pub fn closure(&self, index: u32) -> Outcome<Callable<'_>> {
        let value = self.value(index);
        // SAFETY: the object is alive, and the error only reads the value.
        unsafe {
            if matches!(value.view(), View::Object(object) if object.as_ref().ce == sys::zend_ce_closure) {
                return Ok(Callable(value));
            }
            sys::zend_wrong_parameter_class_error(index + 1, c"Closure".as_ptr(), value.raw());
        }
        Err(Thrown)
    }

    /// Lets another handler of the same function answer the call.
    pub fn forward(&self, handler: Handler) -> Zval {
        let mut result = Zval::NULL;
        // SAFETY: it is called as the engine would have.
        unsafe { handler(self.frame, result.raw_mut()) };
        result
    }

    /// Writes a by-reference `$success`, if one was passed.
    #[inline(always)]
    pub fn report(&self, index: u32, success: bool) {
        if let Some(reference) = self.optional(index) {
            reference.assign_bool(success);
        }
    }
}

#[derive(Clone, Copy)]
pub struct Callable<'c>(&'c Zval);

/// Calls a function by its lowercase name. `None` if there is no such function.
pub fn call_function(name: &str, arguments: &[Zval]) -> Outcome<Option<Zval>> {
    let mut result = Zval::NULL;
    // SAFETY: the table's values are functions, and the call only reads its arguments.
    unsafe {
        let found = sys::zend_hash_str_find(sys::eg!(function_table), name.as_ptr().cast(), name.len());
        let Some(function) = found.as_ref().map(|found| found.value.func) else { return Ok(None) };
        let (count, arguments) = (arguments.len() as u32, arguments.as_ptr().cast_mut().cast());
        sys::hearth_call_function(function, result.raw_mut(), count, arguments);
    }
    result.spend(|result| check_exception().map(|()| Some(result.share())))
}

impl<'c> Callable<'c> {
    /// If the value names nothing that can be called, the call throws.
    pub(super) fn unchecked(value: &'c Zval) -> Self {
        Self(value)
    }

    /// It may bail out, throw, or suspend the fiber.
    pub fn call(self, argument: &Zval) -> Outcome {
        let (mut result, none) = (Zval::UNDEF, ptr::null_mut());
        // SAFETY: the callable and the argument outlive the call, which only reads them.
        unsafe { sys::_call_user_function_impl(none, self.0.raw(), result.raw_mut(), 1, argument.raw(), none.cast()) };
        result.spend(|result| {
            check_exception()?;
            Ok(if result.kind() == sys::IS_UNDEF { Zval::NULL } else { result.dereferenced().share() })
        })
    }
}
