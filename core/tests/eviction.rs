//! The promises of a full cache: what outlives other writes, and how much one store may evict.

mod support;
use hearth_core::cache::{Cache, Form, Mode, StoreError, Value, Worker};
use support::*;

const SIZE: usize = 8 * MB;
/// An entry's header and key.
const OVERHEAD: usize = 88;

type Read<'r> = &'r dyn Fn(&mut Worker, &[u8]);

/// Stores keys that are never wanted again.
#[derive(Default)]
struct Scan {
    keys: usize,
    owed: usize,
}

impl Scan {
    fn write(&mut self, worker: &mut Worker, len: usize, bytes: usize) {
        self.owed += bytes;
        while let Some(owed) = self.owed.checked_sub(len + OVERHEAD) {
            (self.keys, self.owed) = (self.keys + 1, owed);
            put(worker, &format!("scan:{}", self.keys), &vec![1; len]).unwrap();
        }
    }
}

/// Reads each key of a set, stores those that are missing, and returns the percentage of hits.
fn pass(worker: &mut Worker, name: &str, len: usize, bytes: usize) -> usize {
    let keys = bytes / (len + OVERHEAD);
    let is_hit = |number: &usize| {
        let key = format!("{name}:{number}");
        worker.probe(key.as_bytes(), NOW).map(|hit| hit.finish()).is_some() || put(worker, &key, &vec![1; len]).is_err()
    };
    (0..keys).filter(is_hit).count() * 100 / keys
}

/// The percentages of tokens that outlive other writes of a tenth and of a quarter, and the hot set's hit rate.
fn survival(token: usize, ttl: i64, other: usize, hot_percent: usize) -> (usize, usize, usize) {
    const STEPS: usize = 40;
    let (cache, mut scan) = (cache(SIZE), Scan::default());
    let mut worker = cache.join().unwrap();
    let (each, mut alive, mut asked, mut hits) = ((SIZE / 800 / token).clamp(1, 10), [0, 0], 0, 100);
    for step in 0..3 * STEPS {
        if hot_percent > 0 && step % 2 == 0 {
            hits = pass(&mut worker, "hot", 1000, SIZE / 100 * hot_percent);
        }
        for number in 0..each {
            put_for(&mut worker, &format!("token:{step}:{number}"), &vec![1; token], ttl, NOW).unwrap();
        }
        scan.write(&mut worker, other, SIZE / STEPS - each * token);
        if step >= 2 * STEPS {
            asked += each;
            for (alive, age) in alive.iter_mut().zip([STEPS / 10, STEPS / 4]) {
                *alive +=
                    (0..each).filter(|number| has(&mut worker, &format!("token:{}:{number}", step + 1 - age))).count();
            }
        }
    }
    assert!(cache.stats().evicted > 0);
    (alive[0] * 100 / asked, alive[1] * 100 / asked, hits)
}

#[test]
fn unread_entries_of_any_size_outlive_a_quarter_of_the_cache() {
    for (token, other) in [(20, 1000), (20, 50_000), (900, 900), (900, 30), (60_000, 100), (60_000, 5000)] {
        for (ttl, hot) in [(0, 0), (3600, 0), (0, 50), (3600, 60)] {
            let (tenth, quarter, hits) = survival(token, ttl, other, hot);
            assert!(tenth >= 98 && quarter >= 95 && hits >= 95, "{token} by {other}, {hot}%: {tenth} {quarter} {hits}");
        }
    }
}

#[test]
fn unread_entries_outlive_a_tenth_beside_a_hot_set_that_leaves_no_quarter() {
    let (tenth, ..) = survival(900, 0, 900, 78);
    assert!(tenth >= 98, "{tenth}");
}

#[test]
fn a_scan_does_not_evict_what_is_read_once_a_fill() {
    let (cache, mut scan) = (cache(SIZE), Scan::default());
    let mut worker = cache.join().unwrap();
    let mut rates = (0..10).map(|_| {
        scan.write(&mut worker, 1000, SIZE);
        pass(&mut worker, "set", 1000, SIZE * 2 / 5)
    });
    assert!(rates.nth(9).unwrap() >= 95);
}

