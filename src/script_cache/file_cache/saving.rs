//! Writing a unit to the pack.
//!
//! The copier lays it out in a small space of this request's own. So that takes no shared lock, and does not depend on
//! there being room in the script cache.

use super::{pack, scripts};
use crate::script_cache::candidate::Candidate;
use crate::script_cache::copy;
use crate::script_cache::state::{self, Request};
use crate::settings::*;
use crate::zend::script::Unit;
use crate::zend::{Local, LocalCell};
use hearth_core::code::{CodeSpace, Config, Count};

static WORKBENCH: Local<Option<CodeSpace>> = Local::new(None);
/// A full or read-only disk is tried once in a request.
static HAS_FAILED: LocalCell<bool> = LocalCell::new(false);

pub(super) fn end_request() {
    WORKBENCH.with(Option::take);
    HAS_FAILED.set(false);
}

/// Whether [`save`] would try.
pub fn is_saving(request: Request) -> bool {
    !FILE_CACHE_READ_ONLY.is_on() && !HAS_FAILED.get() && pack::with(request, |_| Some(())).is_some()
}

/// `unit` must have been compiled from the candidate's text. It does not call the engine.
pub fn save(request: Request, candidate: Candidate, unit: &Unit) {
    let is_wanted = is_saving(request) && !candidate.is_named_like_an_archive();
    let Some(code) = is_wanted.then(|| lay_out(unit, SAVE_COMMENTS.is_on())).flatten() else { return };
    let record = scripts::record_of(request, candidate, &code);
    match pack::with(request, |pack| Some(pack.put(record))) {
        Some(Ok(true)) => state::count(Count::Saved),
        Some(Err(trouble)) => {
            HAS_FAILED.set(true);
            pack::complain(format_args!("cannot save {}", record.path.escape_ascii()), &trouble);
        }
        _ => {}
    }
}

/// A unit in the form that can be put at any address. It does not call the engine.
pub fn lay_out(unit: &Unit, keep_comments: bool) -> Option<Vec<u8>> {
    WORKBENCH.with(|kept| {
        let space = kept.take().or_else(new_workbench)?;
        let (code, is_used_up) = {
            let tenant = space.join()?;
            copy::portable(&mut tenant.enter(0)?.writer()?, unit, keep_comments)
        };
        *kept = (!is_used_up).then_some(space);
        code
    })?
}

fn new_workbench() -> Option<CodeSpace> {
    let (size, strings_size) = (MEMORY_CONSUMPTION.size(), 2 << 20);
    let config = Config { size, strings_size, max_keys: 1, workers: 1, is_private: true, ..Config::default() };
    CodeSpace::create(config, 0).ok()
}
