//! Loans across a fork. The child has the parent's values, so it must hold them before the parent can let go.

use super::worker::Worker;
use crate::cache::memory::Segment;
use crate::cache::table::Stands;
use crate::roster::Bequest;

/// What a process has set aside for the child that it is about to fork.
#[derive(Clone, Copy, Default)]
pub struct Will {
    seat: Option<Bequest>,
    stand: Option<Bequest>,
}

/// The child was stopped for so long after its fork that what it inherited may have been freed.
#[derive(Debug)]
pub struct Lapsed;

impl Will {
    pub(in crate::cache) fn make(segment: &Segment, worker: Option<&Worker>) -> Self {
        let borrower = worker.map(|worker| &worker.table).filter(|table| table.pins.lent().next().is_some());
        let seat = borrower.and_then(|table| table.bequeath());
        let unseated = borrower.filter(|_| seat.is_none());
        let stand =
            (unseated.is_some() || segment.standing.get().is_heir).then(|| Stands(segment).bequeath()).flatten();
        unseated.inspect(|table| table.pins.strand());
        Self { seat, stand }
    }

    #[inline]
    pub(in crate::cache) fn execute(self, segment: &Segment, worker: &mut Option<Worker>) -> Result<(), Lapsed> {
        if worker.is_some() {
            self.succeed(worker)?;
        }
        Stands(segment).inherit(self.stand).then_some(()).ok_or(Lapsed)
    }

    /// Kept apart, since a worker is large, and each page of the stack that a new child touches has to be copied.
    #[inline(never)]
    fn succeed(self, worker: &mut Option<Worker>) -> Result<(), Lapsed> {
        match (worker.take(), self.seat) {
            (Some(Worker { table, namespace, .. }), Some(seat)) => {
                *worker = Some(Worker::new(table.inherit(seat).ok_or(Lapsed)?, namespace))
            }
            (parent, _) => std::mem::forget(parent),
        }
        Ok(())
    }
}
