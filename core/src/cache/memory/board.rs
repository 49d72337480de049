//! What followers tell the workers: which keys are copies of another store's, and whether they can still be trusted.
//!
//! A follower has the *post* of one namespace. Each stretch in which it has missed no change is a *term*, with a number
//! far below any real time. A followed entry has that number for its expiry, so to a fetch, and to a release that knows
//! nothing of this, it looks long expired. Only then is the post asked: the entry counts while its term lasts and the
//! follower's last confirmation is younger than the [`LEASE`]. So a follower need not be alive to stop a stale value.
//!
//! The board lies in a block of the heap, which the first follower takes and nobody gives back.

use super::changes::{Changes, Ticket};
use super::namespace::Namespace;
use crate::os::time::boot_nanos;
use crate::{fault, shared_struct};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};
use std::time::Duration;

pub const LEASE: Duration = Duration::from_secs(3);
pub const POSTS: usize = 16;
pub const PREFIXES: usize = 32;
pub const LONGEST_PREFIX: usize = u8::MAX as usize;
/// Every term's number is below this. Its remainder by [`POSTS`] is its post.
pub const TERMS: u32 = 1 << 24;

/// A prefix in one word, so that it is never half written: `digest | 1 | first byte | length`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Prefix(u64);

impl Prefix {
    pub fn new(bytes: &[u8], digest: u64) -> Self {
        Self(digest << 17 | 1 << 16 | u64::from(*bytes.first().unwrap_or(&0)) << 8 | bytes.len() as u64)
    }

    #[inline]
    fn starts(self, key: &[u8], digest: impl Fn(&[u8]) -> u64) -> bool {
        let [len, first, ..] = self.0.to_le_bytes();
        let start = key.get(..len.into()).filter(|start| start.first().is_none_or(|&byte| byte == first));
        self.0 != 0 && start.is_some_and(|start| self == Self::new(start, digest(start)))
    }

    /// The [`initial`] of every key that it starts.
    fn initials(self) -> u64 {
        match self.0.to_le_bytes() {
            [0, ..] => u64::MAX,
            [_, first, ..] => initial(&[first]),
        }
    }
}

/// A bit for the key's first byte.
#[inline(always)]
pub fn initial(key: &[u8]) -> u64 {
    1 << (key.first().unwrap_or(&0) % 64)
}

shared_struct! {
    /// A time on the boot clock.
    pub struct Moment {
        nanos: AtomicU64,
    }
}

impl Moment {
    pub fn set_to_now(&self) {
        self.nanos.store(boot_nanos() as u64, Release);
    }

    pub fn set_to(&self, other: &Self) {
        self.nanos.store(other.nanos.load(Acquire), Release);
    }

    /// `None` if it has never been set. One that is still to come is of another boot, and is ages old.
    #[inline]
    pub fn age(&self) -> Option<Duration> {
        let then = self.nanos.load(Acquire);
        (then != 0).then(|| Duration::from_nanos((boot_nanos() as u64).wrapping_sub(then)))
    }

    #[inline]
    pub fn is_recent(&self) -> bool {
        self.age().is_some_and(|age| age < LEASE)
    }
}

shared_struct! {
    /// Counts that change with every message, away from what fetches read.
    #[repr(align(64))]
    pub struct Tally {
        pub changes: AtomicU64,
        pub dropped: AtomicU64,
        pub terms: AtomicU64,
        pub refused: AtomicU64,
    }
}

shared_struct! {
    #[repr(align(64))]
    pub struct Post {
        /// One more than its namespace's number, or 0. A post is never given back.
        owner: AtomicU64,
        /// 0 between terms.
        term: AtomicU32,
        /// No cell of `prefixes` beyond these has ever been used.
        used: AtomicU32,
        /// The number of the change with which the term began.
        began: AtomicU64,
        /// When the follower last asked whether it has heard of every change, and when it asked and was told so.
        pub asked: Moment,
        pub confirmed: Moment,
        /// The nanoseconds that the answer took.
        pub lag: AtomicU64,
        prefixes: [AtomicU64; PREFIXES],
        pub tally: Tally,
    }
}

