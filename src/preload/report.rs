//! Telling people how preloading stands: in the log, and in the status.

use super::choice::{self, Choice};
use super::server;
use crate::script_cache::preload::set::{self, Set};
use crate::script_cache::{self, log_error};
use crate::settings::{ERROR_LOG, PRELOAD};
use crate::zend::{ArrayBuilder, Zval, bailout, error};

/// A script's words, kept to one line of a log.
fn one_line(text: &[u8]) -> String {
    String::from_utf8_lossy(text).replace(char::is_control, " ")
}

pub fn failure(script: &[u8], cause: &[u8]) -> String {
    format!("opcache.preload={} has failed: {}", one_line(script), one_line(cause))
}

/// It returns `false`.
pub fn refuse_to_start(cause: &str) -> bool {
    eprintln!("Hearth: {cause}. PHP cannot start");
    false
}

/// The first request after a run logs it, since a keeper has no way to the server's log.
#[inline]
pub fn log_news(choice: Choice) {
    let lineage = choice.lineage();
    if !lineage.take_news() {
        return;
    }
    let outcome = if lineage.has_set() { "The earlier release keeps serving" } else { "This pool runs without it" };
    let failure = lineage.error().map(|cause| format!("{}. {outcome}", failure(&PRELOAD.text(), &cause)));
    failure.iter().filter(|_| ERROR_LOG.is_on()).for_each(log_error);
    let lines: Vec<_> =
        set::items(&lineage.log.get()).map(one_line).chain(failure.map(|line| format!("Hearth: {line}"))).collect();
    bailout::holding(lines, |lines| lines.iter().for_each(error::log));
}

/// Whether this pool's script is running, or is about to.
pub fn is_busy() -> bool {
    choice::current().is_some_and(Choice::is_busy)
}

fn state(choice: Option<Choice>) -> &'static str {
    let has_set = set::current().is_some();
    match choice {
        None if !PRELOAD.is_on() || server::get().is_none() => "off",
        Some(choice) if choice.is_busy() && !has_set => "loading",
        Some(choice) if choice.is_busy() => "reloading",
        Some(choice) if choice.lineage().error().is_some() => "failed",
        // The next set was complete only after this request began.
        _ if script_cache::held().is_some_and(|held| !held.generation.is_current()) => "reloading",
        _ if has_set => "ready",
        _ => "failed",
    }
}

/// For `hearth_status()`. The figures are of the set that this request has.
pub fn status(with_details: bool) -> ArrayBuilder {
    let (choice, set) = (choice::current(), set::current());
    let state = state(choice);
    let status = ArrayBuilder::new().with("state", state);
    if state == "off" || !with_details {
        return status;
    }
    let (lineage, count) = (choice.map(Choice::lineage), |of: fn(&Set) -> usize| set.map_or(0, of));
    let error = match lineage.map(|lineage| lineage.error()) {
        None => Some("the server has too many different preload scripts".into()),
        Some(None) if state == "failed" => Some("this worker cannot use the script cache".into()),
        Some(error) => error,
    };
    status
        .with("script", PRELOAD.with_text(|script| Zval::from(script)))
        .with("release", set.map_or(Zval::NULL, |set| set.source.into()))
        .with("loaded_at", set.map_or(0, |set| set.created))
        .with("classes", count(|set| set.declarations.declared_classes().count()))
        .with("functions", count(|set| set.declarations.functions().count()))
        .with("scripts", count(|set| set::items(set.scripts).count()))
        .with("bytes", count(|set| set.size))
        .with("runs", lineage.map_or(0, |lineage| lineage.runs()))
        .with("failures", lineage.map_or(0, |lineage| lineage.failures()))
        .with(
            "error",
            bailout::holding(error, |error: &mut Option<Vec<u8>>| error.as_deref().map_or(Zval::NULL, Zval::from)),
        )
}
