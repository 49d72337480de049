//! `APCUIterator`. Each chunk is a snapshot, built into a PHP array before the first of its items is given out.

use super::apcu::delete_key;
use super::apcu_info::{deletion_time, users};
use crate::handler;
use crate::user_cache::{self, List, Search, Walk, to_unix};
use crate::zend::class::{self, Class, Payload};
use crate::zend::module::Module;
use crate::zend::signature::Function;
use crate::zend::zval::ValueCell;
use crate::zend::{ArrayBuilder, Call, Outcome, View, ZStr, Zval, error, pcre};
use hearth_core::cache::Metadata;
use std::cell::Cell;

const ALL: i64 = 0xffff_ffff;
const LIST_ACTIVE: i64 = 1;
const LIST_DELETED: i64 = 2;
const DEFAULT_CHUNK: usize = 100;

/// The constant and the field of each bit of the format, from the lowest up.
const FIELDS: [(&str, &str); 11] = [
    ("APC_ITER_TYPE", "type"),
    ("APC_ITER_KEY", "key"),
    ("APC_ITER_VALUE", "value"),
    ("APC_ITER_NUM_HITS", "num_hits"),
    ("APC_ITER_MTIME", "mtime"),
    ("APC_ITER_CTIME", "creation_time"),
    ("APC_ITER_DTIME", "deletion_time"),
    ("APC_ITER_ATIME", "access_time"),
    ("APC_ITER_REFCOUNT", "ref_count"),
    ("APC_ITER_MEM_SIZE", "mem_size"),
    ("APC_ITER_TTL", "ttl"),
];

const METHODS: &[Function] = &[
    (
        "__construct($search = null, int $format = APC_ITER_ALL, int $chunk_size = 0, int $list = APC_LIST_ACTIVE)",
        handler!(|call| construct(call, 0)),
    ),
    ("rewind(): void", handler!(|call| initialised(call.this())?.rewind())),
    ("next(): void", handler!(|call| initialised(call.this())?.next())),
    ("valid(): bool", handler!(|call| Ok(initialised(call.this())?.is_valid()?.into()))),
    ("key(): string|int", handler!(|call| initialised(call.this())?.part(0, "key"))),
    ("current(): mixed", handler!(|call| initialised(call.this())?.part(1, "current"))),
    ("getTotalHits(): int", handler!(|call| Ok(initialised(call.this())?.totals()?.hits.into()))),
    ("getTotalSize(): int", handler!(|call| Ok(initialised(call.this())?.totals()?.size.into()))),
    ("getTotalCount(): int", handler!(|call| Ok(initialised(call.this())?.totals()?.count.into()))),
];

pub fn register(module: Module) {
    class::register_iterator::<Iterator>(c"APCUIterator", METHODS);
    module.register_constant("APC_LIST_ACTIVE", LIST_ACTIVE);
    module.register_constant("APC_LIST_DELETED", LIST_DELETED);
    FIELDS.iter().zip(0..).for_each(|((constant, _), bit)| module.register_constant(constant, 1 << bit));
    module.register_constant("APC_ITER_NONE", 0);
    module.register_constant("APC_ITER_ALL", ALL);
}

#[derive(Clone, Copy)]
struct Options {
    format: i64,
    chunk: usize,
    list: List,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    count: usize,
    hits: u64,
    size: usize,
}

#[derive(Default)]
pub struct Iterator {
    /// `None` until the constructor has succeeded.
    options: Cell<Option<Options>>,
    search: ValueCell,
    walk: Cell<Walk>,
    /// Keys and items, in turn, and the position of the current key.
    chunk: ValueCell,
    position: Cell<u32>,
    totals: Cell<Option<Totals>>,
}

impl Payload for Iterator {
    fn class() -> &'static Class {
        static CLASS: Class = Class::new();
        &CLASS
    }

    fn release(&self) {
        self.search.set(Zval::NULL);
        self.chunk.set(Zval::NULL);
    }
}

/// `first` is the position of `$search` among the arguments.
fn construct(call: &Call, first: u32) -> Outcome {
    let (format, chunk, list) = (call.int(first + 1, ALL)?, call.int(first + 2, 0)?, call.int(first + 3, LIST_ACTIVE)?);
    let Ok(chunk) = usize::try_from(chunk) else { error::fatal("APCUIterator chunk size must be 0 or greater") };
    let Some(this) = class::payload::<Iterator>(call.this()).filter(|_| user_cache::is_enabled()) else {
        return Err(error::throw("APC must be enabled to use APCUIterator"));
    };
    if format > ALL {
        error::fatal("APCUIterator format is invalid");
    }
    let list = match list {
        LIST_ACTIVE => List::Active,
        LIST_DELETED => List::Deleted,
        _ => {
            error::warn("APCUIterator invalid list type");
            return Ok(Zval::NULL);
        }
    };
    this.search.set(match call.optional(first).map(Zval::view) {
        Some(View::String(pattern)) if pattern.bytes().is_empty() => Zval::NULL,
        Some(View::String(pattern)) if pcre::is_valid(pattern) => pattern.into(),
        Some(View::String(pattern)) => {
            error::fatal(format_args!("Could not compile regular expression: {}", pattern.bytes().escape_ascii()))
        }
        Some(View::Array(keys)) => {
            let mut distinct = ArrayBuilder::new();
            keys.values().filter_map(|key| key.dereferenced().as_str()).for_each(|key| distinct.set(key, key));
            distinct.into()
        }
        _ => Zval::NULL,
    });
    this.options.set(Some(Options { format, chunk: if chunk == 0 { DEFAULT_CHUNK } else { chunk }, list }));
    this.totals.set(None);
    Ready(this, Options { format, chunk, list }).rewind()
}

