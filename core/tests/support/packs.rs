//! Packs and portable code around arbitrary bytes, for the tests and the fuzzer.

use hearth_core::disk::{Pack, Portable, Record, Rules};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

pub const IDENTITY: u64 = 7;
pub const RULES: Rules = Rules { is_read_only: false, limit: 64 << 20, exists: |path| !path.starts_with(b"/gone") };

pub fn open(parent: &Path) -> Pack {
    Pack::open(parent, IDENTITY, RULES).unwrap().unwrap()
}

/// Everything in this user's folder.
pub fn files(parent: &Path) -> Vec<PathBuf> {
    let within = |folder: PathBuf| folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    within(parent.into()).flat_map(within).collect()
}

/// The code of a path, which tells whose it is.
pub fn code_for(path: &str, len: usize) -> Vec<u8> {
    path.bytes().cycle().take(len).collect()
}

pub fn put(pack: &mut Pack, path: &str, len: usize) -> bool {
    let record = Record { path: path.as_bytes(), variant: 1, stamp: 2, source: 3, code: &code_for(path, len) };
    pack.put(record).unwrap()
}

/// Whether it is found. If so, it is exactly what [`put`] has written.
pub fn has(pack: &mut Pack, path: &str) -> bool {
    let Ok(Some(lead)) = pack.find(path.as_bytes(), 1) else { return false };
    let mut room = vec![0; lead.size];
    let Ok(Some(found)) = pack.read(lead, &mut room) else { return false };
    assert!((lead.size - found.code.len()).is_multiple_of(8), "the code must start at a word");
    let code = &code_for(path, found.code.len());
    assert_eq!(found, Record { path: path.as_bytes(), variant: 1, stamp: 2, source: 3, code });
    true
}

/// Whether the bytes pass as portable code. Under a checksum that holds, they come back as they were.
pub fn check_code(bytes: &[u8]) -> bool {
    if let Some(record) = Record::from_bytes(bytes, IDENTITY) {
        assert_eq!(record.to_bytes(IDENTITY), bytes);
    }
    let mut copy = bytes.to_vec();
    let (read, in_place) = (Portable::new(bytes), Portable::in_place(&mut copy));
    assert_eq!(read.map(|read| (read.code, read.attached)), in_place.as_ref().map(|it| (&*it.code, &*it.attached)));
    in_place.is_some_and(|Portable { code, references, .. }| {
        references.resolve(code, |symbol| Ok::<_, ()>(symbol.offset as usize)) == Ok(true)
    })
}

/// Damages a small pack as `plan` says. Each script is then right or missing, and can be saved again.
pub fn check_damage(plan: &[u8]) {
    const PATHS: [&str; 3] = ["/a.php", "/b.php", "/c.php"];
    let parent = tempfile::tempdir().unwrap();
    PATHS.iter().for_each(|path| assert!(put(&mut open(parent.path()), path, 60)));
    let file = std::fs::File::options().write(true).open(&files(parent.path())[0]).unwrap();
    let len = file.metadata().unwrap().len();
    for step in plan.chunks(12).take(8) {
        let [place, distance, bytes @ ..] = step else { continue };
        // Where the reader looks: the three buckets, and the end of the file, which has the records.
        let bucket = |path: &str| u64::from(crc32fast::hash(path.as_bytes()) % 2048 * 512);
        let start = PATHS.get(usize::from(place % 5)).map_or(len - 100 * u64::from(place % 5), |path| bucket(path));
        match place {
            250.. => file.set_len(start + u64::from(*distance)).unwrap(),
            _ => file.write_all_at(bytes, start + u64::from(*distance)).unwrap(),
        }
    }
    let mut pack = open(parent.path());
    for path in PATHS {
        assert!(has(&mut pack, path) || (put(&mut pack, path, 60) && has(&mut pack, path)));
    }
}
