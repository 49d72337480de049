//! The process that keeps a namespace's followed keys fresh, and what others can see of it.
//!
//! It may be killed or stopped anywhere: it confirms only what it has finished, and without confirmations the keys
//! stop being served. Its successor begins a new term.

use super::handle::Cache;
use super::memory::{Board, LONGEST_PREFIX, POSTS, PREFIXES, Post, Prefix, Ticket};
use super::ops::Worker;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io, time::Duration};

#[derive(Debug)]
pub enum FollowError {
    TooManyPrefixes,
    LongPrefix,
    NoRoom,
    NoPost,
    Taken,
    Lock(io::Error),
}

impl fmt::Display for FollowError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::TooManyPrefixes => write!(f, "a namespace can have at most {PREFIXES} followed prefixes"),
            Self::LongPrefix => write!(f, "a prefix can have at most {LONGEST_PREFIX} bytes"),
            Self::NoRoom => write!(f, "the cache cannot free {} kB. Raise apc.shm_size", size_of::<Board>() >> 10),
            Self::NoPost => write!(f, "a segment can have followers for at most {POSTS} namespaces"),
            Self::Taken => write!(f, "another follower is at work on this segment and namespace"),
            Self::Lock(cause) => write!(f, "the segment cannot be locked: {cause}"),
        }
    }
}

/// Each method that takes a worker needs one in the follower's namespace.
#[derive(Clone, Copy)]
pub struct Follower<'c> {
    board: &'c Board,
    number: usize,
}

impl<'c> Follower<'c> {
    /// Makes these the followed prefixes of the worker's namespace. None of their keys is served until a term begins.
    pub fn start(cache: &'c Cache, worker: &mut Worker<'c>, prefixes: &[&[u8]], now: u32) -> Result<Self, FollowError> {
        if prefixes.len() > PREFIXES {
            return Err(FollowError::TooManyPrefixes);
        } else if prefixes.iter().any(|prefix| prefix.len() > LONGEST_PREFIX) {
            return Err(FollowError::LongPrefix);
        }
        let (board, number) = worker.take_post(now).ok_or(FollowError::NoRoom)?;
        let follower = Self { board, number: number.ok_or(FollowError::NoPost)? };
        if let Some(attachment) = &cache.attachment
            && !attachment.hold_post(follower.number).map_err(FollowError::Lock)?
        {
            return Err(FollowError::Taken);
        }
        let prefixes: Vec<_> = prefixes.iter().map(|prefix| Prefix::new(prefix, cache.digest(prefix))).collect();
        follower.post().end_term();
        follower.post().declare(&prefixes, &cache.segment.header().hot.initials);
        follower.end_term(worker);
        Ok(follower)
    }

    fn post(self) -> &'c Post {
        &self.board.posts[self.number]
    }

    /// For when a change may have been missed. All followed keys go, and none can be stored.
    pub fn end_term(self, worker: &mut Worker) {
        self.post().end_term();
        self.post().tally.dropped.fetch_add(worker.sweep_followed(self.post()), Relaxed);
    }

    /// For when every change from now on will be heard of. All followed keys go.
    pub fn begin_term(self, worker: &mut Worker) {
        self.end_term(worker);
        self.board.begin_term(self.number);
    }

    pub fn invalidate(self, worker: &mut Worker, key: &[u8]) {
        let tally = &self.post().tally;
        tally.dropped.fetch_add(worker.invalidate(self.board, key).into(), Relaxed);
        tally.changes.fetch_add(1, Relaxed);
    }

    /// Just before it asks the source for a sign of life. One question is open at a time.
    pub fn ask(self) {
        self.post().asked.set_to_now();
    }

    /// Once it has the answer, and has acted on all that came before. The lease runs from the question.
    pub fn confirm(self) {
        let post = self.post();
        post.lag.store(post.asked.age().unwrap_or_default().as_nanos() as u64, Relaxed);
        post.confirmed.set_to(&post.asked);
    }
}

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Following,
    /// It is running, and has no word from its source.
    Disconnected,
    Stopped,
}

/// One follower's figures.
pub struct Report {
    pub health: Health,
    pub prefixes: usize,
    pub lag: Duration,
    /// How long ago it was last known to have heard of every change.
    pub silence: Option<Duration>,
    pub changes: u64,
    pub dropped: u64,
    pub terms: u64,
    pub refused: u64,
}

impl Report {
    fn of(post: &Post) -> Self {
        Self {
            health: match post.trusted_term() {
                Some(_) => Health::Following,
                None if post.asked.is_recent() => Health::Disconnected,
                None => Health::Stopped,
            },
            prefixes: post.prefixes().count(),
            lag: Duration::from_nanos(post.lag.load(Relaxed)),
            silence: post.confirmed.age(),
            changes: post.tally.changes.load(Relaxed),
            dropped: post.tally.dropped.load(Relaxed),
            terms: post.tally.terms.load(Relaxed),
            refused: post.tally.refused.load(Relaxed),
        }
    }
}

impl Cache {
    /// `false` for most keys that are not followed, and for all where nothing is.
    #[inline(always)]
    pub fn may_follow(&self, key: &[u8]) -> bool {
        self.segment.header().hot.may_follow(key)
    }

    /// A ticket for whatever is read from now on.
    #[inline]
    pub fn ticket(&self) -> Ticket {
        self.segment.board().map_or_else(Ticket::default, |board| board.changes.ticket())
    }

    /// For a ticket that no store will use.
    pub fn unwatch(&self, ticket: Ticket) {
        self.segment.board().inspect(|board| board.changes.unwatch(ticket));
    }

    /// One for each namespace that has followed keys.
    pub fn followers(&self) -> impl Iterator<Item = Report> {
        self.segment.board().into_iter().flat_map(Board::taken).map(Report::of).filter(|report| report.prefixes > 0)
    }
}
