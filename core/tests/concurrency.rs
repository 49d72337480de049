//! Several processes at once: counters, loans, walks, claims, and running out of seats.

mod support;
use hearth_core::cache::{Cache, Config, Cursor, Form, Listing, Mode, Turn, Value};
use std::collections::HashSet;
use support::*;

fn in_parallel(processes: u64, work: impl Fn(u64)) {
    let children: Vec<_> = (0..processes).map(|number| Child::spawn(|| work(number))).collect();
    children.into_iter().for_each(|child| assert_eq!(child.wait(), End::Finished));
}

fn refill(cache: &Cache) {
    in_parallel(1, |_| {
        let mut worker = cache.visit();
        worker.clear(NOW);
        (0..3000).for_each(|number| put(&mut worker, &format!("filler{number}"), &[9; 1000]).unwrap());
    });
}

#[test]
fn no_increment_is_lost_with_or_without_a_seat() {
    let cache = cache_with(Config { workers: 2, ..config(MB) });
    in_parallel(12, |seed| {
        let mut resident = cache.join();
        for round in 0..3000 {
            let mut guest = resident.is_none().then(|| cache.visit());
            let worker = resident.as_mut().or(guest.as_mut()).unwrap();
            worker.increment(b"keep:count", 1, 0, NOW).unwrap();
            churn(worker, seed * 3000 + round, 2, NOW);
        }
    });
    assert_eq!(get(&mut cache.visit(), "keep:count"), Some(36_000u64.to_le_bytes().to_vec()));
    cache.check().unwrap();
}

#[test]
fn one_add_wins() {
    let cache = cache(8 * MB);
    in_parallel(4, |_| {
        let mut worker = cache.join().unwrap();
        for key in (0..20_000).map(|number| format!("lock{number}")) {
            if worker.store(key.as_bytes(), Value::scalar(Form::Null, 0), 0, Mode::Add, NOW).is_ok() {
                worker.increment(b"wins", 1, 0, NOW).unwrap();
            }
        }
    });
    assert_eq!(get(&mut cache.visit(), "wins"), Some(20_000u64.to_le_bytes().to_vec()));
}

#[test]
fn a_key_that_is_being_replaced_is_never_missed() {
    let cache = cache(32 * MB);
    put(&mut cache.visit(), "item", &body_for("item", 0, 100)).unwrap();
    in_parallel(3, |role| {
        let mut worker = cache.join().unwrap();
        for round in 0..150_000 {
            match role {
                0 => put(&mut worker, "item", &body_for("item", round as u8, 50 + round % 100)).unwrap(),
                1 => put(&mut worker, &format!("grow{round}"), b"").unwrap(),
                _ => (0..5).for_each(|_| assert!(is_whole("item", &get(&mut worker, "item").unwrap()))),
            }
        }
    });
    cache.check().unwrap();
}

#[test]
fn a_walk_sees_each_lasting_key_once_while_the_index_grows() {
    let cache = cache(64 * MB);
    let mut worker = cache.join().unwrap();
    (0..2000).for_each(|number| put(&mut worker, &format!("lasting:{number}"), b"").unwrap());
    let writer = Child::spawn(|| {
        let mut worker = cache.join().unwrap();
        for number in 0..300_000 {
            put(&mut worker, &format!("passing:{number}"), b"").unwrap();
            put(&mut worker, &format!("lasting:{}", number % 2000), b"").unwrap();
        }
    });
    while cache.stats().entries < 250_000 {
        let (mut cursor, mut listing) = (Cursor::default(), Listing::default());
        while !cursor.is_finished() {
            worker.scan(&mut cursor, b"lasting:", listing.len() + 10, NOW, &mut listing);
            std::thread::yield_now();
        }
        let keys: HashSet<_> = listing.iter().map(|(key, _)| key).collect();
        assert_eq!((keys.len(), listing.len()), (2000, 2000));
    }
    assert_eq!(writer.wait(), End::Finished);
}

#[test]
fn a_loan_outlives_its_entry_and_comes_back_after() {
    let cache = cache(MB);
    let (mut worker, body) = (cache.join().unwrap(), body_for("item", 1, 50_000));
    put(&mut worker, "item", &body).unwrap();
    let loan = borrow(&mut worker, "item", NOW).unwrap();
    refill(&cache);
    assert!(loan == body && cache.stats().retired > 50_000);
    worker.end_request(NOW);
    assert_eq!(cache.stats().retired, 0);
}

