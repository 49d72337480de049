//! The records, and putting them to use in a request. It knows nothing of the engine: slots are plain words.

use super::packed::{Image, Run};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Where a function's cache lies in its record's image.
#[derive(Clone, Copy)]
pub struct Function {
    /// The engine's name for its pointer to that cache.
    pub cell: u32,
    pub start: u32,
}

/// One or two words of an image that are true once the record `source` has been declared.
#[derive(Clone, Copy)]
pub struct Patch {
    pub source: u32,
    pub at: u32,
    /// The second is left alone if it is 0.
    pub words: [usize; 2],
}

/// What records consist of, one after the other in the order in which a request needs them.
#[derive(Default)]
pub struct Contents {
    /// Each record's [`Image`].
    pub words: Vec<usize>,
    pub functions: Vec<Function>,
    pub patches: Vec<Patch>,
    /// The cache lines of shared code that are needed soon after the declaration.
    pub lines: Vec<Run>,
}

#[derive(Clone, Copy)]
pub struct Parts<'c> {
    pub image: Image<'c>,
    pub functions: &'c [Function],
    pub patches: &'c [Patch],
    pub lines: &'c [Run],
}

/// Where a record's parts lie in the contents.
type Ranges = [Range<u32>; 4];

#[derive(Clone, Default)]
struct Record {
    address: usize,
    ranges: Ranges,
}

/// What a request has done with a record. It is apart from that, since patches read it at random.
#[derive(Clone, Copy, Default)]
struct Mark {
    /// The request that the rest is about.
    request: u32,
    /// [`DECLARED`], or the newest of the patches that wait for it, plus one.
    state: u32,
}

const DECLARED: u32 = u32::MAX;

struct Waiting {
    older: u32,
    at: u32,
    words: [usize; 2],
}

#[derive(Default)]
pub struct Memory {
    contents: Contents,
    records: Vec<Record>,
    marks: Vec<Mark>,
    by_address: FxHashMap<usize, u32>,
    /// The records that every request declares as it begins, if they have any function.
    pub standing: Vec<u32>,
    /// The preloaded classes that requests look up by name, each after the engine's name for its note of the result.
    pub names: Vec<(u32, usize)>,
    request: u32,
    /// The record that came after the last one when both were made.
    expected: u32,
    /// This request's copies. It has room for every image from the start of the request, so it does not move.
    live: Vec<usize>,
    /// The size of all the images.
    room: usize,
    waiting: Vec<Waiting>,
    /// What replaces the contents and each record's ranges when the request has ended.
    next: Option<(Contents, Vec<Ranges>)>,
}

impl Contents {
    fn ends(&self) -> [u32; 4] {
        [self.words.len(), self.functions.len(), self.patches.len(), self.lines.len()].map(|len| len as u32)
    }

    #[inline]
    fn parts(&self, record: &Record) -> Parts<'_> {
        let [words, functions, patches, lines] =
            record.ranges.clone().map(|range| range.start as usize..range.end as usize);
        Parts {
            image: Image(&self.words[words]),
            functions: &self.functions[functions],
            patches: &self.patches[patches],
            lines: &self.lines[lines],
        }
    }
}

/// A slot that is in use stays as it is: a call that has fallen back on the global function keeps to that one.
#[inline]
fn write(live: &mut [usize], at: u32, [first, second]: [usize; 2]) {
    if live[at as usize] == 0 {
        live[at as usize] = first;
        if second != 0 {
            live[at as usize + 1] = second;
        }
    }
}

#[inline(always)]
fn prefetch_from<const LINES: usize>(list: &[impl Sized], index: usize) {
    hearth_core::code::prefetch_lines::<LINES>(list.as_ptr().wrapping_add(index).addr());
}

impl Memory {
    pub fn begin_request(&mut self) {
        self.request = self.request.checked_add(1).unwrap_or_else(|| {
            self.marks.fill(Mark::default());
            1
        });
        self.expected = 0;
        self.waiting.clear();
        self.live.clear();
        self.live.reserve_exact(self.room);
    }

    /// Copies a record's image, and gives `point` each function's part. It returns the record's lines, or `None` if
    /// there is no such record.
    #[inline]
    pub fn declare(&mut self, address: usize, point: impl FnMut(u32, *mut usize)) -> Option<&[Run]> {
        let is_expected = self.records.get(self.expected as usize).is_some_and(|record| record.address == address);
        let number = if is_expected { self.expected } else { self.number_of(address)? };
        self.expected = number + 1;
        self.prefetch(number as usize + 1);
        Some(self.copy(number, point))
    }

    /// Asks for the start of each part of a record, and for the records that follow it.
    #[inline]
    fn prefetch(&self, number: usize) {
        let Some(Record { ranges: [words, functions, patches, lines], .. }) = self.records.get(number) else { return };
        let Self { contents, records, .. } = self;
        prefetch_from::<2>(records, number + 1);
        prefetch_from::<4>(&contents.words, words.start as usize);
        prefetch_from::<1>(&contents.functions, functions.start as usize);
        prefetch_from::<2>(&contents.patches, patches.start as usize);
        prefetch_from::<1>(&contents.lines, lines.start as usize);
    }

