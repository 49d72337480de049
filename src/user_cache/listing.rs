//! Walking the keys that match a search, a chunk at a time.

use super::fetch;
use super::pattern::{Prefix, literal_prefix};
use super::state::{with_worker, with_worker_in};
use crate::zend::call::check_exception;
use crate::zend::{Outcome, OwnedStr, ZArray, ZStr, bailout, pcre};
use hearth_core::cache::{Cursor, Listing, Metadata, Namespace};
use std::convert::Infallible;

#[derive(Clone, Copy)]
pub enum Search<'s> {
    All,
    Pattern(&'s ZStr),
    /// These keys, which must be strings without repeats.
    Keys(&'s ZArray),
}

impl Search<'_> {
    pub fn matches(self, key: &ZStr) -> bool {
        match self {
            Self::All => true,
            Self::Pattern(pattern) => pcre::matches(pattern, key),
            Self::Keys(keys) => {
                keys.values().any(|wanted| wanted.as_str().is_some_and(|wanted| wanted.bytes() == key.bytes()))
            }
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum List {
    #[default]
    Active,
    /// Entries that were deleted while a request was using them.
    Deleted,
}

/// A position. The default is the start.
#[derive(Clone, Copy, Default)]
pub struct Walk {
    cursor: Cursor,
    position: u32,
    pub is_finished: bool,
}

impl Walk {
    /// Calls `visit`, which may run PHP code, on the matches among the next `chunk` keys or so.
    pub fn step(
        &mut self,
        search: Search,
        list: List,
        chunk: usize,
        mut visit: impl FnMut(&ZStr, Metadata),
    ) -> Outcome<()> {
        let prefix =
            if let Search::Pattern(pattern) = search { literal_prefix(pattern.bytes()) } else { Prefix::default() };
        bailout::holding((Listing::default(), prefix), |(listing, prefix)| {
            self.collect(search, list, &prefix.bytes, chunk, listing);
            listing.sort();
            for (key, metadata) in listing.iter() {
                OwnedStr::new(key).spend(|key| {
                    let matches = match search {
                        Search::Pattern(_) if prefix.is_whole_pattern => key.bytes().starts_with(&prefix.bytes),
                        Search::Keys(_) if list == List::Active => true,
                        _ => search.matches(key),
                    };
                    if matches {
                        visit(key, metadata);
                    }
                });
                check_exception()?;
            }
            Ok(())
        })
    }

    fn collect(&mut self, search: Search, list: List, prefix: &[u8], chunk: usize, listing: &mut Listing) {
        self.is_finished = match (list, search) {
            (List::Deleted, _) => {
                with_worker(|worker, _| worker.list_deleted(listing));
                true
            }
            (List::Active, Search::Keys(keys)) => {
                while listing.len() < chunk && self.position < keys.positions() {
                    if let Some(key) = keys.at(self.position).and_then(|(_, key)| key.as_str())
                        && let Some(metadata) = fetch::metadata(key.bytes(), false)
                    {
                        listing.push(key.bytes(), metadata);
                    }
                    self.position += 1;
                }
                self.position == keys.positions()
            }
            (List::Active, _) => {
                with_worker(|worker, now| worker.scan(&mut self.cursor, prefix, chunk, now, listing)).is_none()
                    || self.cursor.is_finished()
            }
        };
    }

    /// Calls `visit` on every match.
    pub fn all(search: Search, list: List, mut visit: impl FnMut(&ZStr, Metadata)) -> Outcome<()> {
        let mut walk = Self::default();
        while !walk.is_finished {
            walk.step(search, list, 1000, &mut visit)?;
        }
        Ok(())
    }
}

/// Calls `visit`, which must not call the engine, on every live entry.
pub fn survey(mut visit: impl FnMut(&[u8], Metadata)) {
    let Ok(()) = survey_in(None, |key, metadata| {
        visit(key, metadata);
        Ok::<_, Infallible>(())
    });
}

/// The same in any namespace, until `visit` fails. `None` stands for the request's own.
pub(super) fn survey_in<E>(
    namespace: Option<Namespace>,
    mut visit: impl FnMut(&[u8], Metadata) -> Result<(), E>,
) -> Result<(), E> {
    let (mut cursor, mut listing) = (Cursor::default(), Listing::default());
    while !cursor.is_finished()
        && with_worker_in(namespace, |worker, now| worker.scan(&mut cursor, b"", 1000, now, &mut listing)).is_some()
    {
        listing.iter().try_for_each(|(key, metadata)| visit(key, metadata))?;
        listing.clear();
    }
    Ok(())
}
