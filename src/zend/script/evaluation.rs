//! The engine's hook for compiling the text of an `eval()`.

use super::{OpArray, environment, identity};
use crate::zend::{LocalCell, ZStr, sys};
use std::ffi::{CStr, c_char};
use std::ptr;

type Position = sys::zend_compile_position;
type Compile = unsafe extern "C" fn(*mut sys::zend_string, *const c_char, Position) -> *mut sys::zend_op_array;

static ORIGINAL: LocalCell<Option<Compile>> = LocalCell::new(None);

/// What a running `eval()` has asked to be compiled.
#[derive(Clone, Copy)]
pub struct Evaluation<'e> {
    text: &'e ZStr,
    name: &'e CStr,
    position: Position,
}

pub trait Compiler {
    /// It may bail out.
    fn compile(evaluation: Evaluation) -> Option<OpArray>;
}

/// For start-up. It does nothing if another extension has taken the hook, since that would miss what is reused.
pub fn take<C: Compiler>() {
    unsafe extern "C" fn compile<C: Compiler>(
        text: *mut sys::zend_string,
        name: *const c_char,
        position: Position,
    ) -> *mut sys::zend_op_array {
        // SAFETY: the engine passes live strings.
        let evaluation = unsafe { Evaluation { text: ZStr::from_raw(text), name: CStr::from_ptr(name), position } };
        let is_usual = position == sys::ZEND_COMPILE_POSITION_AFTER_OPEN_TAG && environment::is_evaluating();
        let main = if is_usual { C::compile(evaluation) } else { evaluation.compile_plainly() };
        main.map_or(ptr::null_mut(), OpArray::into_raw)
    }
    // SAFETY: nothing is compiling during start-up, and the library is never unloaded.
    unsafe {
        if { sys::zend_compile_string }.is_some_and(|hook| identity::engine_addresses().contains(&(hook as usize))) {
            ORIGINAL.set(ptr::replace(&raw mut sys::zend_compile_string, Some(compile::<C>)));
        }
    }
}

impl<'e> Evaluation<'e> {
    pub fn text(self) -> &'e [u8] {
        self.text.bytes()
    }

    /// What errors and `__FILE__` give as its file.
    pub fn name(self) -> &'e [u8] {
        self.name.to_bytes()
    }

    /// `None` for an empty text, and after a syntax error, which has been thrown. Other errors bail out.
    pub fn compile_plainly(self) -> Option<OpArray> {
        // SAFETY: it is called as the engine would have, and returns null or an op array of ours.
        unsafe { OpArray::from_raw(ORIGINAL.get()?(self.text.raw(), self.name.as_ptr(), self.position)) }
    }

    /// The same, and whether that has added any function, class or constant to the request.
    pub fn compile_and_watch(self) -> (Option<OpArray>, bool) {
        // SAFETY: a request is running.
        let counts = || unsafe {
            [sys::cg!(function_table), sys::cg!(class_table), sys::eg!(zend_constants)]
                .map(|table| (*table).nNumOfElements)
        };
        let before = counts();
        (self.compile_plainly(), counts() != before)
    }
}