/// An iterator whose constructor has run.
#[derive(Clone, Copy)]
struct Ready<'i>(&'i Iterator, Options);

fn initialised(object: &Zval) -> Outcome<Ready<'_>> {
    let ready = class::payload::<Iterator>(object).and_then(|this| Some(Ready(this, this.options.get()?)));
    ready.ok_or_else(|| error::throw("Trying to use uninitialized APCUIterator"))
}

/// Deletes all that an iterator matches, wherever it stands.
pub fn delete_matches(object: &Zval) -> Outcome {
    if class::payload::<Iterator>(object).is_none() {
        error::fatal("apc_delete object argument must be instance of APCUIterator.");
    }
    let iterator = initialised(object)?;
    // A deleted entry's key may have a new entry by now.
    if iterator.1.list == List::Active {
        iterator.with_search(|search| Walk::all(search, List::Active, |key, _| _ = delete_key(key)))?;
    }
    Ok(true.into())
}

impl Ready<'_> {
    fn with_search<T>(self, body: impl FnOnce(Search) -> T) -> T {
        self.0.search.get().spend(|search| {
            body(match search.view() {
                View::String(pattern) => Search::Pattern(pattern),
                View::Array(keys) => Search::Keys(keys),
                _ => Search::All,
            })
        })
    }

    fn rewind(self) -> Outcome {
        self.0.walk.take();
        self.0.position.set(0);
        self.0.chunk.set(Zval::NULL);
        Ok(Zval::NULL)
    }

    fn next(self) -> Outcome {
        if self.is_valid()? {
            self.0.position.set(self.0.position.get() + 2);
        }
        Ok(Zval::NULL)
    }

    fn in_chunk(self, offset: u32) -> Option<Zval> {
        self.0.chunk.get().spend(|chunk| Some(chunk.as_array()?.at(self.0.position.get() + offset)?.1.share()))
    }

    fn is_valid(self) -> Outcome<bool> {
        while self.in_chunk(0).map(Zval::release).is_none() {
            let (mut walk, mut chunk) = (self.0.walk.get(), None);
            if walk.is_finished {
                return Ok(false);
            }
            let stepped = self.with_search(|search| {
                walk.step(search, self.1.list, self.1.chunk, |key, entry| {
                    if let Some(item) = self.item(key, entry) {
                        let chunk = chunk.get_or_insert_with(ArrayBuilder::new);
                        chunk.push(key);
                        chunk.push(item);
                    }
                })
            });
            self.0.walk.set(walk);
            self.0.position.set(0);
            self.0.chunk.set(chunk.map_or(Zval::NULL, Zval::from));
            stepped?;
        }
        Ok(true)
    }

    fn part(self, offset: u32, method: &str) -> Outcome {
        self.is_valid()?;
        self.in_chunk(offset).ok_or_else(|| error::throw(format_args!("Cannot call {method}() on invalid iterator")))
    }

    /// `None` if the value is wanted and the entry has gone since it was listed.
    fn item(self, key: &ZStr, entry: Metadata) -> Option<ArrayBuilder> {
        let mut item = ArrayBuilder::new();
        for (_, field) in
            FIELDS.iter().zip(0..).filter(|(_, bit)| self.1.format & 1 << bit != 0).map(|(field, _)| field)
        {
            let value = match *field {
                "type" => "user".into(),
                "key" => key.into(),
                "value" if self.1.list == List::Deleted => Zval::NULL,
                "value" => match user_cache::peek(key.bytes()) {
                    Some(value) => value,
                    None => return Zval::from(item).spend(|_| None),
                },
                "num_hits" => entry.hits.into(),
                "mtime" => to_unix(entry.modified).into(),
                "creation_time" => to_unix(entry.created).into(),
                "deletion_time" => deletion_time(entry).into(),
                "access_time" => to_unix(entry.accessed).into(),
                "ref_count" => users(entry).into(),
                "mem_size" => entry.size.into(),
                _ => entry.ttl.into(),
            };
            item.add(field, value);
        }
        Some(item)
    }

    fn totals(self) -> Outcome<Totals> {
        let mut totals = self.0.totals.get().unwrap_or_default();
        if self.0.totals.get().is_none() {
            let add = |_: &ZStr, entry: Metadata| {
                totals =
                    Totals { count: totals.count + 1, hits: totals.hits + entry.hits, size: totals.size + entry.size };
            };
            self.with_search(|search| Walk::all(search, List::Active, add))?;
            self.0.totals.set(Some(totals));
        }
        Ok(totals)
    }
}
