//! `file_exists()` and its kin, for the paths that an application tries in every request.
//!
//! Only whether a path leads anywhere is known. That settles `file_exists()`, and the others where the answer is no: a
//! yes would have to fill PHP's stat cache, or depends on more.
//!
//! It is for PHP-FPM, where nothing but PHP's own functions changes a worker's user or root.

use crate::script_cache;
use crate::settings::WATCH_FILES;
use crate::zend::call::Handler;
use crate::zend::script::environment;
use crate::zend::{Call, Local, LocalCell, ZStr, Zval, module, path_caches, request, sys, threads};
use hearth_core::clock::unix_now;
use hearth_core::paths::{Memo, Presence, Tallies};

#[derive(Clone, Copy)]
enum Question {
    Exists,
    Access,
    Status,
    RealPath,
    /// After such a call the process may see other files.
    OtherView,
}

const FUNCTIONS: [(&str, Question, Handler); 13] = [
    ("file_exists", Question::Exists, handle::<0>),
    ("is_readable", Question::Access, handle::<1>),
    ("is_file", Question::Status, handle::<2>),
    ("is_dir", Question::Status, handle::<3>),
    ("realpath", Question::RealPath, handle::<4>),
    ("posix_setuid", Question::OtherView, handle::<5>),
    ("posix_seteuid", Question::OtherView, handle::<6>),
    ("posix_setgid", Question::OtherView, handle::<7>),
    ("posix_setegid", Question::OtherView, handle::<8>),
    ("posix_initgroups", Question::OtherView, handle::<9>),
    ("chroot", Question::OtherView, handle::<10>),
    ("pcntl_unshare", Question::OtherView, handle::<11>),
    ("pcntl_setns", Question::OtherView, handle::<12>),
];

static ORIGINALS: [LocalCell<Option<Handler>>; FUNCTIONS.len()] = [const { LocalCell::new(None) }; FUNCTIONS.len()];
static TALLIES: LocalCell<Option<&'static Tallies>> = LocalCell::new(None);
static MEMO: Local<Option<Memo<'static>>> = Local::new(None);
/// Whether the memo is this process's, as it is now.
static IS_OWN: LocalCell<bool> = LocalCell::new(false);
static IS_ACTIVE: LocalCell<bool> = LocalCell::new(false);
static ANSWERED: LocalCell<u64> = LocalCell::new(0);

/// For start-up. A question stays with another extension that has taken it.
pub fn start() {
    let is_wanted = WATCH_FILES.is_on() && request::sapi_name() == b"fpm-fcgi" && !threads::ARE_POSSIBLE;
    let Some(Ok(tallies)) = is_wanted.then(Tallies::new) else { return };
    TALLIES.set(Some(Box::leak(Box::new(tallies))));
    let stock = module::StockCode::find();
    for ((name, question, handler), original) in FUNCTIONS.into_iter().zip(&ORIGINALS) {
        if matches!(question, Question::OtherView) || stock.handles(name) {
            original.set(module::replace_handler(name, handler));
        }
    }
}

/// A server that never checks its scripts takes none of its user's few inotify queues.
pub fn begin_request() {
    let Some(tallies) = TALLIES.get().filter(|_| script_cache::validates()) else { return };
    MEMO.with(|memo| match memo {
        Some(memo) if IS_OWN.get() => memo.begin_request(),
        _ => *memo = Some(Memo::new(tallies)),
    });
    IS_OWN.set(true);
    IS_ACTIVE.set(true);
}

pub fn end_request() {
    IS_ACTIVE.set(false);
}

/// The next request starts with an empty memo.
pub fn disown() {
    IS_OWN.set(false);
    IS_ACTIVE.set(false);
}

unsafe extern "C" fn handle<const FUNCTION: usize>(frame: *mut sys::zend_execute_data, result: *mut sys::zval) {
    let (question, original) = (const { FUNCTIONS[FUNCTION].1 }, ORIGINALS[FUNCTION].get());
    // SAFETY: the engine calls a handler with its frame and a null result, and both are passed on.
    unsafe {
        match answer(&Call::from_raw(frame), question) {
            Some(answer) => Zval::from(answer).move_to(result),
            None => original.expect("it has been replaced")(frame, result),
        }
    }
}

#[inline]
fn answer(call: &Call, question: Question) -> Option<bool> {
    if let Question::OtherView = question {
        disown();
    }
    (IS_ACTIVE.get() && call.optional(1).is_none()).then_some(())?;
    let path = call.optional(0)?.as_str()?;
    (environment::with_open_basedir(<[u8]>::is_empty) && !environment::files_are_wrapped()).then_some(())?;
    let now = unix_now();
    let is_useful = |presence| match question {
        Question::Exists => true,
        Question::Access => presence != Presence::Present,
        Question::Status => presence != Presence::Present && !path_caches::has_status_of(path),
        // PHP would look a symlink's target up in that cache too.
        Question::RealPath => {
            presence == Presence::Absent && ends_in_a_name(path) && !path_caches::has_real_path_of(path, now)
        }
        Question::OtherView => false,
    };
    let presence = MEMO.with(|memo| memo.as_mut()?.presence(path.bytes(), now, is_useful))??;
    ANSWERED.set(ANSWERED.get() + 1);
    Some(presence == Presence::Present)
}

/// Whether `realpath()` would ask about the whole path first.
fn ends_in_a_name(path: &ZStr) -> bool {
    !["/", "/.", "/.."].iter().any(|end| path.bytes().ends_with(end.as_bytes()))
}

pub fn bytes() -> u64 {
    MEMO.with(|memo| memo.as_ref().map(Memo::bytes)).flatten().unwrap_or(0) as u64
}

pub fn figures() -> [(&'static str, u64); 2] {
    [("paths_answered", ANSWERED.get()), ("path_bytes", bytes())]
}
