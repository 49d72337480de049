//! One script in a pack, under a checksum that also covers whose pack it is.

/// The checksum and the length of the path, then three words. The path is padded, so that the code starts at a word.
const HEAD: usize = 32;
/// Enough of a record's start to hold any path that can be opened.
pub const PREFIX: usize = HEAD + 2 * libc::PATH_MAX as usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'r> {
    pub path: &'r [u8],
    pub variant: u64,
    /// Digests of its file's identity and times, and of its text.
    pub stamp: u64,
    pub source: u64,
    pub code: &'r [u8],
}

fn checksum(identity: u64, rest: &[u8]) -> [u8; 4] {
    let mut sum = crc32fast::Hasher::new();
    sum.update(&identity.to_le_bytes());
    sum.update(rest);
    sum.finalize().to_le_bytes()
}

impl<'r> Record<'r> {
    pub fn to_bytes(self, identity: u64) -> Vec<u8> {
        let words = [self.variant, self.stamp, self.source].map(u64::to_le_bytes);
        let path_len = (self.path.len() as u32).to_le_bytes();
        let padding = &[0; 8][..self.path.len().wrapping_neg() % 8];
        let mut bytes = [&[0; 4], &path_len[..], words.as_flattened(), self.path, padding, self.code].concat();
        let sum = checksum(identity, &bytes[4..]);
        bytes[..4].copy_from_slice(&sum);
        bytes
    }

    pub fn from_bytes(bytes: &'r [u8], identity: u64) -> Option<Self> {
        let (sum, rest) = bytes.split_first_chunk()?;
        Self::unchecked(bytes).filter(|_| *sum == checksum(identity, rest))
    }

    /// What the bytes claim, which may be only the start of a record.
    pub(super) fn unchecked(bytes: &'r [u8]) -> Option<Self> {
        let (head, rest) = bytes.split_first_chunk::<HEAD>()?;
        let [first, variant, stamp, source] = std::array::from_fn(|at| u64::from_le_bytes(head.as_chunks().0[at]));
        let path_len = (first >> 32) as usize;
        let (path, padding) = rest.get(..path_len.next_multiple_of(8))?.split_at(path_len);
        let code = &rest[path.len() + padding.len()..];
        padding.iter().all(|&byte| byte == 0).then_some(Self { path, variant, stamp, source, code })
    }
}
