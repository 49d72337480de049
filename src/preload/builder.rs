//! The process that runs a preload script once. Whatever becomes of it, the set that serves is not touched.

use super::server::Server;
use super::{choice, ffi};
use crate::script_cache::preload::build;
use crate::zend::script::preload::bare;
use crate::zend::{LocalCell, bailout, module};
use hearth_core::clock::unix_now;
use hearth_core::code::Lineage;
use hearth_core::{Account, Child};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// Its exit code if PHP has displayed the failure by its own means.
pub const REPORTED: i32 = 255;

static LINEAGE: LocalCell<Option<&'static Lineage>> = LocalCell::new(None);

pub struct Job {
    pub server: &'static Server,
    pub script: Vec<u8>,
    pub is_common: bool,
    /// Whom to become first.
    pub account: Option<Account>,
    /// Whether it has no standard error, so that what PHP would log there is left for a worker to log.
    pub is_detached: bool,
}

enum Cause {
    /// A fatal error, which PHP has reported.
    Fatal(Vec<u8>),
    Other(String),
}

impl<T: Into<String>> From<T> for Cause {
    fn from(text: T) -> Self {
        Self::Other(text.into())
    }
}

impl Cause {
    fn fatal_or(otherwise: &str) -> Self {
        bare::fatal_error().map_or_else(|| otherwise.into(), Self::Fatal)
    }
}

impl Job {
    pub fn drop_rights(&mut self) -> Result<(), String> {
        let dropped = self.account.take().filter(|account| account.id() != 0).map(|account| account.assume());
        dropped.transpose().map(drop).map_err(|cause| format!("it cannot run as opcache.preload_user: {cause}"))
    }

    /// Starts a run, if one is due. `None` also if it has failed already.
    pub fn start(&mut self, lineage: &'static Lineage) -> Option<Child> {
        lineage.begin(self.server.space.due_for(lineage)?, unix_now());
        let run = || {
            let (cause, code) = match self.run(lineage) {
                Ok(()) => return 0,
                Err(Cause::Fatal(error)) => (error, if bare::displays_errors() { REPORTED } else { 1 }),
                Err(Cause::Other(text)) => (text.into_bytes(), 1),
            };
            lineage.fail(&cause);
            code
        };
        Child::spawn(run).inspect_err(|cause| fail_to_fork(lineage, cause)).ok()
    }

    fn run(&mut self, lineage: &'static Lineage) -> Result<(), Cause> {
        self.drop_rights()?;
        Child::end_with_parent();
        module::disable_functions(&choice::disabled_functions(self.server, lineage));
        build::prepare(lineage);
        LINEAGE.set(Some(lineage));
        let keep_line = |line: &[u8]| _ = LINEAGE.get().inspect(|lineage| lineage.log.append(&[line, b"\0"].concat()));
        bare::begin(self.is_detached.then_some(keep_line))
            .then_some(())
            .ok_or_else(|| Cause::fatal_or("its request could not begin"))?;
        build::begin(lineage)?;
        if self.is_common {
            bare::lift_open_basedir();
        }
        let outcome = bare::run(&self.script).then_some(()).ok_or_else(|| Cause::fatal_or("it has called exit"));
        outcome.and(bare::wind_down().map_err(Cause::Fatal))?;
        // The process is about to end, so a bailout may pass over destructors.
        bailout::catch(|| build::finish(&self.script, &ffi::take_headers()))
            .map_err(|_| Cause::fatal_or("it could not be linked"))??;
        bare::end();
        Ok(())
    }
}

pub fn fail_to_fork(lineage: &Lineage, cause: &std::io::Error) {
    lineage.fail(format!("no process could be started for it: {cause}").as_bytes());
}

/// For when a builder has ended. One that has not ended its run was cut short.
pub fn settle(lineage: &Lineage, status: ExitStatus) {
    let cause = match status.signal() {
        Some(signal) => format!("its process was killed by signal {signal}"),
        None => format!("its process ended early, with code {}", status.code().unwrap_or(0)),
    };
    lineage.fail(cause.as_bytes());
}
