//! Saving the namespace's entries to a file and loading them back. Nothing here calls the engine.

use super::listing::survey;
use super::state::{self, to_unix, with_worker};
use crate::values::portable;
use hearth_core::cache::{Cache, Mode, named};
use hearth_core::snapshot::{self, Record, Writer};
use hearth_core::{MappedFile, above_stdio};
use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::path::Path;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn first_bytes(file: &File) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    file.take(12).read_to_end(&mut start).map(|_| start)
}

/// Returns the number of entries. `path` names its old file until the new one is complete and on the disk.
pub fn dump(path: &Path) -> Outcome<usize> {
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
    let (mut writer, mut count, mut body) = (Writer::new(BufWriter::new(draft))?, Ok(0), Vec::new());
    survey(|key, _| {
        body.clear();
        let found = with_worker(|worker, now| {
            let mut hit = worker.peek(key, now)?;
            let found = (hit.export(&mut body), hit.word(), hit.metadata());
            hit.finish();
            Some(found)
        });
        if let (Some(Some((form, word, entry))), Ok(so_far)) = (found, &count) {
            let expires = if entry.ttl == 0 { 0 } else { to_unix(entry.created).saturating_add(entry.ttl) };
            let (word, so_far) = (word.to_le_bytes(), *so_far);
            let value = if form.has_body() { portable::strip(form, &body) } else { &word };
            count = writer.add(Record { key, form, expires, value }).map(|()| so_far + 1);
        }
    });
    let (count, draft) = (count?, writer.finish()?.into_inner().map_err(io::Error::from)?);
    draft.as_file().sync_all()?;
    draft.persist(path).map_err(io::Error::from)?;
    // The file is in place whether or not its folder can be synced.
    _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(count)
}

/// Returns how many entries were stored, and how many found no room. Those whose time has passed are neither.
pub fn load(path: &Path) -> Outcome<(usize, usize)> {
    if !path.metadata()?.is_file() {
        return Err("it is not a regular file".into());
    }
    let opened = above_stdio(File::open(path)?)?;
    let stamp = || opened.metadata().map(|now| (now.len(), now.modified().ok()));
    let (before, file) = (stamp()?, MappedFile::new(&opened)?);
    let (mut stored, mut refused, step) = (0, 0, state::to_unix(0));
    let (capacity, mut copy) = (state::cache().map_or(0, Cache::capacity), Vec::new());
    for record in snapshot::read_in_steps(file.bytes(), |count| file.advance(count))? {
        if record.key.len() + record.value.len() > capacity {
            refused += 1;
            continue;
        }
        // What is stored must be what has been checked, even if the file is being overwritten.
        copy.clear();
        [record.key, record.value].into_iter().for_each(|part| copy.extend_from_slice(part));
        if file.has_shrunk() || stamp()? != before {
            break;
        }
        let (key, value) = copy.split_at(record.key.len());
        let record = Record { key, value, ..record };
        let result = with_worker(|worker, now| {
            // A TTL of 0 would mean none, so an entry in its last second is passed over.
            let left = record.expires.saturating_sub(i64::from(now) + step);
            let ttl = if record.expires == 0 { 0 } else { Some(left).filter(|&left| left > 0)? };
            portable::dress(record.form, record.value, |value| worker.store(record.key, value, ttl, Mode::Store, now))
        });
        match result.flatten() {
            Some(Ok(())) => stored += 1,
            Some(Err(_)) => refused += 1,
            None => {}
        }
    }
    if file.has_shrunk() || stamp()? != before {
        return Err(format!("the file changed after {stored} entries had been loaded").into());
    }
    Ok((stored, refused))
}
