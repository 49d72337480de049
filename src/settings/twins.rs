//! APC's settings, which APCu ignores and Hearth obeys, and the newer ones that mean the same.
//!
//! The one that is set wins, and the newer one if both are. Both names then report the winner, and the log says when a
//! line that may be a leftover changes anything.

use super::notes;
use super::setting::Setting;
use super::table::*;

/// APC's name, and OPcache's.
static SAME: [(&Setting, &Setting); 3] = [
    (&STAT, &VALIDATE_TIMESTAMPS),
    (&APC_FILE_UPDATE_PROTECTION, &FILE_UPDATE_PROTECTION),
    (&APC_MAX_FILE_SIZE, &MAX_FILE_SIZE),
];

fn agree(old: &Setting, new: &Setting) {
    let winner = new.given().or(old.given());
    [old, new].into_iter().for_each(|setting| setting.set_number(winner.unwrap_or(setting.own())));
}

/// For start-up: those that size the caches.
pub fn settle_sizes(has_script_settings: bool) {
    agree(&USER_ENTRIES_HINT, &ENTRIES_HINT);
    if has_script_settings {
        agree(&SHM_STRINGS_BUFFER, &INTERNED_STRINGS_BUFFER);
        // A hint is no limit, so it can only raise the default. A file has more than one key.
        let hinted = (2 * NUM_FILES_HINT.number()).clamp(MAX_ACCELERATED_FILES.own(), MOST_FILES);
        MAX_ACCELERATED_FILES.set_number(MAX_ACCELERATED_FILES.given().unwrap_or(hinted));
    }
}

/// After any change: those that can change later.
pub fn settle() {
    SAME.iter().for_each(|(old, new)| agree(old, new));
    // APC checked every file at every request.
    let interval = if STAT.is_set() && STAT.is_on() { 0 } else { REVALIDATE_FREQ.own() };
    REVALIDATE_FREQ.set_number(REVALIDATE_FREQ.given().unwrap_or(interval));
    let level = if OPTIMIZATION.own() == 0 { 0 } else { OPTIMIZATION_LEVEL.own() };
    OPTIMIZATION_LEVEL.set_number(OPTIMIZATION_LEVEL.given().unwrap_or(level));
    OPTIMIZATION.set_number(if OPTIMIZATION_LEVEL.is_on() { OPTIMIZATION.own().max(1) } else { 0 });
}

/// A line about `old`, if it has changed `new` or lost to it.
fn verdict(old: &Setting, new: &Setting) -> Option<String> {
    let (name, value) = (new.name(), new.spelled());
    match old.given()? {
        given if given != old.number() => Some(format!("{} has no effect, since {name}={value} is set", old.name())),
        _ if new.number() == new.own() => None,
        _ => Some(format!(
            "{}={}, which APCu ignores, acts as {name}={value}. Set that instead, or remove the line",
            old.name(),
            old.spelled()
        )),
    }
}

/// Notes what APC's settings for the user cache do.
pub fn explain_user_cache() {
    verdict(&USER_ENTRIES_HINT, &ENTRIES_HINT).into_iter().for_each(notes::add_for_server);
    if USER_TTL.is_set() && USER_TTL.number() != TTL.number() {
        let seconds = USER_TTL.number();
        notes::add_for_server(format!("apc.user_ttl={seconds}, which APCu ignores, takes the place of apc.ttl"));
    }
}

/// Notes what APC's settings for scripts do.
pub fn explain_script_cache() {
    let others = [
        (&OPTIMIZATION, &OPTIMIZATION_LEVEL),
        (&SHM_STRINGS_BUFFER, &INTERNED_STRINGS_BUFFER),
        (&NUM_FILES_HINT, &MAX_ACCELERATED_FILES),
    ];
    let interval = (STAT.is_set() && STAT.is_on()).then_some((&STAT, &REVALIDATE_FREQ));
    SAME.into_iter().chain(others).chain(interval).filter_map(|(old, new)| verdict(old, new)).for_each(notes::add);
    let without_twin = [
        (
            &CACHE_BY_DEFAULT,
            !CACHE_BY_DEFAULT.is_on(),
            "keeps every file out of the script cache that no filter admits",
        ),
        (&FILTERS, FILTERS.is_on(), "decides which files the script cache takes"),
        (&CANONICALIZE, !CANONICALIZE.is_on(), "has a file with a relative name checked at every include"),
        (&SLAM_DEFENSE, SLAM_DEFENSE.number() > 1, "has that percentage of workers leave a new script uncached"),
    ];
    for (setting, _, effect) in without_twin.into_iter().filter(|&(_, is_at_work, _)| is_at_work) {
        notes::add(format!("{}={} {effect}, as it did in APC", setting.name(), setting.spelled()));
    }
}
