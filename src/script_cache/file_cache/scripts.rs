//! Which record stands for a file, and whether it was made from the text that the file has now.

use super::pack;
use crate::script_cache::candidate::Candidate;
use crate::script_cache::file::digest;
use crate::script_cache::links::as_path;
use crate::script_cache::state::Request;
use crate::settings::FILE_MD5;
use crate::zend::bailout;
use hearth_core::code::Writer;
use hearth_core::disk::{Pack, Record};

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

/// Whether a record was made from the text that the file has now. If the file is open, this may bail out.
fn is_current(record: Record, wanted: Record, candidate: Candidate) -> bool {
    // The same text is often found under another stamp: in a new container, or after a deploy that copies every file.
    (wanted.stamp != 0 && wanted.stamp == record.stamp && !FILE_MD5.is_on())
        || digest_of_text(candidate) == Some(record.source)
}

/// The pack's record for the wanted path and variant, and apart from that its code, which is the end of the `room`.
fn read<'r, 'w>(
    pack: &Pack,
    wanted: Record<'w>,
    room: impl FnOnce(usize) -> Option<&'r mut [u8]>,
) -> Option<(Record<'w>, &'r mut [u8])> {
    let complain = |trouble| pack::complain(format_args!("cannot read {}", wanted.path.escape_ascii()), &trouble);
    let lead = pack.find(wanted.path, wanted.variant).map_err(complain).ok()??;
    let room = room(lead.size)?;
    let Record { stamp, source, code, .. } = pack.read(lead, room).map_err(complain).ok()??;
    let start = lead.size - code.len();
    Some((Record { stamp, source, ..wanted }, &mut room[start..]))
}

/// Lends the code of a file, with a digest that tells it from any other. `body` must not call the engine.
///
/// The code is aligned to a word, and was written by this user or by root, in a process with the same identity.
pub fn with_code<T>(request: Request, candidate: Candidate, body: impl FnOnce(&[u8], u64) -> Option<T>) -> Option<T> {
    let found = pack::with(request, |pack| {
        (!candidate.is_named_like_an_archive()).then_some(())?;
        let (wanted, mut buffer) = (record_of(request, candidate, &[]), Vec::new());
        let (record, code) = read(pack, wanted, |size| {
            buffer.resize(size + align_of::<u64>(), 0);
            let start = buffer.as_ptr().align_offset(align_of::<u64>());
            buffer.get_mut(start..start + size)
        })?;
        match bailout::catch(|| is_current(record, wanted, candidate)) {
            Ok(is_current) => {
                is_current.then(|| body(code, digest((record.path, record.variant, record.source))))?.map(Ok)
            }
            Err(bailout) => Some(Err(bailout)),
        }
    });
    Some(found?.unwrap_or_else(|bailout| bailout.resume()))
}

/// As [`with_code`], for a file that is not open. The code is the end of what this allocates from the writer.
pub fn read_into<'w>(request: Request, candidate: Candidate, writer: &mut Writer<'w>) -> Option<&'w mut [u8]> {
    pack::with(request, |pack| {
        (!candidate.is_named_like_an_archive() && !candidate.handle.is_open()).then_some(())?;
        let wanted = record_of(request, candidate, &[]);
        let (record, code) = read(pack, wanted, |size| {
            // SAFETY: they have just been allocated, and the generation's memory always holds something.
            Some(unsafe { std::slice::from_raw_parts_mut(writer.allocate(size).ok()?.as_ptr(), size) })
        })?;
        is_current(record, wanted, candidate).then_some(code)
    })
}

/// Drops a file's records from this request's pack.
pub fn forget(request: Request, path: &[u8]) {
    let complain = |trouble| pack::complain(format_args!("cannot drop {}", path.escape_ascii()), &trouble);
    pack::with(request, |pack| pack.remove(path).map_err(complain).ok());
}
