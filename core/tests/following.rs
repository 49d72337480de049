//! Followed keys: their terms, the race between a read and a change, and a follower that is killed at each step.

mod support;
use hearth_core::cache::{Cache, Cursor, FollowError, Follower, Health, Listing, StoreError, Ticket, Worker};
use hearth_core::fault;
use std::time::Duration;
use support::*;

const STALE: Result<(), StoreError> = Err(StoreError::MayBeStale);

fn follow<'c>(cache: &'c Cache, worker: &mut Worker<'c>) -> Follower<'c> {
    let follower = Follower::start(cache, worker, &[b"app:", b"keep:app:"], NOW).unwrap();
    follower.begin_term(worker);
    confirm(follower);
    follower
}

fn confirm(follower: Follower) {
    follower.ask();
    follower.confirm();
}

fn watch(worker: &Worker, key: &str) -> Ticket {
    worker.watch(key.as_bytes()).unwrap()
}

fn put_as_of(worker: &mut Worker, ticket: Ticket, key: &str, ttl: i64) -> Result<(), StoreError> {
    worker.as_of(ticket, key.as_bytes(), NOW, |worker| put_for(worker, key, b"value", ttl, NOW))
}

fn fill(worker: &mut Worker, key: &str) {
    put_as_of(worker, watch(worker, key), key, 0).unwrap();
}

fn listed(worker: &mut Worker) -> usize {
    let mut listing = Listing::default();
    worker.scan(&mut Cursor::default(), b"", usize::MAX, NOW, &mut listing);
    listing.len()
}

#[test]
fn a_value_that_was_read_before_a_change_or_a_term_is_refused() {
    let cache = cache(MB);
    let worker = &mut cache.join().unwrap();
    let follower = follow(&cache, worker);
    assert_eq!(put(worker, "app:a", b"without a ticket"), STALE);
    assert!(worker.watch(b"apple").is_none() && put(worker, "apple", b"").is_ok());
    for take in [|worker: &Worker, _: &Cache| watch(worker, "app:a"), |_: &Worker, cache: &Cache| cache.ticket()] {
        let ticket = take(worker, &cache);
        follower.invalidate(worker, b"app:a");
        assert_eq!(put_as_of(worker, ticket, "app:a", 0), STALE);
        let ticket = take(worker, &cache);
        follower.begin_term(worker);
        assert_eq!(put_as_of(worker, ticket, "app:a", 0), STALE);
        assert_eq!(put_as_of(worker, take(worker, &cache), "app:a", 0), Ok(()));
        assert!(has(worker, "app:a") && has(worker, "apple"));
    }
}

#[test]
fn a_change_between_the_first_look_and_the_link_is_seen() {
    let cache = cache(MB);
    let worker = &mut cache.join().unwrap();
    let follower = follow(&cache, worker);
    let stored = worker.as_of(watch(worker, "app:a"), b"app:a", NOW, |worker| {
        follower.invalidate(&mut cache.join().unwrap(), b"app:a");
        put(worker, "app:a", b"old")
    });
    assert_eq!((stored, has(worker, "app:a")), (STALE, false));
}

#[test]
fn changes_of_other_keys_do_not_stop_a_store() {
    let cache = cache(MB);
    let worker = &mut cache.join().unwrap();
    let follower = follow(&cache, worker);
    let tickets: Vec<_> = (0..100).map(|n| format!("app:mine:{n}")).map(|key| (watch(worker, &key), key)).collect();
    // Few enough that two whole hashes hardly ever agree, and enough to stamp every cell.
    (0..40_000).for_each(|number| follower.invalidate(worker, format!("app:{number}").as_bytes()));
    confirm(follower);
    assert!(tickets.iter().filter(|(ticket, key)| put_as_of(worker, *ticket, key, 0).is_ok()).count() >= 99);
}

#[test]
fn a_watch_that_is_pushed_out_misses_no_change() {
    let cache = cache(MB);
    let worker = &mut cache.join().unwrap();
    let follower = follow(&cache, worker);
    let (changed, unchanged) = (watch(worker, "app:a"), watch(worker, "app:b"));
    (0..50_000).for_each(|number| _ = watch(worker, &format!("app:{number}")));
    confirm(follower);
    assert_eq!(put_as_of(worker, unchanged, "app:b", 0), Ok(()));
    follower.invalidate(worker, b"app:a");
    watch(worker, "app:a");
    assert_eq!(put_as_of(worker, changed, "app:a", 0), STALE);
}