#[test]
fn a_new_working_set_takes_over_by_its_fourth_pass() {
    for (old, new, percent) in
        [(1000, 1000, 30), (1000, 1000, 60), (1000, 1000, 85), (300, 12_000, 60), (9000, 100, 60)]
    {
        let (cache, mut scan) = (cache(SIZE), Scan::default());
        let mut worker = cache.join().unwrap();
        for _ in 0..20 {
            pass(&mut worker, "old", old, SIZE * 7 / 10);
            scan.write(&mut worker, old, SIZE / 50);
        }
        let rates: Vec<_> = (0..4).map(|_| pass(&mut worker, "new", new, SIZE / 100 * percent)).collect();
        assert!(rates[3] >= 90, "{percent}% of {new} after {old}: {rates:?}");
    }
}

#[test]
fn every_kind_of_read_counts_as_use() {
    let one = Value::scalar(Form::Int, 1);
    let reads: [Read; 7] = [
        &|worker, key| _ = worker.fetch(key, NOW).map(|hit| hit.finish()),
        &|worker, key| _ = worker.probe(key, NOW).map(|hit| hit.finish()),
        &|worker, key| _ = worker.glance(key, NOW).map(|hit| hit.finish()),
        &|worker, key| _ = worker.increment_existing(key, 1, NOW),
        &|worker, key| _ = worker.compare_and_swap(key, 7, 8, NOW),
        &|worker, key| assert_eq!(worker.store(key, one, 0, Mode::Add, NOW), Err(StoreError::Exists)),
        &|worker, key| _ = worker.peek(key, NOW).map(|hit| hit.finish()),
    ];
    let (cache, mut scan) = (cache(MB), Scan::default());
    let mut worker = cache.join().unwrap();
    (b'0'..b'7').for_each(|key| worker.store(&[key], one, 0, Mode::Store, NOW).unwrap());
    for _ in 0..100 {
        scan.write(&mut worker, 0, MB / 10);
        (b'0'..).zip(reads).for_each(|(key, read)| read(&mut worker, &[key]));
        worker.end_request(NOW);
    }
    let kept: Vec<_> = (0..7).map(|key| has(&mut worker, &key.to_string())).collect();
    assert_eq!(kept, [true, true, true, true, true, true, false]);
}

#[test]
fn a_registry_of_metrics_stays_whole_and_a_flood_of_them_blocks_nothing() {
    let (cache, mut scan) = (cache(SIZE), Scan::default());
    let mut worker = cache.join().unwrap();
    pass(&mut worker, "prom:meta", 200, SIZE / 5);
    scan.write(&mut worker, 100, 2 * SIZE);
    scan.write(&mut worker, 20_000, 5 * SIZE);
    (0..40_000).for_each(|number| put_for(&mut worker, &format!("prom:sample:{number}"), &[1; 200], 600, NOW).unwrap());
    assert_eq!(pass(&mut worker, "prom:meta", 200, SIZE / 5), 100);

    pass(&mut worker, "prom:flood", 200, 2 * SIZE);
    let rates: Vec<_> = (0..4).map(|_| pass(&mut worker, "pages", 2000, SIZE * 2 / 5)).collect();
    assert!(rates[3] >= 95, "{rates:?}");
    put(&mut worker, "large", &vec![1; SIZE * 4 / 5]).unwrap();
}

/// The bytes that entries lost while `store` added one.
fn evicted_by(cache: &Cache, worker: &mut Worker, key: &str, len: usize) -> usize {
    let before = cache.stats();
    put(worker, key, &vec![2; len]).unwrap_or_else(|error| panic!("{} + {len} bytes: {error:?}", key.len()));
    let size = worker.peek(key.as_bytes(), NOW).unwrap().metadata().size;
    (before.used + size).saturating_sub(cache.stats().used)
}

