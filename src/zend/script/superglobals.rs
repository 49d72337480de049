//! `$_SERVER` and its kin, which the engine fills only when the compiler first meets them in a request.

use crate::zend::{LocalCell, ZArray, sys};

const BITS: u32 = 4;
const MOST: usize = (1 << BITS) - 1;

/// Those that a file mentions, in that order: each one's place in the engine's table plus one, from the low bits up.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Mentions(u32);

static HEARD: LocalCell<Mentions> = LocalCell::new(Mentions(0));

fn all() -> impl Iterator<Item = *mut sys::zend_auto_global> {
    // SAFETY: the table is filled during start-up, with pointers to these.
    unsafe { ZArray::from_raw(sys::cg!(auto_globals)).values().map(|value| (*value.raw()).value.ptr.cast()) }.take(MOST)
}

impl Mentions {
    /// Those that the request has filled so far.
    pub(super) fn filled() -> Self {
        // SAFETY: each is alive from start-up on.
        let places = (1..).zip(all()).filter(|&(_, global)| unsafe { (*global).jit && !(*global).armed });
        Self(places.fold(0, |mentions, (place, _)| mentions << BITS | place))
    }

    /// Fills each that has not been filled yet.
    #[inline]
    pub fn fill(self) {
        let places = std::iter::successors(Some(self.0), |rest| Some(rest >> BITS)).take_while(|&rest| rest != 0);
        for global in places.filter_map(|rest| all().nth((rest as usize & MOST) - 1)) {
            // SAFETY: it is called as the compiler would have.
            unsafe {
                if let Some(fill) = (*global).auto_global_callback.filter(|_| (*global).armed) {
                    (*global).armed = fill((*global).name);
                }
            }
        }
    }
}

/// While it lasts, a mention fills nothing and is noted, whatever the request has filled before.
#[derive(Clone, Copy)]
pub(super) struct Listener {
    originals: [(sys::zend_auto_global_callback, bool); MOST],
    outer: Mentions,
}

impl Listener {
    pub fn begin() -> Self {
        unsafe extern "C" fn note(name: *mut sys::zend_string) -> bool {
            // SAFETY: each is alive from start-up on.
            let place = all().position(|global| unsafe { (*global).name } == name).map_or(0, |place| place as u32 + 1);
            let heard = HEARD.get().0;
            let used = (u32::BITS - heard.leading_zeros()).next_multiple_of(BITS);
            HEARD.set(Mentions(heard | place.checked_shl(used).unwrap_or(0)));
            false
        }
        let mut originals = [(None, false); MOST];
        for (global, original) in all().zip(&mut originals) {
            // SAFETY: each is alive from start-up on, and `end` puts it back.
            unsafe {
                *original = ((*global).auto_global_callback, (*global).armed);
                if (*global).jit {
                    (*global).auto_global_callback = Some(note);
                    (*global).armed = true;
                }
            }
        }
        Self { originals, outer: HEARD.replace(Mentions::default()) }
    }

    pub fn end(self) -> Mentions {
        for (global, original) in all().zip(self.originals) {
            // SAFETY: each is alive from start-up on.
            unsafe { ((*global).auto_global_callback, (*global).armed) = original };
        }
        HEARD.replace(self.outer)
    }
}