    /// As [`Self::declare`], for each standing record.
    pub fn declare_standing(&mut self, mut point: impl FnMut(u32, *mut usize)) {
        (0..self.standing.len()).for_each(|index| _ = self.copy(self.standing[index], &mut point));
    }

    #[inline]
    fn copy(&mut self, number: u32, mut point: impl FnMut(u32, *mut usize)) -> &[Run] {
        let before =
            std::mem::replace(&mut self.marks[number as usize], Mark { request: self.request, state: DECLARED });
        let mut next = if before.request == self.request { before.state } else { 0 };
        if next == DECLARED {
            return &[];
        }
        while let Some(waiting) = self.waiting.get((next as usize).wrapping_sub(1)) {
            write(&mut self.live, waiting.at, waiting.words);
            next = waiting.older;
        }

        let (Parts { image, functions, patches, lines }, start) =
            (self.contents.parts(&self.records[number as usize]), self.live.len());
        assert!(image.size() <= self.live.capacity() - start, "the copies must not move");
        self.live.resize(start + image.size(), 0);
        image.unpack(&mut self.live[start..]);
        for &Patch { source, at, words } in patches {
            let (mark, at) = (&mut self.marks[source as usize], start as u32 + at);
            match if mark.request == self.request { mark.state } else { 0 } {
                DECLARED => write(&mut self.live, at, words),
                older => {
                    self.waiting.push(Waiting { older, at, words });
                    *mark = Mark { request: self.request, state: self.waiting.len() as u32 };
                }
            }
        }
        let copy = self.live.as_mut_ptr().wrapping_add(start);
        functions.iter().for_each(|function| point(function.cell, copy.wrapping_add(function.start as usize)));
        lines
    }

    #[inline]
    pub fn number_of(&self, address: usize) -> Option<u32> {
        self.by_address.get(&address).copied()
    }

    pub fn address_of(&self, number: u32) -> usize {
        self.records[number as usize].address
    }

    /// The number of the record for an address, which is empty if it is new.
    pub fn provide(&mut self, address: usize) -> u32 {
        *self.by_address.entry(address).or_insert_with(|| {
            self.records.push(Record { address, ..Record::default() });
            self.marks.push(Mark::default());
            self.records.len() as u32 - 1
        })
    }

    /// Has `rewrite` append the new parts of each of these records, given the old. The others stay as they are.
    ///
    /// The running request goes on with the old ones, which its copies were made from.
    pub fn rewrite<T>(&mut self, changed: &[(u32, T)], mut rewrite: impl FnMut(&Self, &T, Parts, &mut Contents)) {
        let mut contents = Contents::default();
        let mut ranges = vec![None; self.records.len()];
        let changed = changed.iter().map(|(number, subject)| (*number as usize, Some(subject)));
        for (number, subject) in changed.chain((0..self.records.len()).map(|number| (number, None))) {
            if ranges[number].is_none() {
                let (old, starts) = (self.contents.parts(&self.records[number]), contents.ends());
                match subject {
                    Some(subject) => rewrite(self, subject, old, &mut contents),
                    None => {
                        contents.words.extend(old.image.0);
                        contents.functions.extend(old.functions);
                        contents.patches.extend(old.patches);
                        contents.lines.extend(old.lines);
                    }
                }
                ranges[number] = Some([0, 1, 2, 3].map(|part| starts[part]..contents.ends()[part]));
            }
        }
        contents.words.shrink_to_fit();
        contents.functions.shrink_to_fit();
        contents.patches.shrink_to_fit();
        contents.lines.shrink_to_fit();
        self.next = Some((contents, ranges.into_iter().flatten().collect()));
    }

    /// Says whether the records have changed.
    pub fn end_request(&mut self) -> bool {
        let Some((contents, ranges)) = self.next.take() else { return false };
        self.records.iter_mut().zip(ranges).for_each(|(record, ranges)| record.ranges = ranges);
        self.room = self.records.iter().map(|record| contents.parts(record).image.size()).sum();
        self.contents = contents;
        true
    }

    pub fn function_count(&self) -> usize {
        self.contents.functions.len()
    }

    pub fn bytes(&self) -> usize {
        let Contents { words, functions, patches, lines } = &self.contents;
        let for_each_record = size_of::<Record>() + size_of::<Mark>() + 2 * size_of::<(usize, u32)>();
        size_of_val(&words[..])
            + size_of_val(&functions[..])
            + size_of_val(&patches[..])
            + size_of_val(&lines[..])
            + self.records.len() * for_each_record
            + self.room * size_of::<usize>()
            + self.waiting.capacity() * size_of::<Waiting>()
    }
}
