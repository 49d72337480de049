//! Which lineage a request belongs to.
//!
//! php.ini's script has one. Pools that disable functions get one more for each list, since code is compiled against
//! the very table of functions. A pool's own script has one for all that can set its run apart.

use super::server::{self, Server};
use crate::script_cache::{digest, root};
use crate::settings::{PRELOAD, PRELOAD_USER};
use crate::zend::script::environment;
use crate::zend::script::preload::tables;
use crate::zend::{Local, LocalCell, directory, ini, threads};
use hearth_core::code::Lineage;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy)]
pub struct Choice {
    pub server: &'static Server,
    pub number: usize,
    /// Whether the script is php.ini's.
    pub is_common: bool,
    /// Whether paths mean to this worker what they meant to the script.
    pub shares_root: bool,
}

/// By a digest of what the web server can change from one request to the next.
static KNOWN: Local<FxHashMap<u64, Choice>> = Local::new(FxHashMap::with_hasher(FxBuildHasher));
static CURRENT: LocalCell<Option<Choice>> = LocalCell::new(None);

impl Choice {
    #[inline]
    pub fn lineage(self) -> &'static Lineage {
        &self.server.space.lineages()[self.number]
    }

    /// Whether its script is running, or is about to.
    #[inline]
    pub fn is_busy(self) -> bool {
        let lineage = self.lineage();
        self.server.lifeline.is_some() && (self.server.space.due_for(lineage).is_some() || lineage.is_running())
    }
}

/// The names of the functions that a lineage of php.ini's script is to be built without, as a list for the engine.
pub fn disabled_functions(server: &Server, lineage: &Lineage) -> Vec<u8> {
    let bits = lineage.conditions.get();
    let is_disabled = |index: usize| bits.get(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 != 0);
    let names = server.functions.iter().enumerate().filter(|&(index, _)| is_disabled(index));
    names.map(|(_, name)| &name[..]).collect::<Vec<_>>().join(&b',')
}

/// The lineage of php.ini's script for the functions that this process has. The first that is asked for is number 0.
pub fn common(server: &'static Server) -> Option<Choice> {
    let mut bits = vec![0u8; server.functions.len().div_ceil(8)];
    if environment::permanent_functions() as usize != server.functions.len() {
        let present: FxHashSet<_> = tables::function_names().into_iter().collect();
        let missing = server.functions.iter().enumerate().filter(|(_, name)| !present.contains(*name));
        missing.for_each(|(index, _)| bits[index / 8] |= 1 << (index % 8));
    }
    let number = server.space.provide_lineage(digest(&bits), |_, lineage| lineage.conditions.set(&bits))?;
    Some(Choice { server, number, is_common: true, shares_root: root() == server.root })
}

fn own(server: &'static Server, settings: u64) -> Option<Choice> {
    let folder = PRELOAD.with_text(|script| !script.starts_with(b"/")).then(|| directory::with_current(<[u8]>::to_vec));
    let variables: Option<BTreeSet<_>> = threads::has_own_environment().then(|| std::env::vars_os().collect());
    let key = digest((settings, root(), folder, variables, tables::function_names()));
    let number = server.space.provide_lineage(key, |number, lineage| lineage.keeper.store(number as u32, Relaxed))?;
    Some(Choice { server, number, is_common: false, shares_root: true })
}

/// For the start of a request that has a script. `None` if there is no room for another lineage.
pub fn make() -> Option<Choice> {
    let server = server::get()?;
    let is_common = PRELOAD.with_text(|script| script == server.script);
    let own_settings = (!is_common).then(|| {
        let names = [c"include_path", c"open_basedir", c"disable_classes", c"zend.assertions", c"short_open_tag"];
        let others = names.map(|name| ini::with_value(name, |value| digest(value)));
        (others, [&PRELOAD, &PRELOAD_USER].map(|setting| setting.with_text(|text| digest(text))))
    });
    let settings = digest((own_settings, environment::user(), environment::permanent_functions()));
    let known = KNOWN.with(|known| known.get(&settings).copied()).flatten();
    CURRENT.set(known.or_else(|| {
        let choice = if is_common { common(server) } else { own(server, settings) }?;
        KNOWN.with(|known| known.insert(settings, choice));
        Some(choice)
    }));
    current()
}

#[inline]
pub fn current() -> Option<Choice> {
    CURRENT.get()
}

#[inline]
pub fn forget() {
    CURRENT.set(None);
}
