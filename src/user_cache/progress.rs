//! Telling a caller how far a long piece of work has come, and letting it call the work off.

use std::cell::Cell;

/// Gets each new percentage, and answers whether to go on. It is never called with the worker borrowed.
pub type Listener<'l> = &'l dyn Fn(usize) -> bool;

pub struct Progress<'l> {
    listener: Listener<'l>,
    total: usize,
    done: Cell<usize>,
    is_wanted: Cell<bool>,
}

impl<'l> Progress<'l> {
    /// `total` may be an estimate.
    pub fn new(total: usize, listener: Listener<'l>) -> Self {
        Self { listener, total: total.max(1), done: Cell::new(0), is_wanted: Cell::new(true) }
    }

    pub fn advance(&self, amount: usize) {
        let percent = |done: usize| (done * 100 / self.total).min(100);
        let (before, now) = (percent(self.done.replace(self.done.get() + amount)), percent(self.done.get()));
        if now != before && self.is_wanted.get() {
            self.is_wanted.set((self.listener)(now));
        }
    }

    pub fn check(&self) -> Result<(), &'static str> {
        self.is_wanted.get().then_some(()).ok_or("it was called off")
    }
}
