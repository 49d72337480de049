//! The forms in which a record's parts are kept. They are small, since every request reads them and each worker has its own.

const BITS: usize = usize::BITS as usize;

/// Words of which most are 0: their number, and then for every 64 a mask and the words whose bit is set.
#[derive(Clone, Copy)]
pub struct Image<'i>(pub &'i [usize]);

impl Image<'_> {
    pub fn pack(words: &[usize], into: &mut Vec<usize>) {
        into.extend((!words.is_empty()).then_some(words.len()));
        for group in words.chunks(BITS) {
            into.push(group.iter().rev().fold(0, |mask, &word| mask << 1 | usize::from(word != 0)));
            into.extend(group.iter().filter(|&&word| word != 0));
        }
    }

    #[inline]
    pub fn size(self) -> usize {
        self.0.first().copied().unwrap_or(0)
    }

    /// `zeros` has its size.
    #[inline]
    pub fn unpack(self, zeros: &mut [usize]) {
        let mut packed = self.0.iter().copied().skip(1);
        for group in zeros.chunks_mut(BITS) {
            let mut mask = packed.next().unwrap_or(0);
            for word in packed.by_ref().take(mask.count_ones() as usize) {
                group[mask.trailing_zeros() as usize] = word;
                mask &= mask - 1;
            }
        }
    }
}

/// Neighbouring cache lines: the number of the first, and in the low bits how many follow it.
#[derive(Clone, Copy)]
pub struct Run(u32);

impl Run {
    const SHIFT: u32 = 6;
    const MORE: u32 = (1 << Self::SHIFT) - 1;

    /// `lines` must rise. Those beyond the first 4 GB are left out.
    pub fn pack(lines: &[u32], into: &mut Vec<Self>) {
        let runs = lines.chunk_by(|&line, &next| line + 1 == next).flat_map(|run| run.chunks(1 << Self::SHIFT));
        into.extend(runs.filter_map(|run| Some(Self(run[0].checked_mul(1 << Self::SHIFT)? | (run.len() as u32 - 1)))));
    }

    #[inline]
    pub fn lines(self) -> std::ops::Range<u32> {
        let first = self.0 >> Self::SHIFT;
        first..first + (self.0 & Self::MORE) + 1
    }
}
