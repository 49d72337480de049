//! `json_decode()` of a text that this worker has decoded before, such as a manifest, a schema or a translation.
//!
//! The result depends on nothing but the arguments, so it is copied from a model and not parsed again. Its keys are then
//! the very strings that the scripts look them up by, which spares each of those lookups a comparison of bytes.
//!
//! Only a call that asks for arrays is served: an object would have to get the number that the parser gives it.

use super::library::{Found, Kept, Question, Terms};
use super::worker;
use crate::zend::call::Handler;
use crate::zend::{Call, LocalCell, Zval, module, sys};

static ORIGINAL: LocalCell<Option<Handler>> = LocalCell::new(None);

/// For start-up. A handler that another extension has put there stays.
pub fn start() {
    if module::StockCode::find().handles("json_decode") {
        ORIGINAL.set(module::replace_handler("json_decode", decode));
    }
}

/// `None` for arguments that the engine would convert or refuse.
fn question(call: &Call) -> Option<Question<'_>> {
    (worker::is_active() && call.optional(1)?.kind() == sys::IS_TRUE && call.optional(4).is_none()).then_some(())?;
    let number = |index| call.optional(index).map_or(Some(None), |number| number.as_int().map(Some));
    let terms = Terms::Json { depth: number(2)?, flags: number(3)? };
    Some(Question { text: call.value(0).as_str()?.bytes(), name: b"", terms })
}

unsafe extern "C" fn decode(frame: *mut sys::zend_execute_data, result: *mut sys::zval) {
    // SAFETY: the engine calls a handler with its frame and a null result. A model lasts for the rest of the request, and
    // nothing is borrowed while the engine allocates.
    unsafe {
        let (call, original) = (Call::from_raw(frame), ORIGINAL.get().expect("it has been replaced"));
        let Some(question) = question(&call) else { return original(frame, result) };
        match worker::find(question) {
            Found::Model(model) => {
                // Any valid text leaves `json_last_error()` as this one would, which depends on the flags.
                let text = call.value(0).raw();
                let own = (*text).value.str_;
                (*text).value.str_ = sys::zend_one_char_string[usize::from(b'0')];
                original(frame, result);
                (*text).value.str_ = own;
                (*model).copy().move_to(result);
            }
            Found::Repeated(hash) => {
                original(frame, result);
                let array = Zval::from_raw(result).as_array();
                worker::keep(hash, question, |maker, limit| Some(Kept::Model(maker.model(array?, limit)?.into())));
            }
            Found::Code(..) | Found::Nothing => original(frame, result),
        }
    }
}