#[test]
fn a_replaced_block_is_reused_only_when_nobody_reads_it() {
    let cache = cache(MB);
    let (mut writer, mut reader) = (cache.join().unwrap(), cache.join().unwrap());
    put(&mut writer, "item", &[1; 200]).unwrap();
    let first = borrow(&mut reader, "item", NOW).unwrap();
    (2..10).for_each(|version| put(&mut writer, "item", &[version; 200]).unwrap());
    assert_eq!((first, get(&mut writer, "item").unwrap()), (&[1; 200][..], vec![9; 200]));
    assert_eq!(cache.stats().entries, 1);

    assert!(writer.delete(b"item"));
    put(&mut writer, "other", &[1; 200]).unwrap();
    put(&mut writer, "other", &[2; 200]).unwrap();
    let with_spare = cache.stats().used;
    writer.end_request(NOW);
    assert_eq!(cache.stats().used, with_spare / 2);
}

#[test]
fn a_forked_child_keeps_its_loans_with_or_without_a_seat() {
    for workers in [2, 1] {
        let cache = cache_with(Config { workers, ..config(MB) });
        let (mut parent, body) = (cache.join().unwrap(), body_for("item", 1, 50_000));
        put(&mut parent, "item", &body).unwrap();
        let (loan, will) = (borrow(&mut parent, "item", NOW).unwrap(), cache.before_fork(Some(&parent)));
        // The parent lets go, and the cache turns over, before the child has even started.
        let child = Child::spawn(|| {
            stop_here();
            // SAFETY: the child never touches the original again.
            let mut heir = Some(unsafe { std::ptr::read(&parent) });
            cache.after_fork(will, &mut heir).unwrap();
            assert!(loan == body);
        });
        assert!(child.await_stop());
        parent.end_request(NOW);
        refill(&cache);
        assert_eq!(cache.stats().stranded > 50_000, workers == 1);
        child.signal(libc::SIGCONT);
        assert_eq!(child.wait(), End::Finished);
        parent.catch_up(NOW + 1);
        assert_eq!((cache.stats().retired, cache.stats().stranded), (0, 0));
    }
}

#[test]
fn stuck_borrowers_cannot_starve_a_writer() {
    let cache = cache(8 * MB);
    let mut writer = cache.join().unwrap();
    let mut borrowers: Vec<_> = (0..12).map(|_| cache.join().unwrap()).collect();
    borrowers.iter_mut().for_each(|borrower| borrower.end_request(NOW));
    let mut lent = 0;
    for (round, borrower) in borrowers.iter_mut().enumerate() {
        for key in (0..400).map(|number| format!("{round}:{number}")) {
            put(&mut writer, &key, &[1; 10_000]).unwrap();
            lent += borrow(borrower, &key, NOW).map_or(0, <[u8]>::len);
        }
    }
    assert!(lent > 2 * MB && lent <= 4 * MB);
    put(&mut writer, "large", &vec![1; 2 * MB]).unwrap();
}

#[test]
fn many_workers_can_borrow_the_same_large_entry() {
    let cache = cache(8 * MB);
    let mut workers: Vec<_> = (0..12).map(|_| cache.join().unwrap()).collect();
    put(&mut workers[0], "config", &vec![1; MB]).unwrap();
    assert!(workers.iter_mut().all(|worker| borrow(worker, "config", NOW).is_some()));
}

#[test]
fn of_two_workers_waiting_for_each_other_exactly_one_goes_on() {
    let cache = cache(MB);
    let (mut first, mut second) = (cache.join().unwrap(), cache.join().unwrap());
    assert!(matches!((first.take_turn(b"a"), second.take_turn(b"b")), (Turn::Mine(_), Turn::Mine(_))));
    assert!(matches!((first.take_turn(b"b"), second.take_turn(b"a")), (Turn::Wait(_), Turn::Wait(_))));
    assert!(matches!((first.take_turn(b"b"), second.take_turn(b"a")), (Turn::Unguarded, Turn::Wait(_))));
    assert!(matches!(first.take_turn(b"a"), Turn::Unguarded));
    first.end_request(NOW);
    assert!(matches!(second.take_turn(b"a"), Turn::Mine(_)));
}
