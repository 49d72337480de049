//! `APCUIterator`. Each chunk is a snapshot, built into a PHP array before the first of its items is given out.

mod items;

use super::{apc_info, files, guards};
use crate::handler;
use crate::script_cache::{self, Listed};
use crate::user_cache::{self, List, Search, Walk};
use crate::zend::class::{self, Class, Payload};
use crate::zend::module::Module;
use crate::zend::signature::Function;
use crate::zend::zval::ValueCell;
use crate::zend::{ArrayBuilder, Call, Outcome, OwnedStr, View, ZStr, Zval, bailout, error, pcre};
use items::{FIELDS, Options, USER_FIELDS, VALUE};
use std::cell::Cell;

const ALL: i64 = 0xffff_ffff;
const LIST_ACTIVE: i64 = 1;
const LIST_DELETED: i64 = 2;
const DEFAULT_CHUNK: usize = 100;

const METHODS: &[Function] = &[
    (
        "__construct($search = null, int $format = APC_ITER_ALL, int $chunk_size = 0, int $list = APC_LIST_ACTIVE)",
        handler!(|call| construct(call, 0, false)),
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
    FIELDS[..USER_FIELDS].iter().zip(0..).for_each(|((constant, _), bit)| module.register_constant(constant, 1 << bit));
    module.register_constant("APC_ITER_NONE", 0);
    module.register_constant("APC_ITER_ALL", ALL);
}

const LEGACY_METHODS: &[Function] = &[(
    "__construct(string $cache, $search = null, int $format = APC_ITER_ALL, int $chunk_size = 100, int $list = APC_LIST_ACTIVE)",
    handler!(construct_legacy),
)];

/// APC's `APCIterator`, whose first argument chooses the cache.
pub fn register_legacy(module: Module) {
    class::register_subclass::<Iterator>(c"APCIterator", LEGACY_METHODS);
    let bits = FIELDS.iter().zip(0..).skip(USER_FIELDS);
    bits.for_each(|((constant, _), bit)| module.register_constant(constant, 1 << bit));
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

/// One that a guard forbids warns, as the function that it stands in for would, and then lists nothing.
fn construct_legacy(call: &Call) -> Outcome {
    let files = !apc_info::is_user(call.string(0)?.bytes());
    construct(call, 1, files)?.release();
    let Some(iterator) = ready(call.this()) else { return Ok(Zval::NULL) };
    // Before the warning, whose handler could use the object.
    let search = iterator.state.search.get();
    iterator.state.search.set(Zval::empty_array());
    search.spend(|search| {
        let admit = || {
            iterator.state.search.set(search.share());
            Ok(Zval::NULL)
        };
        match (files, iterator.options.format & VALUE != 0) {
            (true, _) => guards::like_opcache("opcache_get_status", admit),
            _ if !class::is_enabled::<Iterator>() => {
                error::warn("Not allowed, because APCUIterator is in disable_classes");
                Ok(Zval::NULL)
            }
            (false, true) => guards::like("apcu_cache_info", || guards::like("apcu_fetch", admit)),
            (false, false) => guards::like("apcu_cache_info", admit),
        }
    })
}

/// `first` is the position of `$search` among the arguments.
fn construct(call: &Call, first: u32, files: bool) -> Outcome {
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
    let options = Options { files, format, chunk: if chunk == 0 { DEFAULT_CHUNK } else { chunk }, list };
    this.options.set(Some(options));
    this.totals.set(None);
    Ready { state: this, options }.rewind()
}

/// An iterator whose constructor has run.
#[derive(Clone, Copy)]
struct Ready<'i> {
    state: &'i Iterator,
    options: Options,
}

fn ready(object: &Zval) -> Option<Ready<'_>> {
    let state = class::payload::<Iterator>(object)?;
    Some(Ready { state, options: state.options.get()? })
}

fn initialised(object: &Zval) -> Outcome<Ready<'_>> {
    ready(object).ok_or_else(|| error::throw("Trying to use uninitialized APCUIterator"))
}

