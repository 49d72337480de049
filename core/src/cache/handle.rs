//! A cache as its owner sees it: making one, seating workers at it, and asking after the whole.

use super::file::Attachment;
use super::memory::{Config, CreateError, Namespace, Plan, Segment, random_keys};
use super::ops::{self, Claim, Lapsed, Stats, Will, Worker};
use super::room;
use super::table::Stands;
use crate::clock::Clock;
use crate::notices::Notices;
use crate::os::region::{Backing, Region};
use std::ops::Range;

pub struct Cache {
    pub(super) segment: Segment,
    /// Last, so that the file is let go after it has been unmapped.
    pub(super) attachment: Option<Attachment>,
}

impl Cache {
    /// A cache for this process and its children.
    pub fn create(config: Config, backing: &Backing) -> Result<Self, CreateError> {
        let plan = Plan::new(config.size, config.workers)?;
        let region = Region::reserved(plan.end, backing).map_err(CreateError::Map)?;
        let alias = config.protect.then(|| region.read_only_alias()).transpose().map_err(CreateError::Map)?;
        let segment = Segment::new(region, alias, config, plan, random_keys()?);
        Worker::format(&segment);
        Ok(Self { segment, attachment: None })
    }

    /// A worker that keeps its seat, or `None` if all are taken.
    pub fn join(&self) -> Option<Worker<'_>> {
        Worker::join(&self.segment)
    }

    /// A worker for one operation. It cannot borrow, and should be dropped at once: other guests wait for its seat.
    pub fn visit(&self) -> Worker<'_> {
        Worker::visit(&self.segment)
    }

    /// Before a fork, with this process's worker if it has a seat.
    pub fn before_fork(&self, worker: Option<&Worker>) -> Will {
        Will::make(&self.segment, worker)
    }

    /// In the child of a fork: leaves the parent's seat alone. `worker` gets the one that was set aside, if any.
    pub fn after_fork(&self, will: Will, worker: &mut Option<Worker>) -> Result<(), Lapsed> {
        will.execute(&self.segment, worker)
    }

    /// Gives back what this process holds without a seat: claims, and the loans that it has inherited.
    #[inline]
    pub fn end_request(&self) {
        Stands(&self.segment).end_request();
    }

    /// What is in force. The size and the workers of a named segment are those of its file.
    pub fn config(&self) -> &Config {
        &self.segment.config
    }

    /// The addresses through which values are lent, if a write to them faults.
    pub fn read_only_view(&self) -> Option<Range<usize>> {
        self.segment.alias.as_ref().map(|alias| self.segment.lent_base..self.segment.lent_base + alias.len())
    }

    pub fn is_named(&self) -> bool {
        self.attachment.is_some()
    }

    /// Whether this process sees the segment at another address than the rest, and so cannot borrow arrays.
    pub fn is_displaced(&self) -> bool {
        self.segment.is_displaced
    }

    pub fn omit_from_core_dumps(&self) {
        self.segment.omit_from_core_dumps();
    }

    pub fn clock(&self) -> Clock {
        self.segment.clock()
    }

    /// The bytes that entries and the index share.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.segment.capacity()
    }

    /// A hash under the segment's secret keys.
    pub fn digest(&self, bytes: &[u8]) -> u64 {
        self.segment.digest(bytes)
    }

    pub fn notices(&self) -> &Notices {
        &self.segment.tables().notices
    }

    /// `None` if the name is new and the table is full.
    pub fn namespace(&self, name: &[u8]) -> Option<Namespace> {
        if name.is_empty() {
            return Some(Namespace::default());
        }
        let (namespace, cell) = self.segment.tables().namespaces.enter(self.digest(name))?;
        self.attachment.iter().for_each(|attachment| attachment.record_name(cell, name));
        Some(namespace)
    }

    /// Sleeps until another worker's claim ends, a signal arrives, or a moment has passed.
    pub fn nap(&self, claim: Claim) {
        ops::nap(&self.segment, claim);
    }

    pub fn stats(&self) -> Stats {
        Stats::of(&self.segment)
    }

    /// An estimate of the bytes that can be had without losing anything in use: the free ones, and those of cold entries.
    pub fn available(&self, now: u32) -> usize {
        room::available(&self.segment, now)
    }

    /// Cleans up after dead workers, then reports the first inconsistency or leaked block.
    pub fn check(&self) -> Result<(), String> {
        ops::check(&self.segment)
    }
}