impl Post {
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        let cells = &self.prefixes[..self.used.load(Acquire) as usize];
        cells.iter().map(|cell| Prefix(cell.load(Acquire))).filter(|prefix| prefix.0 != 0)
    }

    #[inline]
    pub fn covers(&self, key: &[u8], digest: impl Fn(&[u8]) -> u64) -> bool {
        self.prefixes().any(|prefix| prefix.starts(key, &digest))
    }

    /// Replaces the prefixes, of which at most [`PREFIXES`] fit. One that stays is followed throughout.
    pub fn declare(&self, wanted: &[Prefix], initials: &AtomicU64) {
        for cell in self.prefixes.iter().filter(|cell| !wanted.contains(&Prefix(cell.load(Relaxed)))) {
            cell.store(0, SeqCst);
        }
        for &prefix in wanted.iter().filter(|&&prefix| self.prefixes().all(|known| known != prefix)) {
            let free = self.prefixes.iter().position(|cell| cell.load(Relaxed) == 0).expect("they were counted");
            initials.fetch_or(prefix.initials(), SeqCst);
            self.used.fetch_max(free as u32 + 1, SeqCst);
            fault::point();
            self.prefixes[free].store(prefix.0, SeqCst);
        }
    }

    /// The term, if its entries can be trusted now.
    #[inline]
    pub fn trusted_term(&self) -> Option<u32> {
        // In this order, so that a later term's confirmation does not vouch for this one.
        self.confirmed.is_recent().then(|| self.term.load(SeqCst)).filter(|&term| term != 0)
    }

    /// Every entry of the term is gone with this one store.
    pub fn end_term(&self) {
        self.term.store(0, SeqCst);
        fault::point();
    }
}

shared_struct! {
    pub struct Board {
        pub posts: [Post; POSTS],
        pub changes: Changes,
    }
}

impl Board {
    #[inline]
    pub fn post_of(&self, namespace: Namespace) -> Option<&Post> {
        self.taken().find(|post| post.owner.load(Relaxed) == owner(namespace))
    }

    #[inline]
    pub fn taken(&self) -> impl Iterator<Item = &Post> {
        self.posts.iter().take_while(|post| post.owner.load(Acquire) != 0)
    }

    /// The number of the namespace's post. `None` if it has none and all are taken.
    pub fn enter(&self, namespace: Namespace) -> Option<usize> {
        let is_ours = |theirs| theirs == owner(namespace);
        let take = |post: &Post| post.owner.compare_exchange(0, owner(namespace), SeqCst, SeqCst);
        self.posts.iter().position(|post| take(post).err().is_none_or(is_ours))
    }

    pub fn begin_term(&self, number: usize) {
        let post = &self.posts[number];
        post.began.store(self.changes.count_one(), SeqCst);
        fault::point();
        let round = post.tally.terms.fetch_add(1, Relaxed) % u64::from(TERMS / POSTS as u32 - 1) + 1;
        post.term.store((round as usize * POSTS + number) as u32, SeqCst);
        fault::point();
    }

    #[inline]
    pub fn trusts(&self, term: u32) -> bool {
        self.posts[term as usize % POSTS].trusted_term() == Some(term)
    }

    /// The term in which a value that was read after `ticket` may be stored, unless its key may have changed since.
    pub fn admit(&self, post: &Post, hash: u32, ticket: Ticket) -> Option<u32> {
        let is_current = || !ticket.is_before(post.began.load(SeqCst)) && !self.changes.may_include(hash, ticket);
        post.trusted_term().filter(|_| is_current())
    }

    /// Follows the same keys as `other`, with no term.
    pub fn copy_from(&self, other: &Self, initials: &AtomicU64) {
        for (post, other) in self.posts.iter().zip(other.taken()) {
            post.owner.store(other.owner.load(Relaxed), Relaxed);
            post.declare(&other.prefixes().collect::<Vec<_>>(), initials);
        }
    }
}

#[inline]
fn owner(namespace: Namespace) -> u64 {
    u64::from(namespace.hash(0)) + 1
}