#[test]
fn one_store_evicts_about_its_own_size_for_any_mix() {
    let mixes: [&[usize]; 6] = [&[0], &[100], &[0, 1000], &[0, 0, 0, 200, 5000], &[30, 40_000], &[3000]];
    for (seed, (mix, in_use)) in (0..).zip(mixes.iter().flat_map(|mix| [(mix, false), (mix, true)])) {
        let (cache, mut random, mut count) = (cache(SIZE), fastrand::Rng::with_seed(seed), 0);
        let mut worker = cache.join().unwrap();
        let key = |number: usize| format!("{}:{number}", if number.is_multiple_of(10) { "keep" } else { "item" });
        while cache.stats().evicted < count as u64 / 4 + 1 {
            for _ in 0..50 {
                put(&mut worker, &key(count), &vec![1; mix[random.usize(..mix.len())]]).unwrap();
                count += 1;
            }
        }
        // Neighbours then differ in how cold they are, so that evictions leave scattered holes.
        for number in (0..count).filter(|_| in_use || random.bool()) {
            _ = worker.probe(key(number).as_bytes(), NOW).map(|hit| hit.finish());
        }
        worker.end_request(NOW);
        let mut largest = mix.iter().max().unwrap() + OVERHEAD;
        for number in 0..400 {
            // The sizes grow, so that large entries do not loosen the bound from the start.
            let key_len = [10, 200, 10, 2500, 9000][random.usize(..2 + number / 100)];
            let len = [0, 200, 300, 3000, 70_000][random.usize(..2 + number / 100)];
            let evicted = evicted_by(&cache, &mut worker, &format!("{number:key_len$}"), len);
            // Entries go whole, once for the bytes and once for a gap.
            assert!(
                evicted <= 2 * (key_len + len) + 8192 + 2 * largest,
                "{mix:?}: {key_len} + {len} evicted {evicted}"
            );
            largest = largest.max(key_len + len);
        }
        let kept = (0..count).step_by(10).filter(|&number| has(&mut worker, &key(number))).count();
        assert_eq!(kept, count.div_ceil(10));
        drop(worker);
        cache.check().unwrap();
    }
}

#[test]
fn a_long_key_does_not_cost_a_huge_value_that_lies_in_pieces() {
    for len in [0, 1000] {
        let cache = cache(SIZE);
        let mut worker = cache.join().unwrap();
        pass(&mut worker, "small", len, SIZE);
        (0..SIZE / 64).step_by(2).for_each(|number| _ = get(&mut worker, &format!("small:{number}")));
        worker.end_request(NOW);
        put(&mut worker, "huge", &body_for("huge", 1, SIZE / 2)).unwrap();
        for key_len in [2500, 9000, 30_000, 300] {
            assert!(evicted_by(&cache, &mut worker, &"k".repeat(key_len), 10) < 2 * key_len + 8192);
        }
        assert_eq!(get(&mut worker, "huge"), Some(body_for("huge", 1, SIZE / 2)));
    }
}

#[test]
fn counters_that_are_moved_lose_no_increment() {
    const COUNTERS: usize = 3000;
    let cache = cache(MB);
    let counter = |number: usize| format!("keep:{}", number % COUNTERS);
    let mut worker = cache.join().unwrap();
    for number in 0..COUNTERS {
        worker.increment(counter(number).as_bytes(), 0, 0, NOW).unwrap();
        Scan { keys: number * 3, owed: 0 }.write(&mut worker, 0, 3 * OVERHEAD);
    }
    worker.end_request(NOW);
    let counting = Child::spawn(|| {
        let mut worker = cache.join().unwrap();
        for number in 0..500 * COUNTERS {
            worker.increment(counter(number).as_bytes(), 1, 0, NOW).unwrap();
            if number % 4 == 0 {
                worker.end_request(NOW);
            }
        }
    });
    let stored =
        (0..4000).filter(|number| put(&mut worker, &format!("{number:0$}", 500 + number % 7 * 500), b"").is_ok());
    assert!(stored.count() > 3900);
    assert_eq!(counting.wait(), End::Finished);
    assert!((0..COUNTERS).all(|number| get(&mut worker, &counter(number)) == Some(500u64.to_le_bytes().to_vec())));
}

#[test]
fn memory_is_available_unless_it_is_in_use() {
    let (cache, mut scan) = (cache(SIZE), Scan::default());
    let mut worker = cache.join().unwrap();
    let percent = |now| cache.available(now) * 100 / cache.capacity();
    scan.write(&mut worker, 500, SIZE / 5);
    assert_eq!(cache.available(NOW), cache.stats().free);
    scan.write(&mut worker, 500, 2 * SIZE);
    assert!((60..76).contains(&percent(NOW)), "{}", percent(NOW));
    (0..4).for_each(|_| _ = pass(&mut worker, "hot", 500, SIZE * 9 / 10));
    assert!(percent(NOW) < 15 && percent(NOW + 7200) > 50, "{} {}", percent(NOW), percent(NOW + 7200));
    pass(&mut worker, "keep", 500, SIZE * 9 / 10);
    assert!(percent(NOW + 7200) < 15);
}
