//! The process that waits for resets and starts builders. It runs no PHP code, and has no more rights than they have.
//!
//! It is a copy of the server from before any request ran in it, or of a worker between two requests.

use super::builder::{self, Job};
use super::choice::{self, Choice};
use super::report;
use super::server::{self, Server};
use crate::settings::PRELOAD;
use crate::zend::script::environment;
use crate::zend::threads;
use crate::{notices, script_cache};
use hearth_core::clock::unix_now;
use hearth_core::code::Lineage;
use hearth_core::{Child, Lifeline};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// A run that a later reset has overtaken is left to finish for this long. It may be stuck.
const GRACE_SECONDS: u32 = 10;

fn job(choice: Choice) -> Result<Job, String> {
    let Choice { server, is_common, .. } = choice;
    let account =
        if is_common { server.account.clone().filter(|_| environment::user() == 0) } else { server::account()? };
    Ok(Job { server, script: PRELOAD.text(), is_common, account, is_detached: true })
}

/// Runs php.ini's script and waits for it, and leaves a keeper for a server. `false` if it has failed.
pub fn run_at_startup(server: &'static Server) -> bool {
    let Some((choice, Ok(job))) = choice::common(server).map(|choice| (choice, job(choice))) else { return false };
    let lineage = choice.lineage();
    let status = Job { is_detached: false, ..job }.start(lineage).map(Child::wait);
    status.inspect(|&status| builder::settle(lineage, status));
    lineage.take_news();
    if let Some(cause) = lineage.error() {
        let is_reported = status.is_some_and(|status| status.code() == Some(builder::REPORTED));
        return !is_reported && report::refuse_to_start(&report::failure(&server.script, &cause));
    }
    // A worker starts another when it is needed, or says that it cannot.
    _ = start(choice);
    true
}

/// For a worker whose lineage has a run ahead or under way: sees to it that a keeper is there.
pub fn attend(choice: Choice) {
    let (space, lineage) = (choice.server.space, choice.lineage());
    if space.lineages()[lineage.keeper.load(Relaxed) as usize].has_keeper() || !lineage.summon(unix_now()) {
        return;
    }
    lineage.fail(b"its keeper process was killed");
    let has_the_rights = choice.shares_root && [0, choice.server.user].contains(&environment::user());
    let started = match !choice.is_common || has_the_rights {
        true => start(choice),
        false => Err("its keeper process is gone, and this pool is not opcache.preload_user. Reload the server".into()),
    };
    if let (Err(cause), Some(identity)) = (started, space.due_for(lineage)) {
        lineage.begin(identity, unix_now());
        lineage.fail(cause.as_bytes());
    }
}

/// Returns when the keeper is on duty.
fn start(choice: Choice) -> Result<(), String> {
    let (Some(lifeline), lineage) = (&choice.server.lifeline, choice.lineage()) else { return Ok(()) };
    let mut job = job(choice)?;
    lineage.keeper.store(choice.number as u32, Relaxed);
    let environment = threads::StillEnvironment::begin();
    let keep = || {
        environment.end();
        if job.drop_rights().is_ok() && lineage.take_duty() && lifeline.step_outside().is_ok() {
            keep(job, choice.number as u32, lifeline);
        }
    };
    let spawned = Child::spawn_detached(c"hearth-preload", keep);
    environment.end();
    spawned.map_err(|cause| format!("no process could be started for it: {cause}"))?;
    let is_on_duty = (0..2000).any(|_| lineage.has_keeper() || (std::thread::sleep(Duration::from_millis(1)), false).1);
    is_on_duty.then_some(()).ok_or_else(|| "its keeper process did not start".into())
}

/// Until the server has ended.
fn keep(mut job: Job, number: u32, lifeline: &Lifeline) -> Option<()> {
    let space = job.server.space;
    let wait = || {
        // A command's reset should not have to wait for a request.
        script_cache::take_seat();
        notices::catch_up();
        lifeline.holds_for(LOOK_EVERY).then_some(())
    };
    loop {
        for lineage in space.lineages().iter().filter(|lineage| lineage.keeper.load(Relaxed) == number) {
            let Some(child) = job.start(lineage) else { continue };
            let is_overtaken = || space.due_for(lineage).is_some() && unix_now() > lineage.began() + GRACE_SECONDS;
            watch(lineage, child, is_overtaken, wait)?;
        }
        wait()?;
    }
}

fn watch(
    lineage: &Lineage,
    child: Child,
    is_overtaken: impl Fn() -> bool,
    wait: impl Fn() -> Option<()>,
) -> Option<()> {
    loop {
        if let Some(status) = child.try_wait() {
            builder::settle(lineage, status);
            return Some(());
        } else if is_overtaken() {
            child.kill();
            lineage.fail(b"it was still running when the next reset came, and was stopped");
            return Some(());
        }
        wait()?;
    }
}
