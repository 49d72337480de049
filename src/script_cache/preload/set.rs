//! What one run of a preload script has left in a generation, and the running request's view of it.

use crate::script_cache::cached::Cached;
use crate::script_cache::lookup;
use crate::script_cache::state::{self, Held, Request};
use crate::zend::ZStr;
use crate::zend::script::{FileHandle, OpArray, Unit};
use hearth_core::clock::unix_now;
use hearth_core::code::Script;

/// It is published as the code of a script, and so starts with a unit. Each list has a NUL after every item.
#[repr(C)]
pub struct Set {
    pub declarations: Unit,
    /// The size of its files' code, and when it was complete.
    pub size: usize,
    pub created: u32,
    /// The real path of the preload script, and the list of all files.
    pub source: &'static [u8],
    pub scripts: &'static [u8],
    /// See [`release`](super::release).
    pub route: &'static [u8],
    pub folders: &'static [u8],
    /// The list of the texts that `FFI::load()` has read.
    pub headers: &'static [u8],
}

pub fn items(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split_inclusive(|&byte| byte == 0).map(|item| &item[..item.len() - 1])
}

pub(super) fn list<T: AsRef<[u8]>>(items: impl IntoIterator<Item = T>) -> Vec<u8> {
    items.into_iter().flat_map(|item| [item.as_ref(), b"\0"].concat()).collect()
}

/// The variant of a lineage's files. No request has it.
pub(super) fn variant_of(lineage_key: u64) -> u64 {
    !lineage_key
}

/// The running request's set. It lasts for the request.
#[inline]
pub fn current() -> Option<&'static Set> {
    // SAFETY: `build` published a set there, and the request pins its generation.
    state::held()?.set.code().map(|code| unsafe { code.cast().as_ref() })
}

fn file(path: &ZStr) -> Option<&'static Script> {
    let Held { generation, key, .. } = state::held()?;
    generation.find(path.bytes(), variant_of(key)).map(|found| found.script).filter(|script| script.is_kept())
}

/// Whether the running request's set has the file with this real path.
pub fn has_file(path: &ZStr) -> bool {
    file(path).is_some()
}

/// What remains of an open file, if that is preloaded. Its text counts for nothing, since its classes are there.
pub fn serve(request: Request, handle: &FileHandle) -> Option<OpArray> {
    let (path, generation) = (handle.path()?, request.generation);
    let script = file(path)?;
    if generation.has_room_for_a_key() && generation.find(path.bytes(), request.variant()).is_none() {
        _ = generation
            .writer()
            .map(|mut writer| writer.alias(path.bytes(), request.variant(), script, &[], unix_now()));
    }
    handle.name().inspect(|name| lookup::remember_name(request, name, script));
    Some(Cached::new(request, script)?.serve(request))
}
