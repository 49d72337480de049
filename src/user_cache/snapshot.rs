//! Saving entries to a file and loading them back. Nothing here calls the engine, but through a [`Listener`].

use super::listing::survey_in;
use super::progress::{Listener, Progress};
use super::state::{self, to_unix, with_worker_in};
use crate::settings::NAMESPACE;
use crate::values::portable;
use hearth_core::cache::{Cache, Identity, Mode, Namespace, named};
use hearth_core::snapshot::{self, Item, Record, Version, Writer};
use hearth_core::{MappedFile, above_stdio};
use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    OwnNamespace,
    Everything,
}

/// What became of a snapshot's entries. Those whose time has passed are not counted.
#[derive(Default)]
pub struct Loaded {
    pub stored: usize,
    /// Refused, or stored and then evicted for others.
    pub without_room: usize,
    pub without_name: usize,
}

/// Where a snapshot's records go.
#[derive(Clone, Copy)]
enum Destination {
    /// `None` is the request's own.
    Namespace(Option<Namespace>),
    Unwanted,
    Unknown,
}

fn cache() -> Outcome<&'static Cache> {
    Ok(state::cache().ok_or("the user cache is disabled")?)
}

fn first_bytes(file: &File) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    file.take(12).read_to_end(&mut start).map(|_| start)
}

/// Returns the number of entries. `path` names its old file until the new one is complete and on the disk.
pub fn dump(path: &Path, extent: Extent, listener: Listener) -> Outcome<usize> {
    match path.metadata() {
        Ok(old) if !old.is_file() => return Err("it is not a regular file".into()),
        Ok(_)
            if File::open(path)
                .and_then(|old| first_bytes(&old))
                .is_ok_and(|start| start.starts_with(&named::MAGIC)) =>
        {
            return Err("it is a Hearth segment".into());
        }
        _ => {}
    }
    let folder = path.parent().ok_or("it is not a regular file")?;
    let (draft, name) = tempfile::Builder::new().prefix(".hearth-").tempfile_in(folder)?.into_parts();
    let draft = tempfile::NamedTempFile::from_parts(above_stdio(draft)?, name);
    let (draft, count) = write_all(BufWriter::new(draft), extent, listener)?;
    let draft = draft.into_inner().map_err(io::Error::from)?;
    draft.as_file().sync_all()?;
    draft.persist(path).map_err(io::Error::from)?;
    // The file is in place whether or not its folder can be synced.
    _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(count)
}

/// Without namespaces to tell apart it writes the first version, which every release can load.
fn write_all<W: Write>(out: W, extent: Extent, listener: Listener) -> Outcome<(W, usize)> {
    let others = if extent == Extent::Everything { cache()?.namespaces()? } else { Vec::new() };
    let progress = Progress::new(cache()?.stats().entries, listener);
    if others.is_empty() {
        let mut writer = Writer::new(out)?;
        let count = write_entries(&mut writer, None, &progress)?;
        return Ok((writer.finish()?, count));
    }
    let (mut writer, mut count) = (Writer::of_version(out, Version::Namespaces)?, 0);
    for (namespace, identity) in [(Namespace::default(), Identity::Name(Vec::new()))].into_iter().chain(others) {
        writer.enter(&identity)?;
        count += write_entries(&mut writer, Some(namespace), &progress)?;
    }
    Ok((writer.finish()?, count))
}

fn write_entries(writer: &mut Writer<impl Write>, namespace: Option<Namespace>, progress: &Progress) -> Outcome<usize> {
    let (mut count, mut body) = (0, Vec::new());
    survey_in(namespace, |key, _| -> Outcome<()> {
        body.clear();
        let found = with_worker_in(namespace, |worker, now| {
            let mut hit = worker.peek(key, now)?;
            // Nothing would keep it fresh where it is loaded.
            let found = (!hit.is_followed()).then(|| (hit.export(&mut body), hit.word(), hit.metadata()));
            hit.finish();
            found
        });
        if let Some((form, word, entry)) = found.flatten() {
            let expires = if entry.ttl == 0 { 0 } else { to_unix(entry.created).saturating_add(entry.ttl) };
            let word = word.to_le_bytes();
            let value = if form.has_body() { portable::strip(form, &body) } else { &word };
            writer.add(Record { key, form, expires, value })?;
            count += 1;
        }
        progress.advance(1);
        Ok(progress.check()?)
    })?;
    Ok(count)
}

