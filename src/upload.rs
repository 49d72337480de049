//! `apc.rfc1867`: the progress of an upload, kept in the user cache for other requests to poll.

use crate::settings::*;
use crate::user_cache;
use crate::zend::upload::{self, Event};
use crate::zend::{ArrayBuilder, Local, Zval, bailout};
use hearth_core::cache::Mode;
use std::time::SystemTime;

/// The visitor chooses the key's suffix. An upload with a longer one is not tracked.
const LONGEST_SUFFIX: usize = 128;
/// The visitor chooses the names too, and they are cut here.
const LONGEST_NAME: usize = 1024;

#[derive(Clone)]
struct Progress {
    /// `None` until the form's field has been read.
    key: Option<Vec<u8>>,
    started: SystemTime,
    total: usize,
    current: usize,
    next_report: usize,
    /// The field's and the file's name, once a file has begun.
    file: Option<(Vec<u8>, Vec<u8>)>,
    /// Its temporary path and its error, once it has ended.
    outcome: Option<(Vec<u8>, i32)>,
    is_done: bool,
}

static PROGRESS: Local<Option<Progress>> = Local::new(None);

pub fn start() {
    if RFC1867.is_on() && user_cache::is_enabled() {
        upload::listen(|event, read| {
            if let Some(due) = PROGRESS.with(|progress| advance(progress, event, read)).flatten() {
                bailout::holding(due, |due| due.report());
            }
        });
    }
}

/// What is to be reported now, if anything.
fn advance(state: &mut Option<Progress>, event: Event, read: usize) -> Option<Progress> {
    if let Event::Start { total } = event {
        // The body is read before the modules hear of the request.
        user_cache::begin_request();
        let started = SystemTime::now();
        *state = Some(Progress {
            key: None,
            started,
            total,
            current: 0,
            next_report: 0,
            file: None,
            outcome: None,
            is_done: false,
        });
    }
    let progress = state.as_mut()?;
    let cut = |name: &[u8]| name[..name.len().min(LONGEST_NAME)].to_vec();
    match event {
        Event::Field { name, value } if progress.key.is_none() && name == RFC1867_NAME.text() => {
            progress.key =
                (1..=LONGEST_SUFFIX).contains(&value.len()).then(|| [&RFC1867_PREFIX.text(), value].concat());
            return None;
        }
        Event::Start { .. } | Event::Field { .. } => return None,
        Event::FileStart { name, filename } => {
            (progress.file, progress.outcome) = (Some((cut(name), cut(filename))), None)
        }
        Event::FileData if read < progress.next_report => return None,
        Event::FileData => {}
        Event::FileEnd { temporary, error } => progress.outcome = Some((temporary.to_vec(), error)),
        Event::End => progress.is_done = true,
    }
    let step = match RFC1867_FREQ.number() {
        thousandths @ ..0 => progress.total / 1000 * thousandths.unsigned_abs() as usize,
        bytes => bytes as usize,
    };
    (progress.current, progress.next_report) = (read, read.saturating_add(step));
    progress.key.is_some().then(|| progress.clone())
}

impl Progress {
    fn report(&self) {
        let Some(key) = &self.key else { return };
        let (name, filename) = self.file.as_ref().map_or((&[][..], &[][..]), |(name, filename)| (name, filename));
        let mut entry = ArrayBuilder::new().with("total", self.total).with("current", self.current);
        if self.is_done {
            // In bits a second, as APC gives it.
            entry.add(
                "rate",
                8.0 * self.current as f64 / self.started.elapsed().unwrap_or_default().as_secs_f64().max(1e-6),
            );
        }
        entry = entry.with("filename", filename).with("name", name);
        if let Some((temporary, _)) = &self.outcome {
            entry.add("temp_filename", &temporary[..]);
        }
        if self.outcome.is_some() || self.is_done {
            entry.add("cancel_upload", i64::from(self.outcome.as_ref().map_or(0, |&(_, error)| error)));
        }
        let started = self.started.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let entry = Zval::from(entry.with("done", i64::from(self.is_done)).with("start_time", started));
        entry.spend(|entry| user_cache::store(key, entry, RFC1867_TTL.number(), Mode::Store));
    }
}
