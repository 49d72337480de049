//! The file cache's packs: whatever happens to one costs a miss, and a folder stays within its bounds.

#[path = "support/packs.rs"]
mod packs;
mod support;

use hearth_core::disk::{Pack, Portable, PortableDraft, Record, Rules, Symbol, Trouble};
use hearth_core::fault;
use packs::*;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::time::{Duration, SystemTime};
use support::{Child, End, MB};
use tempfile::tempdir;

const SCRIPT: usize = 30_000;

fn bytes_in(parent: &Path) -> usize {
    files(parent).iter().map(|file| file.metadata().unwrap().len() as usize).sum()
}

fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn is_refused(parent: &Path) -> bool {
    matches!(Pack::open(parent, IDENTITY, RULES), Err(Trouble::Refused(_)))
}

#[test]
fn a_record_is_found_by_its_path_variant_and_identity_alone() {
    let parent = tempdir().unwrap();
    assert!(put(&mut open(parent.path()), "/a.php", 100));
    let mut pack = open(parent.path());
    assert!(has(&mut pack, "/a.php") && !has(&mut pack, "/b.php"));
    assert!(pack.find(b"/a.php", 2).unwrap().is_none());

    let ours = files(parent.path()).remove(0);
    fs::copy(&ours, ours.with_file_name("0000000000000008.pack")).unwrap();
    assert!(!has(&mut Pack::open(parent.path(), 8, RULES).unwrap().unwrap(), "/a.php"));
}

#[test]
fn removing_a_path_takes_every_variant_of_it() {
    let parent = tempdir().unwrap();
    let mut pack = open(parent.path());
    assert!(put(&mut pack, "/a.php", 100) && put(&mut pack, "/b.php", 100));
    assert!(pack.put(Record { path: b"/a.php", variant: 2, stamp: 0, source: 0, code: b"" }).unwrap());
    pack.remove(b"/a.php").unwrap();
    assert!(!has(&mut pack, "/a.php") && pack.find(b"/a.php", 2).unwrap().is_none() && has(&mut pack, "/b.php"));
}

#[test]
fn a_read_only_pack_changes_nothing() {
    let (parent, rules) = (tempdir().unwrap(), Rules { is_read_only: true, ..RULES });
    assert!(Pack::open(parent.path(), IDENTITY, rules).unwrap().is_none());
    assert!(put(&mut open(parent.path()), "/a.php", 100));
    let before = fs::read(&files(parent.path())[0]).unwrap();
    let mut pack = Pack::open(parent.path(), IDENTITY, rules).unwrap().unwrap();
    pack.remove(b"/a.php").unwrap();
    assert!(!put(&mut pack, "/b.php", 100) && has(&mut pack, "/a.php"));
    assert!(fs::read(&files(parent.path())[0]).unwrap() == before);
}

#[test]
fn damage_anywhere_costs_a_miss() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        check_damage(&std::iter::repeat_with(|| random.u8(..)).take(36).collect::<Vec<_>>());
    }
}

#[test]
fn a_pack_may_be_cut_short_while_it_is_open() {
    let parent = tempdir().unwrap();
    let mut pack = open(parent.path());
    for cut in [1, SCRIPT, MB / 2, usize::MAX] {
        assert!(put(&mut pack, "/a.php", SCRIPT) && has(&mut pack, "/a.php"));
        let file = File::options().write(true).open(&files(parent.path())[0]).unwrap();
        file.set_len(bytes_in(parent.path()).saturating_sub(cut) as u64).unwrap();
        assert!(!has(&mut pack, "/a.php"));
    }
}

#[test]
fn code_is_relocated_and_malformed_code_is_refused() {
    let mut draft = PortableDraft::new(&[9; 8 * 70]).unwrap();
    let offset = draft.attach(&[1, 2]).and_then(|_| draft.attach(&[5000])).unwrap();
    let symbol = draft.add(Symbol { kind: 1, offset });
    draft.refer(0, PortableDraft::ITSELF, 16);
    draft.refer(8 * 69, symbol, 3);
    draft.refer(8 * 69, symbol, 4);
    let bytes = draft.finish();
    let Portable { code, attached, references } = Portable::new(&bytes).unwrap();
    let mut place = code.to_vec();
    let value = |symbol: Symbol| attached[symbol.offset as usize..].try_into().map(usize::from_ne_bytes).map_err(drop);
    assert_eq!(references.resolve(&mut place, value), Ok(true));
    let word = |index: usize| usize::from_ne_bytes(place.as_chunks().0[index]);
    assert_eq!([word(0), word(1), word(69)], [place.as_ptr().addr() + 16, usize::from_ne_bytes([9; 8]), 5003]);

    assert!((0..bytes.len()).all(|len| !check_code(&bytes[..len])));
    let passes = |&at: &usize| check_code(&[&bytes[..at], &[!bytes[at]], &bytes[at + 1..]].concat());
    assert!((0..bytes.len()).filter(passes).count() < bytes.len());
}

