//! A memo says what the kernel would, whatever happens to the paths and to the other workers.

mod support;
use hearth_core::fault;
use hearth_core::paths::{Memo, Presence, Tallies};
use std::fs;
use std::os::unix::{ffi::OsStrExt, fs::symlink};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use support::*;
use tempfile::TempDir;

const NOW: u32 = 1000;
/// By when a path that was left to the kernel gets another try.
const LATER: u32 = NOW + 10;

/// Any change in a directory above the tree may share a tally with one of its facts. So the tests take turns, and keep
/// out of the usual temporary folder.
fn tree() -> ((TempDir, MutexGuard<'static, ()>), PathBuf) {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let folder = TempDir::new_in("/dev/shm").unwrap();
    let root = folder.path().canonicalize().unwrap();
    ((folder, turn), root)
}

fn ask(memo: &mut Memo, path: &Path, now: u32) -> Option<Presence> {
    memo.presence(path.as_os_str().as_bytes(), now, |_| true)
}

/// Asks until the path would be known.
fn insist(memo: &mut Memo, path: &Path, now: u32) -> Option<Presence> {
    (0..100).find_map(|_| ask(memo, path, now))
}

fn truth(path: &Path) -> Presence {
    match (path.exists(), path.symlink_metadata().is_ok()) {
        (true, _) => Presence::Present,
        (false, true) => Presence::Dangling,
        (false, false) => Presence::Absent,
    }
}

fn random_path(chance: &mut fastrand::Rng, names: &[&str], most: usize) -> String {
    let names = (0..chance.usize(1..=most)).map(|_| names[chance.usize(..names.len())]);
    names.collect::<Vec<_>>().join("/")
}

/// Most of these fail, which is as good a test. Symlinks never lead upwards, so nothing leaves the tree.
fn change_something(chance: &mut fastrand::Rng, root: &Path) {
    let [one, other] = [(); 2].map(|()| random_path(chance, &["a", "b", "A"], 3));
    let path = root.join(&one);
    _ = match chance.u8(..11) {
        0..=2 => fs::create_dir_all(path),
        3 => fs::write(path, ""),
        4 => fs::remove_file(path),
        5 => fs::remove_dir_all(path),
        6 | 7 => fs::rename(path, root.join(other)),
        8 => symlink(other, path),
        9 => symlink(root.join(other), path),
        _ => fs::hard_link(root.join(other), path),
    };
}

#[test]
fn workers_follow_random_changes() {
    let (mut answered, mut asked) = ([0; 3], 0);
    for seed in 0..20 {
        let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
        let (mut chance, mut memos) = (fastrand::Rng::with_seed(seed), [Memo::new(&tallies), Memo::new(&tallies)]);
        let names = ["a", "a", "a", "b", "b", "b", "A", ".", "", "a/..", "b/.."];
        let paths: Vec<_> =
            (0..60).map(|_| format!("{}/{}", root.display(), random_path(&mut chance, &names, 4))).collect();
        for step in 0..400 {
            change_something(&mut chance, &root);
            let memo = &mut memos[chance.usize(..2)];
            for path in paths.iter().map(Path::new) {
                asked += 1;
                if let Some(presence) = ask(memo, path, NOW + step) {
                    assert_eq!(presence, truth(path), "{path:?} at step {step} of seed {seed}");
                    answered[presence as usize] += 1;
                }
            }
        }
    }
    assert!(answered.iter().all(|&count| count > 100) && answered.iter().sum::<u32>() > asked / 3, "{answered:?}");
}

#[test]
fn a_neighbour_leaves_a_fact_alone() {
    let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
    let mut memo = Memo::new(&tallies);
    // Any one may share a tally with the neighbour.
    let paths = ["one", "two", "three"].map(|name| root.join(name));
    assert!(paths.iter().all(|path| insist(&mut memo, path, NOW) == Some(Presence::Absent)));
    fs::write(root.join("neighbour"), "").unwrap();
    assert!(paths.iter().any(|path| ask(&mut memo, path, NOW) == Some(Presence::Absent)));
}

#[test]
fn a_name_that_a_file_system_could_take_for_ours_counts_as_a_change() {
    // The second starts with the Kelvin sign.
    for name in ["KEY", "\u{212a}ey"] {
        let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
        let mut memo = Memo::new(&tallies);
        assert_eq!(insist(&mut memo, &root.join("key"), NOW), Some(Presence::Absent));
        fs::write(root.join(name), "").unwrap();
        assert_eq!(ask(&mut memo, &root.join("key"), NOW), None);
    }
}

#[test]
fn what_cannot_be_watched_is_left_to_the_kernel() {
    let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
    let mut memo = Memo::new(&tallies);
    symlink("loop", root.join("loop")).unwrap();
    symlink("/proc/self", root.join("self")).unwrap();
    let own = ["loop", "self/fd/999", "é", "a\0b", &"long".repeat(70), &"a/".repeat(300)].map(|name| root.join(name));
    for path in own.iter().map(PathBuf::as_path).chain(["/proc/version", "relative", ""].map(Path::new)) {
        assert_eq!(insist(&mut memo, path, NOW), None, "{path:?}");
    }
    assert_eq!(insist(&mut memo, &root, NOW), Some(Presence::Present));
}

#[test]
fn a_change_that_is_lost_in_an_overflow_is_not_missed() {
    let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
    let (mut memo, path) = (Memo::new(&tallies), root.join("wanted"));
    assert_eq!(insist(&mut memo, &path, NOW), Some(Presence::Absent));
    let room: u32 = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap().trim().parse().unwrap();
    for _ in 0..=room / 2 {
        fs::write(root.join("other"), "").and(fs::remove_file(root.join("other"))).unwrap();
    }
    fs::write(&path, "").unwrap();
    assert_eq!(insist(&mut memo, &path, NOW), Some(Presence::Present));
}

#[test]
fn an_event_taken_by_a_worker_that_stops_or_dies_is_not_lost() {
    for step in 1..=2 {
        let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
        let (mut memo, path) = (Memo::new(&tallies), root.join("wanted"));
        assert_eq!(insist(&mut memo, &path, NOW), Some(Presence::Absent));
        fs::write(&path, "").unwrap();
        let child = Child::spawn(|| {
            fault::raise_at(step, libc::SIGSTOP);
            insist(&mut Memo::new(&tallies), &path, NOW);
        });
        assert!(child.await_stop() && ask(&mut memo, &path, NOW).is_none());
        child.kill();
        assert_eq!(insist(&mut memo, &path, NOW), Some(Presence::Present));
    }
}

#[test]
fn watches_that_have_run_out_are_dropped_and_set_anew() {
    let (_folder, root) = tree();
    let tallies = Tallies::with_limit(root.components().count() as u32 + 3).unwrap();
    let [mut early, mut late] = [Memo::new(&tallies), Memo::new(&tallies)];
    let path = root.join("wanted");
    assert_eq!(insist(&mut early, &path, NOW), Some(Presence::Absent));
    let known = (0..20).filter(|number| {
        let folder = root.join(format!("folder{number}"));
        fs::create_dir(&folder).unwrap();
        insist(&mut late, &folder.join("file"), NOW).is_some()
    });
    assert!((4..=6).contains(&known.count()));
    fs::write(&path, "").unwrap();
    assert_eq!(insist(&mut early, &path, NOW), None);
    assert_eq!(
        insist(&mut early, &path, LATER + 600).or(insist(&mut early, &path, LATER + 610)),
        Some(Presence::Present)
    );
}

#[test]
fn made_up_paths_take_bounded_memory_and_make_way_in_time() {
    let ((_folder, root), tallies) = (tree(), Tallies::new().unwrap());
    let mut memo = Memo::new(&tallies);
    (0..5000).for_each(|number| _ = insist(&mut memo, &root.join(number.to_string()), NOW));
    assert!((150 << 10..210 << 10).contains(&memo.bytes()));
    assert_eq!(insist(&mut memo, &root.join("late"), LATER), None);
    assert_eq!(insist(&mut memo, &root.join("late"), LATER + 600), Some(Presence::Absent));
}
