//! Saving the namespace's entries to a file and loading them back. Nothing here calls the engine.

use super::listing::survey;
use super::state::{self, to_unix, with_worker};
use crate::values::portable;
use hearth_core::cache::{Mode, named};
use hearth_core::snapshot::{self, Record, Writer};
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
    let draft = tempfile::Builder::new().prefix(".hearth-").tempfile_in(folder)?;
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
    let mut file = File::open(path)?;
    let mut bytes = first_bytes(&file)?;
    snapshot::check_start(&bytes)?;
    file.read_to_end(&mut bytes)?;
    let (mut stored, mut refused, step) = (0, 0, state::to_unix(0));
    for record in snapshot::read(&bytes)? {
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
    Ok((stored, refused))
}