#[test]
fn a_writer_may_be_stopped_or_killed_at_any_step() {
    let kept: Vec<_> = (0..4).map(|number| format!("/kept{number}.php")).collect();
    for step in 1.. {
        let parent = tempdir().unwrap();
        let mut pack = open(parent.path());
        kept.iter().for_each(|path| assert!(put(&mut pack, path, SCRIPT)));
        assert!(put(&mut pack, "/gone.php", MB * 3 / 4));
        // This one has the pack written anew.
        let child = Child::spawn(|| {
            fault::raise_at(step, libc::SIGSTOP);
            assert!(put(&mut pack, "/new.php", MB / 2));
        });
        if !child.await_stop() {
            assert!(child.wait() == End::Finished && step > 7 && !has(&mut open(parent.path()), "/gone.php"));
            break;
        }
        let mut pack = open(parent.path());
        assert!(put(&mut pack, "/meanwhile.php", 100) && has(&mut pack, "/meanwhile.php"));
        assert_eq!(child.kill(), End::Killed);
        assert!(put(&mut pack, "/new.php", 3 * MB) && has(&mut pack, "/new.php"));
        assert!(kept.iter().all(|path| has(&mut pack, path)));
        assert_eq!(files(parent.path()).len(), 1);
    }
}

#[test]
fn concurrent_writers_never_mix_their_records() {
    let parent = tempdir().unwrap();
    let path = |number: usize| format!("/{}.php", number % 150);
    let write = |first: usize| {
        let mut pack = open(parent.path());
        for number in first..first + 600 {
            has(&mut pack, &path(number + 1));
            put(&mut pack, &path(number), SCRIPT + number);
        }
    };
    let children: Vec<_> = (0..4).map(|child| Child::spawn(|| write(child * 40))).collect();
    children.into_iter().for_each(|child| assert_eq!(child.wait(), End::Finished));
    let mut pack = open(parent.path());
    assert!((0..150).all(|number| has(&mut pack, &path(number)) || put(&mut pack, &path(number), SCRIPT)));
    assert!((0..150).all(|number| has(&mut pack, &path(number))));
}

#[test]
fn replaced_and_deleted_scripts_are_given_back() {
    let parent = tempdir().unwrap();
    let mut pack = open(parent.path());
    assert!(put(&mut pack, "/library.php", SCRIPT));
    for release in 0..500 {
        assert!(put(&mut pack, "/edited.php", SCRIPT) && put(&mut pack, &format!("/gone/{release}.php"), SCRIPT));
        assert!(bytes_in(parent.path()) < 2 * MB + SCRIPT);
    }
    assert!(has(&mut pack, "/library.php") && has(&mut pack, "/edited.php"));
}

#[test]
fn the_oldest_scripts_go_at_the_limit() {
    let parent = tempdir().unwrap();
    let mut pack = Pack::open(parent.path(), IDENTITY, Rules { limit: 3 * MB as u64, ..RULES }).unwrap().unwrap();
    for number in 0..500 {
        assert!(put(&mut pack, &format!("/{number}.php"), SCRIPT) && bytes_in(parent.path()) <= 4 * MB + 8);
    }
    assert!((460..500).all(|number| has(&mut pack, &format!("/{number}.php"))) && !has(&mut pack, "/0.php"));
    assert!(!put(&mut pack, "/huge.php", 2 * MB));
}

#[test]
fn packs_of_other_builds_go_when_unused_or_beyond_the_limit() {
    let (parent, rules) = (tempdir().unwrap(), Rules { limit: 8 * MB as u64, ..RULES });
    let pack_of = |identity| Pack::open(parent.path(), identity, rules).unwrap().unwrap();
    assert!(put(&mut pack_of(1), "/a.php", 100) && put(&mut pack_of(2), "/a.php", 100));
    for file in files(parent.path()) {
        File::open(file).unwrap().set_modified(SystemTime::now() - Duration::from_secs(31 * 86_400)).unwrap();
    }
    assert!(has(&mut pack_of(2), "/a.php") && put(&mut pack_of(3), "/a.php", 100));
    assert!(!has(&mut pack_of(1), "/a.php") && has(&mut pack_of(2), "/a.php"));

    for identity in 4..40 {
        assert!(put(&mut pack_of(identity), "/a.php", MB / 2) && bytes_in(parent.path()) < 10 * MB);
    }
}

#[test]
fn what_others_may_write_to_is_refused() {
    let parent = tempdir().unwrap();
    assert!(put(&mut open(parent.path()), "/a.php", 100));
    let file = files(parent.path()).remove(0);
    let folder = file.parent().unwrap();
    // The parent's mode, the folder's, and whether that is refused.
    let modes = [(0o755, 0o755, false), (0o755, 0o770, true), (0o755, 0o1703, true), (0o1777, 0o755, false)];
    for (above, own, is_unsafe) in modes.into_iter().chain([(0o777, 0o755, true), (0o777, 0o700, false)]) {
        chmod(parent.path(), above);
        chmod(folder, own);
        assert_eq!(is_refused(parent.path()), is_unsafe, "{above:o} {own:o}");
    }
    for mode in [0o620, 0o602] {
        chmod(&file, mode);
        assert!(is_refused(parent.path()));
        assert!(!has(&mut open(parent.path()), "/a.php") && put(&mut open(parent.path()), "/a.php", 100));
    }
}

#[test]
fn links_and_pipes_are_refused() {
    let (parent, other) = (tempdir().unwrap(), tempdir().unwrap());
    [&parent, &other].iter().for_each(|parent| assert!(put(&mut open(parent.path()), "/a.php", 100)));
    let (file, target) = (files(parent.path()).remove(0), files(other.path()).remove(0));
    fs::remove_file(&file).unwrap();
    symlink(&target, &file).unwrap();
    assert!(is_refused(parent.path()));
    nix::unistd::mkfifo(&file, nix::sys::stat::Mode::S_IRWXU).unwrap();
    assert!(is_refused(parent.path()));
    fs::remove_dir(file.parent().unwrap()).unwrap();
    symlink(target.parent().unwrap(), file.parent().unwrap()).unwrap();
    assert!(is_refused(parent.path()));
}