/// Deletes all that an iterator matches, wherever it stands.
pub fn delete_matches(object: &Zval) -> Outcome {
    if class::payload::<Iterator>(object).is_none() {
        error::fatal("apc_delete object argument must be instance of APCUIterator.");
    }
    let iterator = initialised(object)?;
    let delete = |search: Search| Walk::all(search, List::Active, |key, _| _ = user_cache::delete(key.bytes()));
    match (iterator.options.list, iterator.options.files) {
        // A deleted entry's key may have a new entry by now.
        (List::Deleted, _) => Ok(true.into()),
        (_, true) => guards::like_opcache("opcache_invalidate", || {
            iterator.each_script(|path, _| _ = files::forget(path));
            Ok(true.into())
        }),
        (_, false) => guards::like("apcu_delete", || iterator.with_search(delete).map(|()| true.into())),
    }
}

impl Ready<'_> {
    fn with_search<T>(self, body: impl FnOnce(Search) -> T) -> T {
        self.state.search.get().spend(|search| {
            body(match search.view() {
                View::String(pattern) => Search::Pattern(pattern),
                View::Array(keys) => Search::Keys(keys),
                _ => Search::All,
            })
        })
    }

    fn rewind(self) -> Outcome {
        self.state.walk.take();
        self.state.position.set(0);
        self.state.chunk.set(Zval::NULL);
        Ok(Zval::NULL)
    }

    fn next(self) -> Outcome {
        if self.is_valid()? {
            self.state.position.set(self.state.position.get() + 2);
        }
        Ok(Zval::NULL)
    }

    fn in_chunk(self, offset: u32) -> Option<Zval> {
        self.state.chunk.get().spend(|chunk| Some(chunk.as_array()?.at(self.state.position.get() + offset)?.1.share()))
    }

    fn is_valid(self) -> Outcome<bool> {
        while self.in_chunk(0).map(Zval::release).is_none() {
            let (mut walk, mut chunk) = (self.state.walk.get(), None);
            if walk.is_finished {
                return Ok(false);
            }
            let mut add = |key: &ZStr, item: ArrayBuilder| {
                let chunk = chunk.get_or_insert_with(ArrayBuilder::new);
                chunk.push(key);
                chunk.push(item);
            };
            let stepped = if self.options.files {
                walk.is_finished = true;
                self.each_script(|path, script| add(path, self.options.script_item(path, script)));
                Ok(())
            } else {
                let visit =
                    |key: &ZStr, entry| self.options.item(key, entry).into_iter().for_each(|item| add(key, item));
                self.with_search(|search| walk.step(search, self.options.list, self.options.chunk, visit))
            };
            self.state.walk.set(walk);
            self.state.position.set(0);
            self.state.chunk.set(chunk.map_or(Zval::NULL, Zval::from));
            stepped?;
        }
        Ok(true)
    }

    fn part(self, offset: u32, method: &str) -> Outcome {
        self.is_valid()?;
        self.in_chunk(offset).ok_or_else(|| error::throw(format_args!("Cannot call {method}() on invalid iterator")))
    }

    fn each_script(self, mut visit: impl FnMut(&ZStr, &Listed)) {
        bailout::holding(script_cache::list(), |scripts| {
            for script in scripts.iter().filter(|_| self.options.list == List::Active) {
                OwnedStr::new(&script.path)
                    .spend(|path| self.with_search(|search| search.matches(path)).then(|| visit(path, script)));
            }
        });
    }

    fn totals(self) -> Outcome<Totals> {
        let mut totals = self.state.totals.get().unwrap_or_default();
        if self.state.totals.get().is_none() {
            let mut add = |hits: u64, size: usize| {
                totals = Totals { count: totals.count + 1, hits: totals.hits + hits, size: totals.size + size };
            };
            match self.options.files {
                true => self.each_script(|_, script| add(script.hits, script.size)),
                false => {
                    self.with_search(|search| Walk::all(search, List::Active, |_, entry| add(entry.hits, entry.size)))?
                }
            }
            self.state.totals.set(Some(totals));
        }
        Ok(totals)
    }
}
