//! Comparing and copying short byte strings.

/// Equality without a call to `memcmp` for the lengths that most keys have.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    match a.len() {
        len if len != b.len() => false,
        8..=16 => same_ends::<8>(a, b),
        17..=32 => same_ends::<16>(a, b),
        4..=7 => same_ends::<4>(a, b),
        2..=3 => same_ends::<2>(a, b),
        _ => a == b,
    }
}

/// A copy without a call to `memcpy` for the lengths that most keys have.
///
/// # Safety
/// `to` must have room for the bytes, and must not overlap them.
#[inline(always)]
pub unsafe fn copy_bytes(from: &[u8], to: *mut u8) {
    /// # Safety
    /// As above, and there are from `N` to twice `N` bytes.
    #[inline(always)]
    unsafe fn copy_ends<const N: usize>(from: &[u8], to: *mut u8) {
        // SAFETY: both parts lie within the bytes, and together cover them.
        unsafe {
            to.copy_from_nonoverlapping(from.as_ptr(), N);
            to.add(from.len() - N).copy_from_nonoverlapping(from.as_ptr().add(from.len() - N), N);
        }
    }
    // SAFETY: the caller's promise, and each length is within its range.
    unsafe {
        match from.len() {
            4..=7 => copy_ends::<4>(from, to),
            8..=16 => copy_ends::<8>(from, to),
            17..=32 => copy_ends::<16>(from, to),
            2..=3 => copy_ends::<2>(from, to),
            len => to.copy_from_nonoverlapping(from.as_ptr(), len),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_is_copied_and_compared_exactly() {
        let source: Vec<u8> = (1..=70).collect();
        for len in 0..source.len() {
            let mut target = [0; 71];
            // SAFETY: the target is longer than the source.
            unsafe { copy_bytes(&source[..len], target.as_mut_ptr()) };
            assert!(same_bytes(&source[..len], &target[..len]) && target[len] == 0);
            for at in 0..len {
                let mut other = target;
                other[at] = 0;
                assert!(!same_bytes(&source[..len], &other[..len]));
            }
        }
    }
}
