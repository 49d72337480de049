//! Properties of the compact form. `make fuzz` runs the second one guided by coverage.

#[path = "support/tree.rs"]
mod tree;

use fastrand::Rng;
use hearth_core::compact::{Key, MAX_DEPTH, Scalar};
use tree::Tree;

fn int(random: &mut Rng) -> i64 {
    random.i64(..) >> random.u32(..64)
}

fn string(random: &mut Rng) -> Vec<u8> {
    vec![random.u8(..3); [0, 1, 63, 64, 200][random.usize(..5)]]
}

fn random_tree(random: &mut Rng, depth: u32) -> Tree {
    let count = random.usize(..8);
    match random.u32(..if depth < 4 { 8 } else { 5 }) {
        0 => Tree::Scalar(Scalar::Null),
        1 => Tree::Scalar(Scalar::Bool(random.bool())),
        2 => Tree::Scalar(Scalar::Int(int(random))),
        3 => Tree::Float(random.u64(..)),
        4 => Tree::String(string(random)),
        5 => Tree::List((0..count).map(|_| random_tree(random, depth + 1)).collect()),
        _ => {
            let key =
                |random: &mut Rng| if random.bool() { Key::Int(int(random)) } else { Key::String(string(random)) };
            Tree::Map((0..count).map(|_| (key(random), random_tree(random, depth + 1))).collect())
        }
    }
}

#[test]
fn every_value_round_trips() {
    for seed in 0..5000 {
        let value = random_tree(&mut Rng::with_seed(seed), 0);
        assert_eq!(tree::read(&tree::write(&value)), Some(value), "seed {seed}");
    }
}

#[test]
fn damaged_streams_are_refused_or_read_safely() {
    for seed in 0..20_000 {
        let mut random = Rng::with_seed(seed);
        let mut stream = tree::write(&random_tree(&mut random, 1));
        let at = random.usize(..stream.len());
        assert_eq!(tree::read(&stream[..at]), None);
        stream[at] = random.u8(..) >> random.u32(..6);
        tree::check(&stream);
    }
}

#[test]
fn nesting_is_bounded() {
    let nested = |depth| [[7, 1].repeat(depth), vec![0]].concat();
    assert!(tree::read(&nested(MAX_DEPTH)).is_some() && tree::read(&nested(MAX_DEPTH + 1)).is_none());
}
