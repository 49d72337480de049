//! Preloading that follows deploys.
//!
//! ```text
//! start-up ----> builder: runs php.ini's script, and publishes the first set
//!          \---> keeper ---> a builder after each reset
//! a pool's first request ---> keeper ---> a builder for the pool's own script, at once and after each reset
//! ```
//!
//! A request gets the newest complete set of its lineage, and the generation that the set lies in.

mod builder;
mod choice;
mod ffi;
mod keeper;
mod report;
mod server;

pub use report::{is_busy, status};
pub use server::stop;

use crate::script_cache::Held;
use crate::script_cache::preload::{build, release, set};
use crate::zend::script::environment;
use crate::zend::script::preload::tables::Tables;
use crate::zend::{Local, LocalCell, error};
use crate::{script_cache, settings};
use choice::Choice;
use hearth_core::clock::unix_now;
use std::time::Duration;

/// A pool's first requests wait for its first set, until they have waited or the script has run for this long.
const PATIENCE_SECONDS: u32 = 30;

/// A worker's tables for one lineage, with the generation and the address of the set that they are of.
struct Loaded {
    set: (u64, usize),
    tables: Tables,
}

/// By the number of the lineage.
static LOADED: Local<Vec<Option<Loaded>>> = Local::new(Vec::new());
/// The running request's choice, once it has a set.
static SERVING: LocalCell<Option<Choice>> = LocalCell::new(None);

/// For the very end of start-up. `false` if php.ini's script has failed, as PHP then must.
pub fn start() -> bool {
    let Some(space) = script_cache::space() else { return true };
    if settings::FILE_CACHE_ONLY.is_on() {
        if settings::PRELOAD.is_on() {
            error::log_at_startup("opcache.preload has no effect: with opcache.file_cache_only no memory is shared");
            settings::PRELOAD.put_default_in_force();
        }
        return true;
    }
    let server = match server::start(space) {
        Ok(server) => server,
        Err(cause) => return report::refuse_to_start(&cause),
    };
    ffi::start();
    !settings::PRELOAD.is_on() || keeper::run_at_startup(server)
}

/// For when a request's executor is starting, and no module has begun the request.
#[inline]
pub fn activate() {
    choice::forget();
    if settings::PRELOAD.is_on() && !build::is_under_way() {
        choice::make().inspect(|&choice| lend_tables(choice));
    }
}

fn lend_tables(choice: Choice) {
    let (lineage, arrived) = (choice.lineage(), unix_now());
    while choice.is_busy() {
        keeper::attend(choice);
        let since = if lineage.is_running() { lineage.began().min(arrived) } else { arrived };
        if lineage.has_set() || unix_now() > since + PATIENCE_SECONDS {
            break;
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    let (Some(Held { generation, .. }), Some(set)) = (script_cache::hold(lineage), set::current()) else { return };
    LOADED.with(|all| {
        all.resize_with(all.len().max(choice.number + 1), || None);
        let identity = (generation.number, std::ptr::from_ref(set).addr());
        let known = all[choice.number].take().filter(|known| known.set == identity && known.tables.are_current());
        let loaded = known.unwrap_or_else(|| {
            // It may lead to the release before.
            environment::clear_realpath_cache();
            Loaded { set: identity, tables: Tables::new(&set.declarations) }
        });
        all[choice.number].insert(loaded).tables.lend();
    });
    SERVING.set(Some(choice));
}

/// For when the script cache has begun the request.
#[inline]
pub fn begin_request() {
    let Some(choice) = choice::current() else { return };
    report::log_news(choice);
    let (Some(Held { generation, .. }), Some(set)) = (script_cache::held(), set::current()) else { return };
    set.declarations.superglobals.fill();
    LOADED.with(|all| all[choice.number].as_ref().map(|loaded| loaded.tables.prepare_enums()));
    // A move of a link stands for a reset, where a request without preloading would have followed it.
    if let Some(moved) = choice.shares_root.then(|| release::enter(set)).flatten()
        && (generation.is_current() || (!choice.is_busy() && choice.lineage().error().is_some()))
        && choice.lineage().notice(moved ^ generation.number)
    {
        script_cache::drop_all();
    }
}

/// For when the executor has shut down, and the script cache has not ended the request.
#[inline]
pub fn end_request() {
    if let Some(choice) = SERVING.replace(None) {
        LOADED.with(|all| all[choice.number].take_if(|loaded| !loaded.tables.take_back()));
        script_cache::let_go();
    }
}
