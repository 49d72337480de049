//! Every kind of change to a script's path ends the epoch, and nothing else does.

mod support;
use hearth_core::code::Watcher;
use hearth_core::fault;
use std::fs;
use std::os::unix::{ffi::OsStrExt, fs::symlink};
use std::path::{Path, PathBuf};
use support::*;

/// `current` leads to `one`, whose `a.php` has a hard link elsewhere.
struct Tree(PathBuf);

impl Tree {
    fn new() -> Self {
        let root = std::env::temp_dir().canonicalize().unwrap().join(format!("hearth-{}", fastrand::u64(..)));
        for release in ["one", "two"] {
            fs::create_dir_all(root.join(release).join("lib")).unwrap();
            fs::write(root.join(release).join("a.php"), release).unwrap();
        }
        symlink("one", root.join("current")).unwrap();
        fs::hard_link(root.join("one/a.php"), root.join("link.php")).unwrap();
        Self(root)
    }

    fn watched(&self, watcher: &mut Watcher) -> Option<PathBuf> {
        let epoch = watcher.epoch(1).unwrap();
        watcher.watch(self.0.join("current/lib/../a.php").as_os_str().as_bytes(), epoch, false)
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

fn is_noticed(change: fn(&Path) -> std::io::Result<()>) -> bool {
    let (tree, mut watcher) = (Tree::new(), Watcher::new().unwrap());
    assert_eq!(tree.watched(&mut watcher), Some(tree.0.join("one/a.php")));
    let before = watcher.epoch(1);
    change(&tree.0).unwrap();
    watcher.epoch(1) != before
}

#[test]
fn changes_are_noticed() {
    assert!(is_noticed(|root| fs::write(root.join("one/a.php"), "new")));
    assert!(is_noticed(|root| fs::write(root.join("link.php"), "new")));
    assert!(is_noticed(|root| fs::remove_file(root.join("one/a.php"))));
    assert!(is_noticed(|root| fs::rename(root.join("two/a.php"), root.join("one/a.php"))));
    assert!(is_noticed(|root| fs::rename(root.join("one"), root.join("old"))));
    assert!(is_noticed(|root| fs::remove_dir(root.join("one/lib"))));
    assert!(is_noticed(
        |root| symlink("two", root.join("next")).and(fs::rename(root.join("next"), root.join("current")))
    ));
}

#[test]
fn neighbours_and_reads_are_not() {
    assert!(!is_noticed(|root| fs::write(root.join("one/log"), "line").and(fs::remove_file(root.join("one/log")))));
    assert!(!is_noticed(|root| fs::read(root.join("one/a.php")).map(drop)));
}

#[test]
fn what_cannot_be_watched_is_refused() {
    let (tree, mut watcher) = (Tree::new(), Watcher::new().unwrap());
    assert_eq!(tree.watched(&mut Watcher::with_limit(2).unwrap()), None);
    symlink("loop", tree.0.join("loop")).unwrap();
    for name in [Path::new("/proc/version"), &tree.0.join("loop/a.php"), &tree.0.join("none.php")] {
        assert_eq!(watcher.watch(name.as_os_str().as_bytes(), watcher.epoch(1).unwrap(), false), None);
    }
}

#[test]
fn a_new_generation_drops_the_old_watches() {
    let (tree, mut watcher) = (Tree::new(), Watcher::new().unwrap());
    tree.watched(&mut watcher).unwrap();
    let (old, new) = (watcher.epoch(1).unwrap(), watcher.epoch(2).unwrap());
    fs::write(tree.0.join("one/a.php"), "new").unwrap();
    assert!(!new.keeps_watches_of(old) && watcher.epoch(2) == Some(new));
}

#[test]
fn an_event_taken_by_a_worker_that_stops_or_dies_is_not_lost() {
    let (tree, mut watcher) = (Tree::new(), Watcher::new().unwrap());
    tree.watched(&mut watcher).unwrap();
    let before = watcher.epoch(1).unwrap();
    fs::write(tree.0.join("one/a.php"), "new").unwrap();
    let child = Child::spawn(|| {
        fault::raise_at(1, libc::SIGSTOP);
        watcher.epoch(1);
    });
    assert!(child.await_stop() && watcher.epoch(1).is_none());
    child.kill();
    assert!(watcher.epoch(1).is_some_and(|after| after != before));
}
