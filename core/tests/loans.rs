//! What borrowers cost the others: in memory, in loans, and in the time of a store.

mod support;
use hearth_core::cache::{Cache, Config, StoreError, Turn, Worker};
use hearth_core::fault;
use std::time::Duration;
use support::*;

/// A worker whose requests end, like a web server's.
fn serving(cache: &Cache) -> Worker<'_> {
    let mut worker = cache.join().unwrap();
    worker.end_request(NOW);
    worker
}

fn crowded(size: usize) -> Cache {
    cache_with(Config { workers: 200, ..config(size) })
}

#[test]
fn a_value_that_many_borrow_counts_once() {
    for (values, len) in [(1, 160_000), (400, 2000)] {
        let cache = crowded(16 * MB);
        let mut writer = serving(&cache);
        (0..values).for_each(|number| put(&mut writer, &format!("config{number}"), &vec![1; len]).unwrap());
        let mut readers: Vec<_> = (0..100).map(|_| serving(&cache)).collect();
        for reader in &mut readers {
            assert!((0..values).all(|number| borrow(reader, &format!("config{number}"), NOW).is_some()));
        }
        put(&mut writer, "other", &vec![1; MB]).unwrap();
        assert!(borrow(&mut serving(&cache), "other", NOW).is_some());
        (0..17_000).for_each(|number| put(&mut writer, &format!("filler{number}"), &[1; 900]).unwrap());
        put(&mut writer, "large", &vec![1; 12 * MB]).unwrap();
    }
}

#[test]
fn a_store_that_loans_leave_no_room_for_evicts_nothing() {
    let cache = cache(8 * MB);
    let (mut writer, mut reader) = (serving(&cache), serving(&cache));
    put(&mut writer, "lent", &vec![1; 2 * MB - 50_000]).unwrap();
    assert!(borrow(&mut reader, "lent", NOW).is_some());
    (0..3000).for_each(|number| put(&mut writer, &format!("filler{number}"), &[1; 900]).unwrap());
    assert_eq!(put(&mut writer, "large", &vec![1; 6 * MB]), Err(StoreError::FullOfLent));
    assert_eq!(cache.stats().evicted, 0);
}

#[test]
fn resident_workers_leave_loans_and_memory_to_the_rest() {
    for (residents, keys, len) in [(2, 1, 300_000), (8, 1, 300_000), (3, 200, 100_000), (30, 2000, 2000)] {
        let cache = crowded(32 * MB);
        let mut writer = serving(&cache);
        let mut residents: Vec<_> = (0..residents).map(|_| cache.join().unwrap()).collect();
        for (resident, worker) in residents.iter_mut().enumerate() {
            for key in (0..keys.max(40)).map(|number| format!("{resident}:{}", number % keys)) {
                put(&mut writer, &key, &vec![1; len]).unwrap();
                borrow(worker, &key, NOW);
            }
        }
        writer.clear(NOW);
        assert!(cache.stats().retired <= 8 * MB + MB / 2, "{:?}", cache.stats());
        // In several values: loans cannot be moved, so no large hole need lie between them, and pieces are not lent.
        for key in (0..20).map(|number| format!("routes{number}")) {
            put(&mut writer, &key, &vec![1; 30_000]).unwrap();
            assert!(borrow(&mut writer, &key, NOW).is_some(), "{key} beside loans of {len} bytes");
        }
        writer.end_request(NOW);
        put(&mut writer, "large", &vec![1; 21 * MB]).unwrap();
    }
}

/// Replaces values for long enough that idle workers are parked.
fn keep_writing(writer: &mut Worker) {
    for _ in 0..4 {
        (0..1500).for_each(|version| put(writer, "busy", &vec![1; 1100 + version % 50]).unwrap());
        std::thread::sleep(Duration::from_millis(11));
    }
}

