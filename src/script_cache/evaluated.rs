//! The code of an `eval()`, in the form that the file cache has, from which each request makes a unit of its own.
//!
//! It never enters a generation: an application can make up any number of texts, and they must not crowd out its files.

use super::preload::build;
use super::{file_cache, state};
use crate::zend::call::check_exception;
use crate::zend::request;
use crate::zend::script::evaluation::Evaluation;
use crate::zend::script::{LocalUnit, OpArray, environment};

/// How many times the size of its text the compiler may need.
const APPETITE: usize = 256;

/// What code must have been laid out under to be loaded now. `None` if it is to be left to the engine.
pub fn variant() -> Option<u64> {
    let is_usual = !build::is_under_way() && !environment::extensions_mark_code() && !state::has_loaded_a_module();
    state::active().filter(|_| is_usual).map(|request| request.variant())
}

/// Compiles once more what has just been compiled without an error and has declared nothing. It may bail out.
pub fn lay_out(evaluation: Evaluation) -> Option<Vec<u8>> {
    (check_exception().is_ok() && request::has_room_for(APPETITE * evaluation.text().len())).then_some(())?;
    let unit = LocalUnit::evaluate(evaluation)?;
    let is_bare = unit.warnings.count == 0
        && unit.halt_offset.is_none()
        && unit.classes().next().is_none()
        && unit.functions().next().is_none();
    let code = is_bare.then(|| file_cache::lay_out(&unit, true)).flatten();
    unit.destroy();
    code
}

/// It may bail out.
///
/// # Safety
/// `code` must have come from [`lay_out`] under the present [`variant`], and no other in this request have that `number`.
pub unsafe fn load(code: &[u8], number: u64) -> Option<OpArray> {
    file_cache::keep(code, number).map(|unit| unit.load(false))
}
