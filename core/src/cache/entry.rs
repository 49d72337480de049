//! An entry as it lies in the heap.
//!
//! ```text
//! whole:      | Entry (64 B) | key | pad to 8 | body        |
//! scattered:  | Entry (64 B) | key | pad to 8 | first piece | -> | Piece | bytes | -> | Piece | bytes |
//! ```
//!
//! The key and the body never change once the entry is linked. A scalar has no body: it is the header's `word`.

use super::heap::{Block, BlockHeader};
use super::layout::Cache;
use crate::shared_struct;
use std::sync::atomic::{AtomicI64, AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering::*};

/// What an entry's value is. Its number is part of both file formats.
///
/// Bodies are opaque here. Only integers and images get treatment of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Form {
    Null,
    Bool,
    Int,
    Float,
    /// A string that can be lent as it is.
    String,
    /// An array as a dense byte stream.
    Compact,
    /// An array that can be lent as it is. It is several times larger than its compact form.
    Image,
    /// The output of PHP's serializer.
    Serialized,
    /// The same, of a one-element list that holds the value.
    Boxed,
    /// The output of a third-party serializer.
    Foreign,
    /// A plain array from which objects are built, in the same two forms.
    CompactTemplate,
    TemplateImage,
}

impl Form {
    #[inline]
    pub(crate) fn from_bits(bits: u8) -> Self {
        match bits & FORM {
            0 => Self::Null,
            1 => Self::Bool,
            2 => Self::Int,
            3 => Self::Float,
            4 => Self::String,
            5 => Self::Compact,
            6 => Self::Image,
            7 => Self::Serialized,
            8 => Self::Boxed,
            9 => Self::Foreign,
            10 => Self::CompactTemplate,
            _ => Self::TemplateImage,
        }
    }

    #[inline]
    pub fn is_image(self) -> bool {
        matches!(self, Self::Image | Self::TemplateImage)
    }

    /// What an image turns back into. Any other form stays.
    pub fn compacted(self) -> Self {
        match self {
            Self::Image => Self::Compact,
            Self::TemplateImage => Self::CompactTemplate,
            other => other,
        }
    }

    #[inline]
    pub fn has_body(self) -> bool {
        self as u8 >= Self::String as u8
    }
}

/// A value to store.
#[derive(Clone, Copy)]
pub struct Value<'v> {
    pub(super) form: Form,
    /// The scalar, or the length of the body.
    pub(super) word: u64,
    pub(super) parts: [&'v [u8]; 2],
    /// Whether it is never to be evicted, whatever its key.
    pub(super) kept: bool,
}

impl<'v> Value<'v> {
    #[inline]
    pub fn scalar(form: Form, bits: u64) -> Self {
        assert!(!form.has_body());
        Self { form, word: bits, parts: [&[], &[]], kept: false }
    }

    /// A body made of two parts, one after the other. Images are made by `Worker::expand` alone.
    #[inline]
    pub fn bytes(form: Form, head: &'v [u8], rest: &'v [u8]) -> Self {
        assert!(form.has_body() && !form.is_image());
        Self { form, word: (head.len() + rest.len()) as u64, parts: [head, rest], kept: false }
    }

    pub(super) fn body_len(&self) -> usize {
        self.parts[0].len() + self.parts[1].len()
    }
}

const FORM: u8 = 0x0f;
pub const KEPT: u8 = 0x10;
pub const SCATTERED: u8 = 0x20;
/// Unlinked, or about to be. If its writer died in between it stays linked, and is merely slower to find.
pub const RETIRED: u8 = 0x40;
/// In use by a process that has no pins to say so.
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
        pub expires: AtomicU32,
        pub word: AtomicU64,
        /// A [`Form`] and the flags above.
        pub kind: AtomicU8,
        /// How often it was used, counting a burst once, and the tick of the last time.
        pub uses: AtomicU8,
        pub touched: AtomicU16,
        /// The last read or, once retired, the deletion.
        pub accessed: AtomicU32,
        pub created: AtomicU32,
        pub modified: AtomicU32,
        /// As it was given. Only `expires` decides.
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
        self.kind.load(Relaxed) & FORM == form as u8
    }

    #[inline]
    pub fn is(&self, flag: u8) -> bool {
        self.kind.load(Relaxed) & flag != 0
    }

    #[inline]
    pub fn is_expired(&self, now: u32) -> bool {
        self.expires.load(Relaxed) < now
    }

    #[inline]
    pub fn successor(&self) -> Option<Block> {
        Block::load(&self.next)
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

impl Cache {
    #[inline]
    pub(super) fn body_offset(&self, block: Block) -> usize {
        block.offset() + body_start(self.entry(block).key_len.load(Relaxed) as usize)
    }

    /// # Safety
    /// The entry must stay unfreed while the slice is in use: pinned, held, or linked in a locked line.
    #[inline(always)]
    pub(super) unsafe fn key(&self, block: Block) -> &[u8] {
        let len = self.entry(block).key_len.load(Relaxed) as usize;
        // SAFETY: a key is written before its entry is linked, and not again until it is freed.
        unsafe { self.region.bytes(block.offset() + size_of::<Entry>(), len) }
    }

    /// The word that names the first piece of a scattered entry.
    pub(super) fn first_piece(&self, block: Block) -> &AtomicU32 {
        self.region.at(self.body_offset(block))
    }

    pub(super) fn piece(&self, block: Block) -> &Piece {
        self.region.at(block.offset())
    }

    /// The pieces of an entry that cannot be freed meanwhile.
    pub(super) fn pieces(&self, block: Block) -> impl Iterator<Item = Block> {
        let first = self.entry(block).is(SCATTERED).then(|| Block::load(self.first_piece(block))).flatten();
        std::iter::successors(first, |&piece| Block::load(&self.piece(piece).next))
    }

    pub(super) fn metadata(&self, block: Block) -> Metadata {
        let entry = self.entry(block);
        let pieces: usize = self.pieces(block).map(|piece| self.piece(piece).block.bytes()).sum();
        Metadata {
            hits: entry.hits.load(Relaxed),
            ttl: entry.ttl.load(Relaxed),
            created: entry.created.load(Relaxed),
            modified: entry.modified.load(Relaxed),
            accessed: entry.accessed.load(Relaxed),
            deleted: None,
            size: entry.block.bytes() + pieces,
        }
    }
}
