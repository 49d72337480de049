//! Seeded random operations on the cache and on a plain map, which must agree.

mod support;
use hearth_core::cache::{Cursor, Form, Listing, Mode, StoreError, Value};
use std::collections::{BTreeMap, BTreeSet};
use support::*;

struct Stored {
    body: Vec<u8>,
    is_int: bool,
    expires: u32,
}

fn run(seed: u64, size: usize, largest: u32, evicts: bool) {
    let cache = cache(size);
    let mut workers = [cache.join().unwrap(), cache.join().unwrap()];
    let (mut random, mut map, mut now) = (fastrand::Rng::with_seed(seed), BTreeMap::<String, Stored>::new(), NOW);
    for step in 0..30_000 {
        let worker = &mut workers[random.usize(..2)];
        let key = format!("{}:{}", ["a", "app.users", "app.posts"][random.usize(..3)], random.usize(..700));
        let ttl = [0, 0, 0, 1, 5, -1][random.usize(..6)];
        let expires = if ttl == 0 { u32::MAX } else { now.saturating_add_signed(ttl as i32) };
        let present = worker.peek(key.as_bytes(), now).map(|hit| hit.finish()).is_some();
        if map.get(&key).is_some_and(|stored| stored.expires < now || (evicts && !present)) {
            map.remove(&key);
        }
        assert_eq!(present, map.contains_key(&key), "seed {seed}, step {step}");
        let int = |value: i64| Stored { body: value.to_le_bytes().to_vec(), is_int: true, expires };
        let old_int =
            map.get(&key).filter(|old| old.is_int).map(|old| i64::from_le_bytes(old.body[..].try_into().unwrap()));
        match random.usize(..100) {
            0..25 => {
                let scale = random.u32(1..=largest);
                let body = body_for(&key, random.u8(..), random.usize(..1 << scale));
                put_for(worker, &key, &body, ttl, now).unwrap();
                map.insert(key, Stored { body, is_int: false, expires });
            }
            25..40 => {
                let (value, mode) = (random.i64(0..3), if random.bool() { Mode::Add } else { Mode::Store });
                let stored = worker.store(key.as_bytes(), Value::scalar(Form::Int, value as u64), ttl, mode, now);
                if present && mode == Mode::Add {
                    assert!(stored == Err(StoreError::Exists));
                } else {
                    assert!(stored.is_ok());
                    map.insert(key, int(value));
                }
            }
            40..65 => assert_eq!(get_at(worker, &key, now).as_ref(), map.get(&key).map(|stored| &stored.body)),
            65..70 => _ = expand(worker, &key, now),
            70..75 => assert!(worker.delete(key.as_bytes()) >= map.remove(&key).is_some()),
            75..83 => {
                let sum = worker.increment(key.as_bytes(), 2, ttl, now).unwrap();
                assert_eq!(sum, if present { old_int.map(|old| old + 2) } else { (ttl >= 0).then_some(2) });
                if let Some(sum) = sum {
                    map.entry(key).or_insert(int(0)).body = int(sum).body;
                }
            }
            83..88 => {
                assert_eq!(worker.compare_and_swap(key.as_bytes(), 1, 7, now), old_int == Some(1));
                map.entry(key).and_modify(|stored| {
                    stored.body = if old_int == Some(1) { int(7).body } else { stored.body.clone() }
                });
            }
            88..92 => {
                assert_eq!(worker.touch(key.as_bytes(), ttl, now), present);
                map.entry(key).and_modify(|stored| stored.expires = expires);
            }
            92..97 => _ = borrow(worker, &key, now),
            97 => worker.end_request(now),
            98 if random.usize(..10) == 0 => now += 1,
            99 if random.usize(..10) == 0 => {
                let (prefix, mut listing) = (&key[..random.usize(..=key.len())], Listing::default());
                worker.scan(&mut Cursor::default(), prefix.as_bytes(), usize::MAX, now, &mut listing);
                let listed: BTreeSet<_> = listing.iter().map(|(key, _)| key).collect();
                let live = map.iter().filter(|(key, stored)| key.starts_with(prefix) && stored.expires >= now);
                let expected: BTreeSet<_> = live.map(|(key, _)| key.as_bytes()).collect();
                assert!(
                    listed.len() == listing.len()
                        && if evicts { listed.is_subset(&expected) } else { listed == expected }
                );
            }
            _ => {}
        }
    }
    cache.check().unwrap();
    assert_eq!(cache.stats().evicted > 0, evicts);
    workers[0].clear(now);
    drop(workers);
    cache.check().unwrap();
    let stats = cache.stats();
    assert_eq!((stats.entries, stats.free + stats.index), (0, stats.capacity));
}

#[test]
fn a_roomy_cache_is_a_map() {
    (0..8).for_each(|seed| run(seed, 32 * MB, 11, false));
}

#[test]
fn a_full_cache_only_forgets() {
    (100..108).for_each(|seed| run(seed, MB, 15, true));
}