/// Stores the entries of a snapshot. One that names no namespaces goes into the request's own.
pub fn load(path: &Path, extent: Extent, listener: Listener) -> Outcome<Loaded> {
    if !path.metadata()?.is_file() {
        return Err("it is not a regular file".into());
    }
    let (cache, opened) = (cache()?, above_stdio(File::open(path)?)?);
    let stamp = || opened.metadata().map(|now| (now.len(), now.modified().ok()));
    let (before, file) = (stamp()?, MappedFile::new(&opened)?);
    let has_changed = || stamp().map(|now| file.has_shrunk() || now != before);
    let progress = Progress::new(3 * file.bytes().len(), listener);
    let items = snapshot::read_in_steps(file.bytes(), |count| {
        file.advance(count);
        progress.advance(count);
    })?;
    let (mut loaded, mut copy, times_full) = (Loaded::default(), Vec::new(), cache.stats().found_full);
    for placed in place(items.clone(), cache, extent) {
        progress.check()?;
        match placed? {
            (Destination::Unwanted, _) => {}
            (Destination::Unknown, _) => loaded.without_name += 1,
            (_, record) if record.key.len() + record.value.len() > cache.capacity() => loaded.without_room += 1,
            (Destination::Namespace(namespace), record) => {
                // What is stored must be what has been checked, even if the file is being overwritten.
                copy.clear();
                [record.key, record.value].into_iter().for_each(|part| copy.extend_from_slice(part));
                if has_changed()? {
                    break;
                }
                let (key, value) = copy.split_at(record.key.len());
                match store(namespace, Record { key, value, ..record }) {
                    Some(true) => loaded.stored += 1,
                    Some(false) => loaded.without_room += 1,
                    None => {}
                }
            }
        }
    }
    if cache.stats().found_full != times_full {
        let is_lost =
            |(destination, record)| matches!(destination, Destination::Namespace(to) if is_missing(to, record));
        loaded.without_room = place(items, cache, extent).flatten().filter(|&placed| is_lost(placed)).count();
    }
    if has_changed()? {
        return Err(format!("the file changed after {} entries had been loaded", loaded.stored).into());
    }
    Ok(loaded)
}

/// Each record with its destination.
fn place<'r>(
    items: impl Iterator<Item = Item<'r>>,
    cache: &Cache,
    extent: Extent,
) -> impl Iterator<Item = Outcome<(Destination, Record<'r>)>> {
    let (own, mut destination) = (NAMESPACE.text(), Some(Destination::Namespace(None)));
    items.filter_map(move |item| {
        destination = match item {
            Item::Record(record) => {
                return Some(destination.map(|to| (to, record)).ok_or("the cache can hold no more namespaces".into()));
            }
            Item::Namespace(identity) => match cache.name_of(&identity, &own) {
                Some(name) if name == own => Some(Destination::Namespace(None)),
                _ if extent == Extent::OwnNamespace => Some(Destination::Unwanted),
                Some(name) => cache.namespace(&name).map(|namespace| Destination::Namespace(Some(namespace))),
                None => Some(Destination::Unknown),
            },
        };
        None
    })
}

/// `None` if its time has passed. A TTL of 0 would mean none, so that goes for its last second too.
fn ttl_of(record: Record, unix_now: i64) -> Option<i64> {
    if record.expires == 0 { Some(0) } else { Some(record.expires.saturating_sub(unix_now)).filter(|&left| left > 0) }
}

/// Whether it found room. `None` if its time has passed, or its key is followed.
fn store(namespace: Option<Namespace>, record: Record) -> Option<bool> {
    let epoch = to_unix(0);
    with_worker_in(namespace, |worker, now| {
        let ttl = ttl_of(record, epoch + i64::from(now)).filter(|_| worker.trust_in(record.key).is_none())?;
        portable::dress(record.form, record.value, |value| {
            worker.store(record.key, value, ttl, Mode::Store, now).is_ok()
        })
    })?
}

fn is_missing(namespace: Option<Namespace>, record: Record) -> bool {
    let epoch = to_unix(0);
    let is_missing = with_worker_in(namespace, |worker, now| {
        ttl_of(record, epoch + i64::from(now)).is_some()
            && worker.trust_in(record.key).is_none()
            && worker.peek(record.key, now).map(|hit| hit.finish()).is_none()
    });
    is_missing == Some(true)
}
