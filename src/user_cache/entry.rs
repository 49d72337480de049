//! Fetching a key or computing it, once among all workers.

use super::state::{self, with_worker};
use super::{fetch, followed, store};
use crate::zend::call::{Callable, check_exception};
use crate::zend::{Outcome, ZStr, Zval, bailout, request};
use hearth_core::cache::{Claim, Mode, Turn};
use std::time::Instant;

#[inline(always)]
pub fn entry(key: &ZStr, compute: Callable, ttl: i64) -> Outcome {
    fetch::fetch_again(key.bytes()).map_or_else(|| look_up(key, compute, ttl), Ok)
}

#[inline(never)]
fn look_up(key: &ZStr, compute: Callable, ttl: i64) -> Outcome {
    match fetch::fetch(key.bytes()) {
        Some(value) => Ok(value),
        None if state::is_enabled() => miss(key, compute, ttl),
        None => Ok(Zval::NULL),
    }
}

#[cold]
fn miss(key: &ZStr, compute: Callable, ttl: i64) -> Outcome {
    let mut claim = None;
    // Shutdown functions run after a bailout, and other workers should not have to wait for those.
    let result = bailout::catch(|| {
        if let Some(value) = await_turn(key.bytes(), &mut claim)? {
            return Ok(value);
        }
        let ticket = followed::fresh_ticket(key.bytes());
        let value = Zval::from(key).spend(|key| compute.call(key))?;
        store::store_as_of(ticket, key.bytes(), &value, ttl, Mode::Add);
        Ok(value)
    });
    with_worker(|worker, _| {
        worker.stop_waiting();
        claim.inspect(|&claim| worker.release(claim));
    });
    result.unwrap_or_else(|bailout| bailout.resume())
}

/// The value, if another worker stores it meanwhile.
fn await_turn(key: &[u8], claim: &mut Option<Claim>) -> Outcome<Option<Zval>> {
    let started = Instant::now();
    loop {
        check_exception()?;
        // Nobody can store it, so each would wait for all the others and then compute it anyway.
        if followed::trust_in(key) == Some(false) {
            return Ok(None);
        }
        let turn = with_worker(|worker, _| worker.take_turn(key));
        match (&turn, state::cache()) {
            (&Some(Turn::Mine(mine)), _) => *claim = Some(mine),
            (&Some(Turn::Wait(theirs)), Some(cache)) => {
                cache.nap(theirs);
                request::handle_interrupts(started.elapsed())?;
            }
            _ => {}
        }
        // Also with a claim: the last owner may have finished just before it was made.
        let value = fetch::metadata(key, false).and_then(|_| fetch::fetch(key));
        if value.is_some() || !matches!(turn, Some(Turn::Wait(_))) {
            return check_exception().map(|()| value);
        }
    }
}
