//! Units that the running request has read for itself, because they are not for its generation or do not fit there.

use crate::script_cache::copy::OwnUnit;
use crate::zend::Local;
use crate::zend::script::Unit;
use std::collections::btree_map::{BTreeMap, Entry};

static UNITS: Local<BTreeMap<u64, OwnUnit>> = Local::new(BTreeMap::new());

/// The one unit for what [`with_code`](super::with_code) has lent or [`lay_out`](super::lay_out) has made. It lasts for the request.
pub fn keep(code: &[u8], digest: u64) -> Option<&'static Unit> {
    // SAFETY: the pack vouches for the code, and a unit is dropped only when the engine has finished with it.
    UNITS.with(|units| unsafe {
        match units.entry(digest) {
            Entry::Occupied(known) => known.get().unit().as_ref(),
            Entry::Vacant(free) => free.insert(OwnUnit::new(code)?).unit().as_ref(),
        }
    })?
}

pub(super) fn drop_all() {
    UNITS.with(BTreeMap::clear);
}
