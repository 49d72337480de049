//! What the server's processes share of one preload script: which of its results serves, and how its last run went.
//!
//! One process at a time runs the script and writes here. Texts are for people, so a reader may see one half-written.

use crate::os::mutex::RobustMutex;
use crate::shared_struct;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::*};

const TEXT_BYTES: usize = 2044;

shared_struct! {
    /// What does not fit is cut off.
    pub struct Text {
        len: AtomicU32,
        bytes: [AtomicU8; TEXT_BYTES],
    }
}

shared_struct! {
    pub struct Lineage {
        pub(super) key: AtomicU64,
        /// `generation << 32 | script`: the set that requests get, which holds its generation. 0 is none.
        pub(super) edition: AtomicU64,
        /// The generation and the era of the last run, and when that began.
        pub(super) tried: AtomicU64,
        began: AtomicU32,
        is_running: AtomicU32,
        runs: AtomicU32,
        failures: AtomicU32,
        /// The runs that have ended, and those that have been logged.
        ended: AtomicU32,
        logged: AtomicU32,
        /// The number of the lineage whose keeper runs this script.
        pub keeper: AtomicU32,
        /// When a keeper was last started for it.
        summoned: AtomicU32,
        /// A digest of the last move of a symlink that was acted on.
        noticed: AtomicU64,
        /// Held by its own keeper, for as long as that lives.
        pub(super) duty: RobustMutex,
        /// What the keeper has to know of the pool.
        pub conditions: Text,
        /// Why the last run failed, and what it logged.
        error: Text,
        pub log: Text,
    }
}

impl Text {
    pub fn get(&self) -> Vec<u8> {
        self.bytes.iter().take(self.len.load(Acquire) as usize).map(|byte| byte.load(Relaxed)).collect()
    }

    pub fn set(&self, text: &[u8]) {
        self.len.store(0, Release);
        self.append(text);
    }

    pub fn append(&self, text: &[u8]) {
        let start = self.len.load(Relaxed) as usize;
        self.bytes.iter().skip(start).zip(text).for_each(|(cell, &byte)| cell.store(byte, Relaxed));
        self.len.store((start + text.len()).min(TEXT_BYTES) as u32, Release);
    }
}

impl Lineage {
    #[inline]
    pub fn key(&self) -> u64 {
        self.key.load(Relaxed)
    }

    pub fn has_set(&self) -> bool {
        self.edition.load(SeqCst) != 0
    }

    /// Notes a run for this [identity](super::Generation::identity). Within a run, it corrects the identity.
    pub fn begin(&self, (number, era): (u64, u32), now: u32) {
        if !self.is_running() {
            self.log.set(b"");
            self.began.store(now, Relaxed);
            self.runs.fetch_add(1, Relaxed);
            self.is_running.store(1, SeqCst);
        }
        self.tried.store(number << 32 | u64::from(era), SeqCst);
    }

    #[inline]
    pub fn is_running(&self) -> bool {
        self.is_running.load(SeqCst) != 0
    }

    /// When the last run began.
    pub fn began(&self) -> u32 {
        self.began.load(Relaxed)
    }

    /// Ends the run as a failure, unless it has ended.
    pub fn fail(&self, cause: &[u8]) {
        if self.is_running() {
            self.failures.fetch_add(1, Relaxed);
            self.end(cause);
        }
    }

    pub(super) fn end(&self, error: &[u8]) {
        self.error.set(error);
        self.ended.store(self.runs.load(Relaxed), Release);
        self.is_running.store(0, SeqCst);
    }

    /// Why the last run that has ended failed, if it did.
    pub fn error(&self) -> Option<Vec<u8>> {
        Some(self.error.get()).filter(|error| !error.is_empty())
    }

    pub fn runs(&self) -> u32 {
        self.runs.load(Relaxed)
    }

    pub fn failures(&self) -> u32 {
        self.failures.load(Relaxed)
    }

    /// True for one caller after each run.
    #[inline]
    pub fn take_news(&self) -> bool {
        let ended = self.ended.load(Acquire);
        self.logged.load(Relaxed) < ended && self.logged.fetch_max(ended, Relaxed) < ended
    }

    /// True for the first caller that brings this digest.
    pub fn notice(&self, digest: u64) -> bool {
        self.noticed.load(Relaxed) != digest && self.noticed.swap(digest, Relaxed) != digest
    }

    /// True for one caller a second, who is then to start a keeper.
    pub fn summon(&self, now: u32) -> bool {
        self.summoned.swap(now, Relaxed) != now
    }

    /// Makes this process its keeper, for the rest of its life. `false` if it has one.
    pub fn take_duty(&self) -> bool {
        self.duty.try_lock()
    }

    pub fn has_keeper(&self) -> bool {
        self.duty.owner().is_some()
    }
}