#[test]
fn a_followed_entry_keeps_its_ttl_and_its_lease_through_upkeep_touches_and_moves() {
    let cache = cache(MB);
    let worker = &mut cache.join().unwrap();
    let follower = follow(&cache, worker);
    put_as_of(worker, cache.ticket(), "app:brief", 5).unwrap();
    ["app:touched", "app:expanded", "keep:app:kept"].into_iter().for_each(|key| fill(worker, key));
    assert!(worker.touch(b"app:touched", 100, NOW) && expand(worker, "app:expanded", NOW));
    assert!(get_at(worker, "app:brief", NOW + 5).is_some() && get_at(worker, "app:brief", NOW + 6).is_none());
    worker.catch_up(NOW + 6);
    assert_eq!((cache.stats().entries, listed(worker)), (3, 3));
    cache.check().unwrap();

    // An answer counts from its question.
    follower.ask();
    std::thread::sleep(Duration::from_secs(3));
    follower.confirm();
    assert_eq!((listed(worker), cache.followers().next().unwrap().health), (0, Health::Stopped));
    assert!(!has(worker, "app:expanded") && !worker.touch(b"app:touched", 0, NOW));
    assert_eq!(put_as_of(worker, watch(worker, "app:new"), "app:new", 0), STALE);
}

#[test]
fn namespaces_have_followers_of_their_own() {
    let cache = cache(MB);
    let mut workers = [b"one", b"two", b"not"].map(|name| {
        let mut worker = cache.join().unwrap();
        worker.enter(cache.namespace(name).unwrap());
        put(&mut worker, "app:old", b"").unwrap();
        worker
    });
    let [one, two, unfollowed] = &mut workers;
    let first = follow(&cache, one);
    follow(&cache, two);
    [&mut *one, &mut *two].into_iter().for_each(|worker| fill(worker, "app:a"));
    first.end_term(one);
    assert_eq!([listed(one), listed(two), listed(unfollowed)], [0, 1, 1]);
    Follower::start(&cache, two, &[], NOW).unwrap();
    assert!(!has(two, "app:a") && put(two, "app:a", b"").is_ok() && cache.followers().count() == 1);
    assert!(matches!(Follower::start(&cache, two, &[&[0; 256]], NOW), Err(FollowError::LongPrefix)));
}

#[test]
fn the_board_finds_room_in_a_full_cache() {
    for size in [MB, 32 * MB] {
        let cache = cache(size);
        let worker = &mut cache.join().unwrap();
        for number in 0..size / 150 {
            let key = format!("{}:{number}", if number % 50 == 0 && number < 5000 { "keep" } else { "item" });
            put(worker, &key, &vec![0; number % 400]).unwrap();
        }
        let before = cache.stats().used;
        follow(&cache, worker);
        assert!(cache.stats().used + 400_000 > before && has(worker, "keep:50"));
        fill(worker, "app:a");
        cache.check().unwrap();
    }
}

#[test]
fn a_follower_may_be_killed_at_every_step() {
    for step in 1.. {
        let cache = cache(MB);
        let worker = &mut cache.join().unwrap();
        ["app:old", "other"].into_iter().for_each(|key| put(worker, key, b"").unwrap());
        let child = Child::spawn(|| {
            let worker = &mut cache.join().unwrap();
            fault::raise_at(step, libc::SIGKILL);
            let follower = follow(&cache, worker);
            ["app:a", "app:b"].into_iter().for_each(|key| fill(worker, key));
            follower.invalidate(worker, b"app:a");
            follower.begin_term(worker);
        });
        let end = child.wait();
        assert!(worker.trust_in(b"app:old") != Some(true) || !has(worker, "app:old"));
        follow(&cache, worker);
        assert_eq!((listed(worker), has(worker, "other")), (1, true), "step {step}");
        fill(worker, "app:a");
        cache.check().unwrap_or_else(|fault| panic!("step {step}: {fault}"));
        if end != End::Killed {
            return assert!(end == End::Finished && step > 100);
        }
    }
}
