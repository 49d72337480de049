//! A worker is killed, or stopped, at each step of each kind of update.

mod support;
use hearth_core::cache::{Cache, Cursor, Form, Listing, Mode, Turn, Value, Worker};
use hearth_core::fault;
use std::time::Duration;
use support::*;

const BYSTANDERS: usize = 150;

fn prepared(prepare: &dyn Fn(&mut Worker)) -> Cache {
    let cache = cache(MB);
    let mut worker = cache.join().unwrap();
    for key in (0..BYSTANDERS).map(|number| format!("keep:{number}")) {
        put(&mut worker, &key, &body_for(&key, 0, 40)).unwrap();
    }
    prepare(&mut worker);
    drop(worker);
    cache
}

fn interrupted(cache: &Cache, step: u64, signal: i32, update: &dyn Fn(&mut Worker)) -> Child {
    Child::spawn(|| {
        let mut worker = cache.join().unwrap();
        fault::raise_at(step, signal);
        update(&mut worker);
    })
}

fn assert_readable(worker: &mut Worker) {
    for key in (0..BYSTANDERS).map(|number| format!("keep:{number}")) {
        assert_eq!(get(worker, &key), Some(body_for(&key, 0, 40)));
    }
    let mut listing = Listing::default();
    worker.scan(&mut Cursor::default(), b"keep:", usize::MAX, NOW, &mut listing);
    assert_eq!(listing.iter().filter(|(key, _)| !key.starts_with(b"keep:count")).count(), BYSTANDERS);
    assert!(get(worker, "item").is_none_or(|body| is_whole("item", &body)));
    expand(worker, "keep:0", NOW);
    worker.end_request(NOW);
}

/// Returns the number of steps.
fn at_every_step(prepare: &dyn Fn(&mut Worker), update: &dyn Fn(&mut Worker)) -> u64 {
    for step in 1.. {
        let cache = prepared(prepare);
        let mut survivor = cache.join().unwrap();
        let child = interrupted(&cache, step, libc::SIGSTOP, update);
        if !child.await_stop() {
            assert_eq!(child.wait(), End::Finished);
            return step;
        }
        // A reader, with all the optional work that it does, gets by a stopped writer.
        assert_readable(&mut survivor);
        assert_eq!(child.kill(), End::Killed);
        // The first to clean up is killed as well.
        let cleaner = Child::spawn(|| {
            fault::raise_at(step % 23 + 1, libc::SIGKILL);
            drop(cache.check());
        });
        assert_ne!(cleaner.wait(), End::Failed);
        assert_readable(&mut survivor);
        update(&mut survivor);
        drop(survivor);
        cache.check().unwrap_or_else(|fault| panic!("step {step}: {fault}"));
    }
    unreachable!()
}

fn store_item(worker: &mut Worker, len: usize) {
    put(worker, "item", &body_for("item", len as u8, len)).unwrap();
}

fn fill(worker: &mut Worker, len: usize) {
    (0..MB / len).for_each(|number| put(worker, &format!("filler:{number}"), &vec![0; len]).unwrap());
}

#[test]
fn insert_replace_and_delete_survive() {
    assert!(at_every_step(&|_| {}, &|worker| store_item(worker, 100)) > 20);
    assert!(at_every_step(&|worker| store_item(worker, 100), &|worker| store_item(worker, 300)) > 40);
    assert!(at_every_step(&|worker| store_item(worker, 100), &|worker| _ = worker.delete(b"item")) > 20);
}

#[test]
fn the_reuse_of_a_spare_survives() {
    assert!(
        at_every_step(&|worker| store_item(worker, 300), &|worker| (0..3).for_each(|_| store_item(worker, 300))) > 20
    );
}

#[test]
fn updates_in_place_survive() {
    let update = |worker: &mut Worker| {
        worker.store(b"count", Value::scalar(Form::Int, 1), 0, Mode::Store, NOW).unwrap();
        worker.increment(b"count", 1, 0, NOW).unwrap();
        assert!(worker.compare_and_swap(b"count", 2, 3, NOW) && worker.touch(b"count", 0, NOW));
    };
    assert!(at_every_step(&update, &update) > 4);
}

