//! The program and the libraries that this process has loaded: where each lies, and what tells its build from others.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::{ptr, slice};

const BUILD_ID: u32 = 3;

pub struct LoadedObject {
    pub addresses: Range<usize>,
    /// The linker's build id, or else a checksum of its code and constants. It is read from memory, since the file may
    /// have been replaced.
    pub build: Vec<u8>,
}

/// Those that hold any of `addresses`, in the order of loading.
pub fn objects_holding(addresses: &[usize]) -> Vec<LoadedObject> {
    type Search<'s> = (&'s [usize], Vec<LoadedObject>);

    unsafe extern "C" fn visit(object: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
        // SAFETY: the loader describes an object that stays loaded during the call, and passes our pointer on.
        let (base, parts, (wanted, found)) = unsafe {
            let parts = slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into());
            ((*object).dlpi_addr as usize, parts, &mut *search.cast::<Search>())
        };
        let range =
            |part: &libc::Elf64_Phdr| base + part.p_vaddr as usize..base + (part.p_vaddr + part.p_memsz) as usize;
        let loaded = || parts.iter().filter(|part| part.p_type == libc::PT_LOAD);
        let addresses = loaded().map(range).reduce(|first, last| first.start..last.end).unwrap_or_default();
        if wanted.iter().any(|address| addresses.contains(address)) {
            // SAFETY: it is given only parts that are mapped, readable and never written.
            let bytes = |part| unsafe {
                slice::from_raw_parts(ptr::with_exposed_provenance::<u8>(range(part).start), range(part).len())
            };
            let mut notes = parts.iter().filter(|part| part.p_type == libc::PT_NOTE);
            let build = notes.find_map(|part| build_id(bytes(part))).map(<[u8]>::to_vec).unwrap_or_else(|| {
                let fixed = loaded().filter(|part| part.p_flags & (libc::PF_R | libc::PF_W) == libc::PF_R);
                fixed.flat_map(|part| crc32fast::hash(bytes(part)).to_le_bytes()).collect()
            });
            found.push(LoadedObject { addresses, build });
        }
        0
    }
    let mut search: Search = (addresses, Vec::new());
    // SAFETY: `visit` takes the pointer for what it is, and keeps nothing.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.1
}

fn build_id(mut notes: &[u8]) -> Option<&[u8]> {
    loop {
        let (head, rest) = notes.split_first_chunk::<12>()?;
        let [name, text, kind] = std::array::from_fn(|at| u32::from_ne_bytes(head.as_chunks().0[at]));
        let (name, rest) = rest.split_at_checked((name as usize).next_multiple_of(4))?;
        if (name, kind) == (b"GNU\0", BUILD_ID) {
            return rest.get(..text as usize);
        }
        notes = rest.get((text as usize).next_multiple_of(4)..)?;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_object_has_a_build_of_its_own() {
        let addresses = [super::build_id as *const () as usize, libc::dl_iterate_phdr as *const () as usize];
        let [program, library] = &super::objects_holding(&addresses)[..] else { panic!("two objects are expected") };
        assert!(program.addresses.contains(&addresses[0]) && library.addresses.contains(&addresses[1]));
        assert!(!program.build.is_empty() && program.build != library.build);
    }
}
