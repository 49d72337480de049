//! One process's handle on the cache, from taking a seat to the end of each request.

use super::hints::Hints;
use crate::cache::memory::{Entry, Form, GUEST_SEATS, Namespace, Segment, Ticket};
use crate::cache::room::{Habits, Room};
use crate::cache::table::Table;
use std::ops::Range;

/// The guest seats in which nobody waits for a lock, so that writers behind a stopped one cannot keep readers out.
const READER_SEATS: usize = 2;

pub struct Worker<'c> {
    pub(super) table: Table<'c>,
    pub(super) namespace: Namespace,
    pub(super) hints: Hints<'c>,
    /// How many of its latest entries in a row had new keys.
    pub(super) new_keys: u8,
    /// For the store at hand, if its key is followed.
    pub(super) ticket: Ticket,
    habits: Habits,
}

impl<'c> Worker<'c> {
    pub(super) fn new(table: Table<'c>, namespace: Namespace) -> Self {
        Self {
            table,
            namespace,
            hints: Hints::new(),
            new_keys: 0,
            ticket: Ticket::default(),
            habits: Habits::default(),
        }
    }

    pub(in crate::cache) fn join(segment: &'c Segment) -> Option<Self> {
        Table::seated(segment, segment.resident_seats()).map(|table| Self::new(table, Namespace::default()))
    }

    pub(in crate::cache) fn visit(segment: &'c Segment) -> Self {
        Self::new(Table::awaited(segment, &[READER_SEATS..GUEST_SEATS, 0..READER_SEATS]), Namespace::default())
    }

    /// Before anything that may wait for a lock.
    #[inline]
    pub(super) fn prepare_to_wait(&mut self) {
        if self.table.locker.seat < READER_SEATS {
            self.table.move_to(READER_SEATS..GUEST_SEATS);
        }
    }

    /// Makes zeroed memory an empty cache.
    pub(in crate::cache) fn format(segment: &'c Segment) {
        segment.format();
        let table = Self::visit(segment).table;
        table.index.format(&table.locker);
    }

    #[inline(always)]
    pub(super) fn room(&mut self) -> Room<'_, 'c> {
        Room { segment: self.table.segment, table: &mut self.table, habits: &mut self.habits }
    }

    /// Runs optional work on behalf of a reader, which must never wait for another process.
    pub(super) fn impatiently<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let patient = std::mem::replace(&mut self.table.locker.patient, false);
        let result = work(self);
        self.table.locker.patient = patient;
        result
    }

    pub fn is_guest(&self) -> bool {
        self.table.pins.is_guest
    }

    /// The form and the lent addresses of each body that this request has borrowed. It takes no lock and allocates
    /// nothing, so a signal handler may call it.
    pub fn loans(&self) -> impl Iterator<Item = (Form, Range<usize>)> {
        let segment = self.table.segment;
        self.table.pins.lent().map(move |(.., block)| {
            let (entry, start) = (segment.entry(block), segment.lent_base + segment.body_offset(block));
            (entry.form(), start..start + entry.body_len())
        })
    }

    /// Gives back every borrowed value and claim, and does a share of the upkeep. It never waits.
    pub fn end_request(&mut self, now: u32) {
        self.table.impatiently(Table::let_go);
        self.room().upkeep(now);
    }

    /// Does all the upkeep that is due, without waiting, so that the figures read next are current.
    pub fn catch_up(&mut self, now: u32) {
        self.room().catch_up(now);
    }

    /// Makes every later operation concern the keys of `namespace` alone.
    pub fn enter(&mut self, namespace: Namespace) {
        if std::mem::replace(&mut self.namespace, namespace) != namespace {
            self.hints = Hints::new();
        }
    }

    #[inline(always)]
    pub(super) fn hash(&self, key: &[u8]) -> u32 {
        self.namespace.hash(self.table.segment.digest(key))
    }

    pub(super) fn owns(&self, entry: &Entry, key: &[u8]) -> bool {
        self.table.segment.namespace_of(entry, key) == self.namespace
    }
}
