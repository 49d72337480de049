//! Every interleaving of publishing, pinning and reclaiming, on the real `protocol.rs`.
//!
//! A block's body is a loom cell, so a read that is not ordered after its filling and before its reuse is reported.

use loom::{cell::UnsafeCell, sync::Arc, thread};
use protocol::{Pin, Version};
use sync::{AtomicU32, Ordering::*};

#[path = "../src/protocol.rs"]
mod protocol;

mod sync {
    pub use loom::sync::atomic::{AtomicU32, Ordering, fence};
}

const FREED: u32 = 0;

#[derive(Default)]
struct Line {
    version: Version,
    link: AtomicU32,
    current: Pin,
    lent: Pin,
    bodies: [UnsafeCell<u32>; 3],
}

impl Line {
    fn with_entry() -> Arc<Self> {
        let line = Arc::new(Self::default());
        line.publish(1);
        line
    }

    fn write(&self, block: u32, value: u32) {
        // SAFETY: loom checks the access.
        self.bodies[block as usize].with_mut(|body| unsafe { *body = value });
    }

    fn assert_whole(&self, block: u32) {
        // SAFETY: loom checks the access.
        assert_eq!(self.bodies[block as usize].with(|body| unsafe { *body }), block);
    }

    fn publish(&self, block: u32) {
        self.write(block, block);
        self.link.store(block, Release);
    }

    fn replace(&self, old: u32, new: u32) {
        self.publish(new);
        self.version.bump();
        protocol::before_scan();
        if self.current.block() != old && self.lent.block() != old {
            self.write(old, FREED);
        }
    }

    fn pin(&self, validate: bool) -> Option<u32> {
        let seen = self.version.read();
        let block = self.link.load(Acquire);
        self.current.protect(block);
        (!validate || self.version.still(seen)).then_some(block)
    }
}

fn against_a_writer(reader: fn(&Line)) {
    loom::model(move || {
        let line = Line::with_entry();
        let writer = thread::spawn({
            let line = line.clone();
            move || line.replace(1, 2)
        });
        reader(&line);
        writer.join().unwrap();
    });
}

#[test]
fn a_pinned_entry_is_whole_until_it_is_unpinned() {
    against_a_writer(|line| {
        line.pin(true).inspect(|&block| line.assert_whole(block));
        line.current.clear();
    });
}

#[test]
fn an_entry_stays_pinned_while_it_moves_to_the_loans() {
    against_a_writer(|line| {
        if let Some(block) = line.pin(true) {
            line.lent.take_over(block);
            line.current.clear();
            line.assert_whole(block);
        }
    });
}

#[test]
#[should_panic]
fn the_model_catches_a_reader_that_skips_validation() {
    against_a_writer(|line| _ = line.pin(false).inspect(|&block| line.assert_whole(block)));
}
