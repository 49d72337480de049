//! An entry as it lies in the heap.
//!
//! ```text
//! whole:      | Entry (64 B) | key | pad to 8 | body        |
//! scattered:  | Entry (64 B) | key | pad to 8 | first piece | -> | Piece | bytes | -> | Piece | bytes |
//! ```
//!
//! The key and the body never change once the entry is linked. A scalar has no body: it is the header's `word`.

use super::board::TERMS;
use super::config::MAX_SIZE;
use super::heap::{Block, BlockHeader};
use super::value::Form;
use crate::cache::policy::{Facts, Tick, Usage};
use crate::shared_struct;
use std::sync::atomic::{AtomicI64, AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering::*};

pub const KEPT: u8 = 0x10;
pub const SCATTERED: u8 = 0x20;
/// Unlinked, or about to be. If its writer died in between it stays linked, and is merely slower to use.
pub const RETIRED: u8 = 0x40;
/// Inherited by a child that has no pins to say so. It counts for as long as there is any such child.
pub const STRANDED: u8 = 0x80;

/// The `expires` of an entry without a TTL.
pub const NEVER: u32 = u32::MAX;

/// The last second in which an entry made at `now` is alive.
pub fn expiry(now: u32, ttl: i64) -> u32 {
    match ttl {
        0 => NEVER,
        _ => i64::from(now).saturating_add(ttl).clamp(0, i64::from(NEVER - 1)) as u32,
    }
}

shared_struct! {
    pub struct Entry {
        pub block: BlockHeader,
        /// The next entry of its chain or, once retired, of limbo.
        pub next: AtomicU32,
        pub hash: AtomicU32,
        pub key_len: AtomicU32,
        /// Its last second or, if it is followed, its term.
        pub expires: AtomicU32,
        pub word: AtomicU64,
        /// A [`Form`] and the flags above.
        pub kind: AtomicU8,
        /// The policy's. See [`Usage`].
        marks: AtomicU8,
        touched: AtomicU16,
        /// The last read or, once retired, the deletion.
        pub accessed: AtomicU32,
        pub created: AtomicU32,
        pub modified: AtomicU32,
        /// As it was given. It decides only for a followed entry.
        pub ttl: AtomicI64,
        pub hits: AtomicU64,
    }
}
const _: () = assert!(size_of::<Entry>() == 64);

shared_struct! {
    /// A part of a body for which no single free block was large enough.
    pub struct Piece {
        pub block: BlockHeader,
        pub next: AtomicU32,
        pub entry: AtomicU32,
    }
}

/// The offset of the body from the start of an entry.
#[inline]
pub const fn body_start(key_len: usize) -> usize {
    size_of::<Entry>() + ((key_len + 7) & !7)
}

impl Entry {
    #[inline]
    pub fn form(&self) -> Form {
        Form::from_bits(self.kind.load(Relaxed))
    }

    #[inline(always)]
    pub fn has_form(&self, form: Form) -> bool {
        self.kind.load(Relaxed) & Form::BITS == form as u8
    }

    #[inline]
    pub fn is(&self, flag: u8) -> bool {
        self.kind.load(Relaxed) & flag != 0
    }

    /// Also true of every followed entry. `Segment::is_live` tells them apart.
    #[inline]
    pub fn is_expired(&self, now: u32) -> bool {
        self.expires.load(Relaxed) < now
    }

    /// The last second that its TTL allows, whether or not it is followed.
    #[inline]
    pub fn deadline(&self) -> u32 {
        match self.expires.load(Relaxed) {
            ..TERMS => expiry(self.created.load(Relaxed), self.ttl.load(Relaxed)),
            expires => expires,
        }
    }

    /// The term in which it was stored, if it is followed.
    #[inline]
    pub fn term(&self) -> Option<u32> {
        Some(self.expires.load(Relaxed)).filter(|&expires| expires < TERMS && expires != self.deadline())
    }

    #[inline]
    pub fn successor(&self) -> Option<Block> {
        Block::load(&self.next)
    }

    #[inline(always)]
    pub fn usage(&self) -> Usage<'_> {
        Usage { marks: &self.marks, touched: &self.touched }
    }

    #[inline]
    pub fn note_read(&self, now: u32, tick: Tick) {
        if self.accessed.load(Relaxed) < now {
            self.accessed.store(now, Relaxed);
        }
        self.usage().note_use(tick);
    }

    #[inline]
    pub fn body_len(&self) -> usize {
        if self.form().has_body() { self.word.load(Acquire) as usize } else { 0 }
    }

    /// The bytes that evicting it would free.
    #[inline]
    pub fn footprint(&self) -> usize {
        // A sweep reads entries that may be gone, and must be able to add up what it finds.
        self.block.bytes() + if self.is(SCATTERED) { MAX_SIZE.min(self.word.load(Relaxed) as usize) } else { 0 }
    }

    #[inline]
    pub fn facts(&self, now: u32) -> Facts<'_> {
        let deadline = self.deadline();
        Facts {
            usage: self.usage(),
            bytes: self.footprint(),
            has_ttl: deadline != NEVER,
            is_expired: deadline < now,
            seconds_unread: now.saturating_sub(self.accessed.load(Relaxed)),
        }
    }
}

/// What the info functions report of an entry. Times are cache time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Metadata {
    pub hits: u64,
    pub ttl: i64,
    pub created: u32,
    pub modified: u32,
    pub accessed: u32,
    pub deleted: Option<u32>,
    pub size: usize,
}