#[test]
fn index_growth_survives() {
    let insert = |worker: &mut Worker, number: usize| put(worker, &format!("n{number}"), b"").unwrap();
    let crowd = |worker: &mut Worker| (0..3000).for_each(|number| insert(worker, number));
    let grow = |worker: &mut Worker| {
        let lines = worker.line_lengths().len();
        for number in 3000.. {
            insert(worker, number);
            if worker.line_lengths().len() > lines {
                break;
            }
        }
    };
    // The hash keys are random, so each cache splits at another step. A round ends at the first that is done early.
    assert!((0..12).map(|_| at_every_step(&crowd, &grow)).sum::<u64>() > 500);
}

#[test]
fn eviction_and_scattered_stores_survive() {
    let prepare = |worker: &mut Worker| {
        fill(worker, 2000);
        store_item(worker, 5000);
    };
    assert!(at_every_step(&prepare, &|worker| store_item(worker, 7000)) > 100);
}

#[test]
fn making_a_gap_survives() {
    let prepare = |worker: &mut Worker| {
        for number in 0..4400 {
            worker.increment(format!("keep:count:{number}").as_bytes(), 1, 0, NOW).unwrap();
            put(worker, &format!("filler:{number}"), &[0; 80]).unwrap();
        }
    };
    let update = |worker: &mut Worker| {
        put(worker, &"k".repeat(400), b"").unwrap();
        fault::raise_at(0, 0);
        assert!((0..4400).all(|number| has(worker, &format!("keep:count:{number}"))));
    };
    assert!(at_every_step(&prepare, &update) > 200);
}

#[test]
fn expiry_expansion_and_limbo_survive() {
    let prepare = |worker: &mut Worker| {
        store_item(worker, 500);
        put_for(worker, "brief", b"x", 1, NOW - 5).unwrap();
    };
    let update = |worker: &mut Worker| {
        expand(worker, "item", NOW);
        borrow(worker, "item", NOW);
        store_item(worker, 600);
        worker.end_request(NOW + 1);
        worker.catch_up(NOW + 2);
    };
    assert!(at_every_step(&prepare, &update) > 150);
}

#[test]
fn a_dead_workers_loans_and_claims_come_back() {
    let cache = prepared(&|worker| store_item(worker, 100_000));
    let mut survivor = cache.join().unwrap();
    let child = Child::spawn(|| {
        let mut worker = cache.join().unwrap();
        assert!(borrow(&mut worker, "item", NOW).is_some() && matches!(worker.take_turn(b"slow"), Turn::Mine(_)));
        stop_here();
    });
    assert!(child.await_stop());
    survivor.delete(b"item");
    assert!(cache.stats().retired >= 100_000 && matches!(survivor.take_turn(b"slow"), Turn::Wait(_)));
    child.kill();
    assert!(matches!(survivor.take_turn(b"slow"), Turn::Mine(_)));
    assert_eq!(cache.stats().retired, 0);
}

/// `HEARTH_SOAK_KILLS` sets the length.
#[test]
fn random_kills_under_load_leave_the_cache_whole() {
    let kills = std::env::var("HEARTH_SOAK_KILLS").map_or(400, |kills| kills.parse().unwrap());
    let (cache, mut random) = (cache(2 * MB), fastrand::Rng::with_seed(7));
    let spawn =
        |round: u64| Child::spawn(|| churn(&mut cache.join().unwrap(), round, usize::MAX, NOW + round as u32 / 20));
    let mut children: Vec<_> = (0..3).map(spawn).collect();
    for round in 0..kills {
        std::thread::sleep(Duration::from_micros(random.u64(..6000)));
        assert_eq!(children.swap_remove(random.usize(..3)).kill(), End::Killed);
        if round % 100 == 99 {
            children.drain(..).for_each(|child| assert_eq!(child.kill(), End::Killed));
            cache.check().unwrap();
            // Nobody is left stuck.
            assert_eq!(Child::spawn(|| churn(&mut cache.join().unwrap(), round, 2000, NOW)).wait(), End::Finished);
        }
        children.extend((children.len()..3).map(|number| spawn(round + number as u64)));
    }
    children.into_iter().for_each(|child| assert_eq!(child.kill(), End::Killed));
    let stats = cache.stats();
    println!("{kills} kills, {} stores, {} evictions, {} recoveries", stats.inserts, stats.evicted, stats.recoveries);
    assert!(stats.evicted > 0 && stats.recoveries > kills / 2);
    cache.check().unwrap();
    cache.visit().clear(NOW);
    let stats = cache.stats();
    assert_eq!(stats.free + stats.index, stats.capacity);
}