#[test]
fn the_slots_of_idle_workers_are_not_read_and_their_loans_are_safe() {
    let cache = crowded(8 * MB);
    let mut writer = serving(&cache);
    let mut idlers: Vec<_> = (0..150).map(|_| serving(&cache)).collect();
    let borrow_all = |writer: &mut Worker, idlers: &mut [Worker], round: u8| -> Vec<_> {
        let lend = |(number, idler)| {
            let key = format!("{round}:{number}");
            put(writer, &key, &body_for(&key, round, 2000)).unwrap();
            (borrow(idler, &key, NOW).unwrap(), key)
        };
        idlers.iter_mut().enumerate().map(lend).collect()
    };
    let mut loans = borrow_all(&mut writer, &mut idlers, 0);
    idlers[100..].iter_mut().for_each(|idler| idler.end_request(NOW));
    loans.truncate(100);
    assert_eq!(cache.stats().attended, 100);
    keep_writing(&mut writer);
    assert_eq!(cache.stats().attended, 0);

    // A parked worker that borrows again is attended again.
    loans.extend(borrow_all(&mut writer, &mut idlers[..10], 1));
    assert_eq!(cache.stats().attended, 10);
    writer.clear(NOW);
    (0..20_000).for_each(|number| put(&mut writer, &format!("filler{number}"), &[9; 1000]).unwrap());
    assert!(loans.iter().all(|(loan, key)| is_whole(key, loan)));
    idlers.iter_mut().for_each(|idler| idler.end_request(NOW));
    assert_eq!(cache.stats().retired, 0);
}

#[test]
fn a_writer_that_is_killed_while_it_parks_others_harms_no_loan() {
    for step in 1.. {
        let cache = crowded(MB);
        let mut idlers: Vec<_> = (0..70).map(|_| serving(&cache)).collect();
        let body = body_for("item", 1, 2000);
        put(&mut idlers[0], "item", &body).unwrap();
        let loans: Vec<_> = idlers.iter_mut().map(|idler| borrow(idler, "item", NOW).unwrap()).collect();
        let writer = Child::spawn(|| {
            let mut writer = serving(&cache);
            // The second round comes with the 120th search, and parks the first of them.
            for version in 0..125 {
                if version == 115 {
                    std::thread::sleep(Duration::from_millis(11));
                    fault::raise_at(step * 7, libc::SIGKILL);
                }
                put(&mut writer, "busy", &vec![1; 1100 + version]).unwrap();
            }
            assert!(cache.stats().attended < 70);
        });
        let end = writer.wait();
        let mut survivor = serving(&cache);
        survivor.clear(NOW);
        (0..2000).for_each(|number| put(&mut survivor, &format!("filler{number}"), &[9; 1000]).unwrap());
        assert!(loans.iter().all(|&loan| loan == body));
        drop((idlers, survivor));
        cache.check().unwrap();
        if end != End::Killed {
            return assert!(end == End::Finished && step > 20);
        }
    }
}

#[test]
fn a_guest_that_computes_a_key_is_waited_for_until_it_dies() {
    let cache = cache(MB);
    let owner = Child::spawn(|| {
        assert!(matches!(cache.visit().take_turn(b"slow"), Turn::Mine(_)));
        assert!(matches!(cache.visit().take_turn(b"slow"), Turn::Unguarded));
        stop_here();
    });
    assert!(owner.await_stop());
    assert!(matches!(cache.visit().take_turn(b"slow"), Turn::Wait(_)));
    owner.kill();
    assert!(matches!(cache.visit().take_turn(b"slow"), Turn::Mine(_)));
    cache.end_request();
    assert!(matches!(cache.join().unwrap().take_turn(b"slow"), Turn::Mine(_)));
}

#[test]
fn guests_that_wait_behind_a_stopped_writer_keep_no_reader_out() {
    let cache = cache(MB);
    cache.visit().increment(b"count", 1, 0, NOW).unwrap();
    let stopped = Child::spawn(|| {
        let mut worker = cache.join().unwrap();
        fault::raise_at(1, libc::SIGSTOP);
        worker.touch(b"count", 0, NOW);
    });
    assert!(stopped.await_stop());
    let waiting: Vec<_> = (0..12).map(|_| Child::spawn(|| assert!(cache.visit().touch(b"count", 0, NOW)))).collect();
    std::thread::sleep(Duration::from_millis(200));
    assert_eq!(Child::spawn(|| assert!(has(&mut cache.visit(), "count"))).wait(), End::Finished);
    stopped.kill();
    waiting.into_iter().for_each(|child| assert_eq!(child.wait(), End::Finished));
}
