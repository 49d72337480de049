//! A version 1 segment becomes version 2, and a new one is made, whoever is killed meanwhile.

mod support;
use hearth_core::cache::Cache;
use hearth_core::cache::named::{Access, Name};
use hearth_core::fault;
use std::os::unix::fs::FileExt;
use std::{fs, path::Path};
use support::*;

/// What version 2 has added to the end of the file.
const ANNEX: u64 = 53_568;

fn attach(path: &Path) -> Cache {
    let name = Name { path, access: Access::default(), values: 0, sets_size: false, sets_workers: false };
    Cache::attach(&config(MB), &name).unwrap().0
}

fn label(path: &Path) -> Vec<u64> {
    fs::read(path).unwrap()[..120].as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)).collect()
}

/// Leaves a full version 1 segment whose last user was killed at its `step`th step.
fn leave_version_1(path: &Path, step: u64) {
    let user = Child::spawn(|| {
        let cache = attach(path);
        let mut worker = cache.join().unwrap();
        worker.enter(cache.namespace(b"shop").unwrap());
        (0..100).for_each(|number| put(&mut worker, &format!("keep:{number}"), &[7; 300]).unwrap());
        churn(&mut worker, step, 3000, NOW);
        fault::raise_at(step, libc::SIGKILL);
        churn(&mut worker, step, usize::MAX, NOW);
    });
    assert_eq!(user.wait(), End::Killed);
    let mut words = label(path);
    (words[1], words[4], words[14]) = (1, words[4] - ANNEX, 0);
    let mut bytes: Vec<_> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    bytes.extend(u64::from(crc32fast::hash(&bytes)).to_le_bytes());
    let file = fs::File::options().write(true).open(path).unwrap();
    file.write_all_at(&bytes, 0).and_then(|()| file.set_len(words[4])).unwrap();
}

#[test]
fn the_migration_survives_a_kill_at_every_step() {
    for (crash, step) in (1..8).flat_map(|crash| (1..=4).map(move |step| (crash * 37, step))) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("segment");
        leave_version_1(&path, crash);
        let migrant = Child::spawn(|| {
            fault::raise_at(step, libc::SIGKILL);
            attach(&path);
        });
        assert_eq!(migrant.wait(), if step < 4 { End::Killed } else { End::Finished });
        assert_eq!(label(&path)[1], if step < 3 { 1 } else { 2 });

        let cache = attach(&path);
        cache.check().unwrap();
        let mut worker = cache.join().unwrap();
        assert!(label(&path)[1] == 2 && !has(&mut worker, "keep:0"));
        worker.enter(cache.namespace(b"shop").unwrap());
        churn(&mut worker, step, 5000, NOW);
        assert!((0..100).all(|number| get(&mut worker, &format!("keep:{number}")) == Some(vec![7; 300])));
    }
}

#[test]
fn what_a_killed_maker_has_left_is_cleared_away() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("segment");
    let maker = Child::spawn(|| {
        fault::raise_at(1, libc::SIGKILL);
        attach(&path);
    });
    let files = || fs::read_dir(&folder).unwrap().count();
    assert!(maker.wait() == End::Killed && files() == 1 && !path.exists());
    attach(&path);
    assert!(files() == 1 && path.exists());
}
