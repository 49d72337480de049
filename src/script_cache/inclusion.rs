//! A hit that is kept from one request to the next, for code that stands in for an include.

use super::cached::Named;
use super::{filters, lookup, state};
use crate::zend::ZStr;
use crate::zend::script::{Unit, environment, slots};

/// What an absolute name has led to. It must be used only in requests of the generation and the era that found it.
#[derive(Clone, Copy)]
pub struct Inclusion {
    named: Named,
    variant: u64,
}

impl Inclusion {
    /// `None` unless including `name` now would be a hit.
    pub fn of(name: &ZStr) -> Option<Self> {
        let request = state::active()?;
        let inclusion = Self { named: lookup::unchecked(request, name)?, variant: request.variant() };
        inclusion.is_served(name).then_some(inclusion)
    }

    /// Whether including the same name now would get the same script. If so, that script's slots are provided.
    #[inline]
    pub fn is_served(&self, name: &ZStr) -> bool {
        state::active().is_some_and(|request| {
            slots::provide(request.generation.slots());
            request.variant() == self.variant
                && self.named.is_in_force()
                && super::links::holds(self.named.route)
                && filters::admit(name)
                && !environment::files_are_wrapped()
                && lookup::check(request, name, self.named).is_some()
        })
    }

    pub fn unit(&self) -> &'static Unit {
        self.named.cached.unit()
    }

    #[inline]
    pub fn count_hit(&self) {
        self.named.cached.count_hit();
    }

    /// The addresses that [`Self::is_served`] and [`Self::count_hit`] read.
    #[inline]
    pub fn lines(&self) -> [usize; 4] {
        let (key, script) = (self.named.key, self.named.cached.script);
        [
            std::ptr::from_ref(key).addr(),
            (&raw const key.checked).addr(),
            std::ptr::from_ref(script).addr(),
            (&raw const script.last_used).addr(),
        ]
    }
}
