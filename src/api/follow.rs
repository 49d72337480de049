//! `hearth_follows()`, the followers' figures, and `hearth_follower()`, through which `hearth follow` does its work.

use crate::user_cache::{self, with_worker};
use crate::zend::{ArrayBuilder, Call, LocalCell, Outcome, Zval, bailout, error, request};
use hearth_core::cache::{Cache, Follower, Health, Report};

static FOLLOWER: LocalCell<Option<Follower<'static>>> = LocalCell::new(None);

pub fn follows(call: &Call) -> Outcome {
    Ok(user_cache::follows(call.string(0)?.bytes()).into())
}

pub fn follower(call: &Call) -> Outcome {
    let (event, names) = (call.string(0)?.bytes(), call.optional(1).map(|_| call.array(1)).transpose()?);
    let names = || names.iter().flat_map(|names| names.values()).map(|name| name.dereferenced().as_str());
    if names().any(|name| name.is_none()) {
        return Err(error::bad_argument(1, "must hold only strings"));
    }
    let names = names().flatten().map(|name| name.bytes());
    let Some(cache) = user_cache::cache().filter(|cache| cache.is_named() && request::is_command()) else {
        return Err(error::throw("only a command with a named segment can be a follower"));
    };
    match (event, FOLLOWER.get()) {
        (b"start", _) => start(cache, names)?,
        (_, None) => return Err(error::bad_argument(0, "must be \"start\" the first time")),
        (b"reset", Some(follower)) => _ = with_worker(|worker, _| follower.begin_term(worker)),
        (b"lost", Some(follower)) => _ = with_worker(|worker, _| follower.end_term(worker)),
        (b"changed", Some(follower)) => names.for_each(|key| _ = with_worker(|one, _| follower.invalidate(one, key))),
        (b"asked", Some(follower)) => follower.ask(),
        (b"answered", Some(follower)) => follower.confirm(),
        _ => return Err(error::bad_argument(0, "must be start, reset, lost, changed, asked or answered")),
    }
    Ok(Zval::NULL)
}

fn start<'p>(cache: &'static Cache, prefixes: impl Iterator<Item = &'p [u8]>) -> Outcome<()> {
    let started = with_worker(|worker, now| Follower::start(cache, worker, &prefixes.collect::<Vec<_>>(), now));
    FOLLOWER.set(started.transpose().map_err(|cause| bailout::holding(cause, |cause| error::throw(cause)))?);
    Ok(())
}

/// Of all the segment's followers: the worst state, the longest times, and the sums of the counts.
pub fn status() -> ArrayBuilder {
    let reports = || user_cache::cache().into_iter().flat_map(Cache::followers);
    let state = match reports().map(|report| report.health).max() {
        None => return ArrayBuilder::new().with("state", "none"),
        Some(Health::Following) => "following",
        Some(Health::Disconnected) => "disconnected",
        Some(Health::Stopped) => "stopped",
    };
    let sum = |figure: fn(Report) -> u64| reports().map(figure).sum::<u64>();
    let most = |figure: fn(Report) -> u64| reports().map(figure).max().unwrap_or(0);
    ArrayBuilder::new()
        .with("state", state)
        .with("up", state == "following")
        .with("followers", sum(|_| 1))
        .with("prefixes", sum(|report| report.prefixes as u64))
        .with("lag_microseconds", most(|report| report.lag.as_micros() as u64))
        .with("silence_milliseconds", most(|report| report.silence.unwrap_or_default().as_millis() as u64))
        .with("changes", sum(|report| report.changes))
        .with("dropped", sum(|report| report.dropped))
        .with("resets", sum(|report| report.terms))
        .with("refused_stores", sum(|report| report.refused))
}
