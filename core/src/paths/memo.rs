//! One worker's facts: which paths get one, and when it may stand in for the kernel.
//!
//! The worker's user, groups and root must stay the same for as long as it lasts, and it must not outlive a fork.

use super::facts::{Grounds, Presence, Trail, Walk};
use super::tallies::Tallies;
use crate::os::inotify::Inotify;
use crate::os::mounts::Mounts;
use nix::unistd::{AccessFlags, access};
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault};
use std::io;
use std::os::fd::AsFd;

const MOST_BYTES: usize = 192 << 10;
const LONGEST: usize = 512;
/// How many paths are remembered as having been asked about, and the score at which one is walked: its third time.
const SIGHTINGS: usize = 2048;
const RIPE: u16 = 6;
/// A user has few queues, so a server takes one only when it would have answered this many questions of one request.
const DEMAND: u32 = 48;
/// The kernel is asked again this often, in case a security module has changed its mind. A path whose fact has not held
/// is left to it for as long.
const TRUST_SECONDS: u32 = 10;
/// A memo that is full starts again, but no more often than this.
const FULL_SECONDS: u32 = 600;

struct Fact {
    /// `None` while the path is left to the kernel.
    presence: Option<Presence>,
    grounds: Grounds,
    /// The round in which the grounds were last seen to hold, and when the kernel was last asked.
    round: u64,
    asked_at: u32,
}

#[derive(Default)]
struct Facts {
    by_path: HashMap<Box<[u8]>, Fact, Hasher>,
    trail: Trail,
    bytes: usize,
    lapses: u64,
    begun_at: u32,
}

impl Facts {
    fn new(lapses: u64, now: u32) -> Self {
        Self { lapses, begun_at: now, ..Self::default() }
    }
}

/// Paths may be a stranger's, but there are too few of them here for collisions to hurt.
type Hasher = BuildHasherDefault<ahash::AHasher>;

pub struct Memo<'t> {
    tallies: &'t Tallies,
    sources: Option<io::Result<(Inotify, Mounts)>>,
    demand: u32,
    sightings: Vec<(u16, u16)>,
    facts: Facts,
}

/// What `access()` says, if that is either that the path exists or that it does not.
fn kernel_agrees(path: &[u8], presence: Presence) -> bool {
    match access(path, AccessFlags::F_OK) {
        Ok(()) => presence == Presence::Present,
        Err(cause) => presence != Presence::Present && matches!(cause, nix::Error::ENOENT | nix::Error::ENOTDIR),
    }
}

impl<'t> Memo<'t> {
    pub fn new(tallies: &'t Tallies) -> Self {
        Self { tallies, sources: None, demand: 0, sightings: Vec::new(), facts: Facts::default() }
    }

    pub fn begin_request(&mut self) {
        self.demand = 0;
    }

    /// What is at an absolute path right now, if that is known and `is_useful`. `now` is in seconds.
    #[inline]
    pub fn presence(&mut self, path: &[u8], now: u32, is_useful: impl Fn(Presence) -> bool) -> Option<Presence> {
        let Some(fact) = self.facts.by_path.get(path) else {
            self.consider(path, now);
            return None;
        };
        let is_due = now.wrapping_sub(fact.asked_at) >= TRUST_SECONDS;
        let Some(presence) = fact.presence else {
            is_due.then(|| self.learn(path, now));
            return None;
        };
        (is_due || is_useful(presence)).then_some(())?;
        let round = self.catch_up(now)?;
        let fact = self.facts.by_path.get_mut(path)?;
        let holds = fact.round == round || fact.grounds.hold(self.tallies);
        if !holds || (is_due && !kernel_agrees(path, presence)) {
            (fact.presence, fact.asked_at) = (None, now);
            return None;
        }
        (fact.round, fact.asked_at) = (round, if is_due { now } else { fact.asked_at });
        is_useful(presence).then_some(presence)
    }

    /// The round, unless another worker is counting. All facts go if something has changed that no tally shows.
    #[inline]
    fn catch_up(&mut self, now: u32) -> Option<u64> {
        let (queue, mounts) = self.sources.as_ref()?.as_ref().ok()?;
        let news = mounts.news_with(queue.as_fd());
        let standing = self.tallies.settle(queue, news.of_queue);
        let lapses = standing.map_or(self.facts.lapses, |standing| standing.lapses);
        if news.of_mounts || lapses != self.facts.lapses {
            self.facts = Facts::new(lapses, now);
        }
        Some(standing?.round)
    }

    /// Most paths that are asked about once are made up, and would only use up watches.
    fn consider(&mut self, path: &[u8], now: u32) {
        if !path.starts_with(b"/") || path.len() > LONGEST || matches!(self.sources, Some(Err(_))) {
            return;
        }
        self.sightings.resize(SIGHTINGS, (0, 0));
        let hash = Hasher::default().hash_one(path);
        let ((known, score), mark) = (&mut self.sightings[hash as usize % SIGHTINGS], (hash >> 48) as u16);
        // Of two paths that share a place and are asked about in turn, one must ripen.
        if *known != mark && *score > 0 {
            *score -= 1;
            return;
        }
        (*known, *score) = (mark, RIPE.min(*score + 2));
        if *score == RIPE {
            self.demand = self.demand.saturating_add(1);
            if self.sources.is_some() || self.demand >= DEMAND {
                *score = 0;
                self.learn(path, now);
            }
        }
    }

    #[cold]
    fn learn(&mut self, path: &[u8], now: u32) -> Option<()> {
        if self.sources.is_none() {
            self.sources = match Mounts::open() {
                Ok(mounts) => Some(self.tallies.queue()?.map(|queue| (queue, mounts))),
                Err(cause) => Some(Err(cause)),
            };
        }
        let round = self.catch_up(now)?;
        let is_full = self.facts.bytes >= MOST_BYTES && !self.facts.by_path.contains_key(path);
        if self.facts.bytes == 0 || (is_full && now.wrapping_sub(self.facts.begun_at) >= FULL_SECONDS) {
            self.facts = Facts::new(self.facts.lapses, now);
        } else if is_full {
            return None;
        }
        let (queue, _) = self.sources.as_ref()?.as_ref().ok()?;
        let found = Walk { tallies: self.tallies, queue, now }.to(path, &mut self.facts.trail);
        let (presence, grounds) = found.filter(|(presence, _)| kernel_agrees(path, *presence)).unzip();
        let fact = Fact { presence, grounds: grounds.unwrap_or_default(), round, asked_at: now };
        // A table has up to twice the room that it uses.
        let size = |fact: &Fact| 2 * size_of::<(Box<[u8]>, Fact)>() + path.len() + fact.grounds.bytes();
        self.facts.bytes += size(&fact);
        self.facts.bytes -= self.facts.by_path.insert(path.into(), fact).as_ref().map_or(0, size);
        Some(())
    }

    pub fn bytes(&self) -> usize {
        self.facts.bytes + size_of_val(&self.sightings[..])
    }
}
