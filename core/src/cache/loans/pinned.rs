//! Reading the key and the body of an entry that cannot be freed meanwhile.

use crate::cache::memory::{Block, Entry, Form, Piece, SCATTERED, Segment, body_start};
use std::sync::atomic::Ordering::Relaxed;

/// An entry that stays unfreed for `'p`.
#[derive(Clone, Copy)]
pub struct Pinned<'p> {
    segment: &'p Segment,
    block: Block,
    entry: &'p Entry,
}

impl<'p> Pinned<'p> {
    /// # Safety
    /// `entry` is the one in `block`, and a confirmed pin or a lock keeps it while this is in use.
    #[inline(always)]
    pub unsafe fn new(segment: &'p Segment, block: Block, entry: &'p Entry) -> Self {
        Self { segment, block, entry }
    }

    #[inline(always)]
    pub fn key(self) -> &'p [u8] {
        // SAFETY: the entry is pinned.
        unsafe { self.segment.key(self.block) }
    }

    #[inline(always)]
    pub fn body_offset(self) -> usize {
        self.block.offset() + body_start(self.entry.key_len.load(Relaxed) as usize)
    }

    /// The body, unless it is in pieces.
    #[inline]
    pub fn body(self) -> Option<&'p [u8]> {
        let region = &self.segment.region;
        // SAFETY: the entry is pinned, and a linked entry's body does not change.
        (!self.entry.is(SCATTERED)).then(|| unsafe { region.bytes(self.body_offset(), self.entry.body_len()) })
    }

    /// The body, in as many parts as it lies in.
    pub fn parts(self) -> impl Iterator<Item = &'p [u8]> {
        let (segment, mut left) = (self.segment, self.entry.body_len());
        self.body().into_iter().chain(segment.pieces(self.block).map(move |piece| {
            let len = left.min(segment.piece(piece).block.bytes() - size_of::<Piece>());
            left -= len;
            // SAFETY: pieces live and stay unchanged as long as their entry.
            unsafe { segment.region.bytes(piece.offset() + size_of::<Piece>(), len) }
        }))
    }

    /// Copies the body to the empty `out`, an image in its compact form, and returns the form of the copy.
    pub fn export(self, out: &mut Vec<u8>) -> Form {
        match self.body().filter(|_| self.entry.form().is_image()) {
            Some(image) => (self.segment.config.compact)(image, out),
            None => self.parts().for_each(|part| out.extend_from_slice(part)),
        }
        self.entry.form().compacted()
    }
}
