//! Which record stands for a file, and whether it was made from the text that the file has now.

use super::pack;
use crate::script_cache::candidate::Candidate;
use crate::script_cache::file::digest;
use crate::script_cache::links::as_path;
use crate::script_cache::state::Request;
use crate::settings::FILE_MD5;
use crate::zend::bailout::{self, Bailout};
use crate::zend::scratch::Scratch;
use hearth_core::disk::{Portable, Record};

/// The record that `candidate` would have. Its `stamp` is 0 if that would say too little of the file, and its `source`
/// if the text has not been read.
pub(super) fn record_of<'r>(request: Request, candidate: Candidate<'r>, code: &'r [u8]) -> Record<'r> {
    let (version, source) = (candidate.version, candidate.handle.text().map_or(0, digest));
    // In memory a Phar's member has a variant for each text. Here a new text takes the place of the old.
    let variant = request.without_pool(candidate.variant) ^ if version.is_plain_file { 0 } else { source };
    let is_telling = version.is_plain_file && version.has_fine_times && !version.is_settling;
    Record { path: candidate.path.bytes(), variant, stamp: if is_telling { version.stamp } else { 0 }, source, code }
}

fn digest_of_text(candidate: Candidate) -> Option<u64> {
    match candidate.handle.is_open() {
        true => candidate.handle.read().map(digest),
        false => std::fs::read(as_path(candidate.path.bytes())).ok().map(|text| digest(&text[..])),
    }
}

/// A large record is read into the request's heap, whose pages the script will use next. Fresh ones cost more than the read.
fn borrow_if_large(scratch: &mut Result<Option<Scratch>, Bailout>, len: usize) -> Option<&mut [u8]> {
    const LARGE: usize = 64 << 10;
    *scratch = (len >= LARGE).then(|| bailout::catch(|| Scratch::new(len)))?;
    scratch.as_mut().ok()?.as_mut().map(Scratch::bytes)
}

/// Lends the code of a file, with a digest that tells it from any other. `body` must not call the engine.
///
/// The code was written by this user or by root, in a process with the same identity.
pub fn with_code<T>(
    request: Request,
    candidate: Candidate,
    body: impl FnOnce(Portable, u64) -> Option<T>,
) -> Option<T> {
    let mut scratch = Ok(None);
    let found = pack::with(request, |pack| {
        (!candidate.is_named_like_an_archive()).then_some(())?;
        let wanted = record_of(request, candidate, &[]);
        let complain = |trouble| pack::complain(format_args!("cannot read {}", wanted.path.escape_ascii()), &trouble);
        let record = pack.get(wanted.path, wanted.variant, |len| borrow_if_large(&mut scratch, len));
        let record = record.map_err(complain).ok()??;
        // The same text is often found under another stamp: in a new container, or after a deploy that copies every file.
        if wanted.stamp == 0 || wanted.stamp != record.stamp || FILE_MD5.is_on() {
            match bailout::catch(|| digest_of_text(candidate)) {
                Ok(source) => (source? == record.source).then_some(())?,
                Err(bailout) => return Some(Err(bailout)),
            }
        }
        body(Portable::new(record.code)?, digest((record.path, record.variant, record.source))).map(Ok)
    });
    drop(scratch.unwrap_or_else(|bailout| bailout.resume()));
    Some(found?.unwrap_or_else(|bailout| bailout.resume()))
}

/// Drops a file's records from this request's pack.
pub fn forget(request: Request, path: &[u8]) {
    let complain = |trouble| pack::complain(format_args!("cannot drop {}", path.escape_ascii()), &trouble);
    pack::with(request, |pack| pack.remove(path).map_err(complain).ok());
}
