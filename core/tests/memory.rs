//! What a full cache keeps, and what it gives up.

mod support;
use hearth_core::cache::{Config, Form, Mode, StoreError, Value, Worker};
use support::*;

fn fill(worker: &mut Worker, prefix: &str, count: usize, len: usize) {
    (0..count).for_each(|number| put(worker, &format!("{prefix}{number}"), &vec![1; len]).unwrap());
}

fn held(worker: &mut Worker, prefix: &str, count: usize) -> usize {
    (0..count).filter(|number| has(worker, &format!("{prefix}{number}"))).count()
}

#[test]
fn counters_and_failed_adds_count_as_use() {
    let cache = cache(MB);
    let mut worker = cache.join().unwrap();
    let add = |worker: &mut Worker| worker.store(b"marker", Value::scalar(Form::Null, 0), 0, Mode::Add, NOW);
    add(&mut worker).unwrap();
    for round in 1..=400 {
        assert_eq!(worker.increment(b"counter", 1, 0, NOW), Ok(Some(round)));
        assert_eq!(add(&mut worker), Err(StoreError::Exists));
        fill(&mut worker, &format!("filler{round}:"), 20, 1000);
    }
}

#[test]
fn expired_entries_go_before_any_live_one() {
    let cache = cache(4 * MB);
    let mut worker = cache.join().unwrap();
    fill(&mut worker, "live", 3400, 1000);
    (0..300).for_each(|number| put_for(&mut worker, &format!("brief{number}"), &[1; 1000], 1, NOW).unwrap());
    (0..300).for_each(|number| put_for(&mut worker, &format!("later{number}"), &[1; 1000], 0, NOW + 2).unwrap());
    assert_eq!((held(&mut worker, "live", 3400), cache.stats().evicted), (3400, 0));
}

#[test]
fn expired_entries_are_freed_by_requests_that_never_ask_for_them() {
    let cache = cache(4 * MB);
    let mut worker = cache.join().unwrap();
    (0..3000).for_each(|number| put_for(&mut worker, &format!("brief{number}"), &[1; 1000], 1, NOW).unwrap());
    (0..30).for_each(|_| worker.end_request(NOW + 2));
    assert_eq!((cache.stats().entries, cache.stats().expired), (0, 3000));
}

#[test]
fn idle_entries_go_first_under_a_soft_ttl() {
    let cache = cache_with(Config { idle_seconds: 10, ..config(4 * MB) });
    let mut worker = cache.join().unwrap();
    fill(&mut worker, "idle", 1800, 1000);
    (0..1800).for_each(|number| _ = get(&mut worker, &format!("idle{number}")));
    (0..2800).for_each(|number| put_for(&mut worker, &format!("new{number}"), &[1; 1000], 0, NOW + 60).unwrap());
    // A few make way for index pages.
    assert!(held(&mut worker, "new", 2800) > 2770);
    assert!(cache.stats().idled > 500);
}

#[test]
fn a_quarter_of_a_fragmented_cache_is_stored_for_little_more_than_its_size() {
    for len in [100, 1000, 20_000] {
        let cache = cache(8 * MB);
        let mut worker = cache.join().unwrap();
        for number in 0..12 * MB / (len + 80) {
            let prefix = if number % 10 == 0 { "keep:" } else { "small:" };
            put(&mut worker, &format!("{prefix}{number}"), &vec![1; len]).unwrap();
        }
        let (before, large) = (cache.stats(), body_for("large", 1, 2 * MB));
        put(&mut worker, "large", &large).unwrap();
        assert_eq!(get(&mut worker, "large"), Some(large));
        let evicted = (cache.stats().evicted - before.evicted) as usize * (before.used / before.entries);
        assert!(evicted < 2 * MB * 115 / 100, "{evicted} bytes of {len}-byte values");
        drop(worker);
        cache.check().unwrap();
    }
}

#[test]
fn a_value_too_large_changes_nothing() {
    let cache = cache(MB);
    let mut worker = cache.join().unwrap();
    fill(&mut worker, "item", 500, 1000);
    assert_eq!(put(&mut worker, "item0", &vec![2; MB]), Err(StoreError::TooLarge));
    assert_eq!((held(&mut worker, "item", 500), get(&mut worker, "item0")), (500, Some(vec![1; 1000])));
}

#[test]
fn kept_keys_are_never_evicted_but_still_expire() {
    let cache = cache(MB);
    let mut worker = cache.join().unwrap();
    let store = |worker: &mut Worker, number: usize| put_for(worker, &format!("keep:{number}"), &[1; 1000], 5, NOW);
    let stored = (0..).take_while(|&number| store(&mut worker, number).is_ok()).count();
    assert_eq!(store(&mut worker, stored), Err(StoreError::FullOfKept));
    assert!(stored > 900 && held(&mut worker, "keep:", stored) == stored);
    put_for(&mut worker, "after", &[1; 700_000], 0, NOW + 6).unwrap();
}

#[test]
fn images_shrink_before_anything_is_evicted() {
    let count = |expanding: bool| {
        let cache = cache(8 * MB);
        let mut worker = cache.join().unwrap();
        (0..)
            .take_while(|number| {
                let key = format!("row{number}");
                put(&mut worker, &key, &[1; 400]).unwrap();
                if expanding && cache.stats().free > 3 * MB {
                    assert!(expand(&mut worker, &key, NOW));
                }
                cache.stats().evicted == 0
            })
            .count()
    };
    assert!(count(true) * 100 > count(false) * 88);
}

#[test]
fn a_hot_array_is_expanded_in_a_full_cache() {
    // Each cache has its own hash keys, and so tries other stretches first.
    (0..20).for_each(|_| expand_in_a_full_cache());
}

fn expand_in_a_full_cache() {
    let cache = cache(8 * MB);
    let mut worker = cache.join().unwrap();
    fill(&mut worker, "filler", 20_000, 1000);
    put(&mut worker, "hot", &body_for("hot", 1, 30_000)).unwrap();
    assert!(get(&mut worker, "hot").is_some() && get(&mut worker, "hot").is_some());
    assert!((0..20).any(|_| expand(&mut worker, "hot", NOW)));
    assert_eq!(borrow(&mut worker, "hot", NOW), Some(&body_for("hot", 1, 30_000)[..]));
}

#[test]
fn the_index_keeps_growing_when_entries_get_smaller() {
    let cache = cache(8 * MB);
    let mut worker = cache.join().unwrap();
    fill(&mut worker, "large", 20_000, 700);
    fill(&mut worker, "small", 400_000, 0);
    let stats = cache.stats();
    assert!(stats.entries > 60_000 && stats.entries < stats.chains * 2, "{stats:?}");
}
