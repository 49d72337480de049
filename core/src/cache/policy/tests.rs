//! The policy alone, on words that lie in no cache.

use super::rank::{GRACE, SECOND_CHANCE};
use super::usage::FILL;
use super::*;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32};

#[derive(Default)]
struct Item(AtomicU8, AtomicU16, usize);

impl Item {
    fn stored(bytes: usize, tick: Tick) -> Self {
        let item = Self(0.into(), 0.into(), bytes);
        Ghosts(&Default::default()).admit(1, item.usage(), tick, &mut Regret::default());
        item
    }

    fn read(self, ticks: impl IntoIterator<Item = Tick>) -> Self {
        ticks.into_iter().for_each(|tick| self.usage().note_use(tick));
        self
    }

    fn usage(&self) -> Usage<'_> {
        Usage { marks: &self.0, touched: &self.1 }
    }

    fn facts(&self) -> Facts<'_> {
        Facts { usage: self.usage(), bytes: self.2, has_ttl: false, is_expired: false, seconds_unread: 0 }
    }
}

fn judge(tick: Tick) -> Judge {
    Judge { tick, idle_seconds: 0, shelter: Shelter { bytes: 0, capacity: 1000 } }
}

fn chosen(items: &[Item], tick: Tick) -> Vec<usize> {
    let mut sample = Sample::new(judge(tick));
    items.iter().enumerate().for_each(|(number, item)| sample.offer(item.facts(), number));
    let mut list = sample.verdict();
    std::iter::from_fn(|| list.pop()).collect()
}

#[test]
fn the_idle_the_large_and_the_rarely_used_go_first() {
    let often = Item::stored(100, 0).read(1..10);
    let items = [often, Item::stored(100, 0), Item::stored(100, 200), Item::stored(900, 0), Item::stored(10, 300)];
    assert_eq!(chosen(&items, FILL), [3, 1, 2]);
}

#[test]
fn a_large_unread_entry_outlives_a_small_one_only_in_its_grace() {
    let items = [Item::stored(100_000, FILL), Item::stored(100, 0).read(1..16)];
    assert_eq!(chosen(&items, FILL + GRACE - 1), [1]);
    assert_eq!(chosen(&items, FILL + GRACE), [0]);
}

#[test]
fn unread_entries_outlive_those_in_use_unless_they_crowd_them_out() {
    let beside = |bytes| chosen(&[Item::stored(bytes, 0), Item::stored(100, 0).read([9])], 10);
    assert_eq!((beside(100), beside(1000)), (vec![1], vec![0]));
}

#[test]
fn a_burst_counts_twice_and_old_uses_fade() {
    assert_eq!(Item::stored(1, 0).read([5; 100]).usage().uses(), 2);
    assert_eq!(Item::stored(1, 0).read(1..100).usage().uses(), 15);
    assert_eq!(Item::stored(1, 0).read((1..100).chain([9 * FILL])).usage().uses(), 4);
}

#[test]
fn a_key_that_returns_gets_its_uses_back_and_if_many_return_soon_a_longer_grace() {
    for (keys, back, tier) in [(20, FILL / 2, Tier::Recent), (20, 2 * FILL, Tier::Cold), (2, FILL / 2, Tier::Cold)] {
        let (words, item, mut regret): ([AtomicU32; 12], Item, Regret) = Default::default();
        for hash in 0..keys {
            Ghosts(&words).add(hash, Item::stored(1, 0).read(1..5).usage(), GRACE);
            Ghosts(&words).admit(hash, item.usage(), back, &mut regret);
        }
        assert_eq!((item.usage().uses(), judge(back + SECOND_CHANCE - 1).rank(item.facts()).tier), (5, tier));
    }
}

#[test]
fn metrics_are_sheltered_within_their_share() {
    let tier = |key: &[u8], bytes, has_ttl| {
        let judge = Judge { shelter: Shelter { bytes, capacity: 1000 }, ..judge(FILL) };
        judge.rank_with_key(Facts { has_ttl, ..Item::stored(1, 0).facts() }, key).tier
    };
    assert_eq!([tier(b"prom:a", 200, true), tier(b"prom:a", 400, false)], [Tier::Sheltered; 2]);
    assert_eq!([tier(b"prom:a", 400, true), tier(b"prom:a", 500, false), tier(b"promo", 0, false)], [Tier::Cold; 3]);
}

#[test]
fn the_estimate_of_sheltered_bytes_converges() {
    let step = |bytes, _| Shelter { bytes, capacity: 0 }.revised(600, 6, 10_000);
    assert!((0..1000).fold(0, step).abs_diff(1_000_000) < 1000);
}
