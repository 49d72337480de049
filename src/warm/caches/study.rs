//! Making records of the caches that a request has filled.

use super::memory::{Contents, Function, Memory, Parts, Patch};
use super::packed::{Image, Run};
use super::slots::{self, Known, Slot};
use crate::script_cache::preload::set;
use crate::warm::engine::{self, Class, Code, Shared};
use crate::zend::script::slots::cell_of;
use crate::zend::{ZStr, elements, sys};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ptr;

/// How much of a method's instructions is fetched ahead. The processor follows on from there.
const FIRST_BYTES: usize = 512;

/// The cache that this request has for a shared function.
///
/// # Safety
/// Its slots must have been provided.
unsafe fn cache_of<'r>(code: Code) -> Option<&'r [usize]> {
    // SAFETY: the caller's promise, and a cache has that size.
    unsafe {
        let name = Some((*code).run_time_cache__ptr.addr() as u32).filter(|&name| name != 0)?;
        let cache = *engine::cache_cell(name);
        (!cache.is_null()).then(|| elements(cache, (*code).cache_size as usize / size_of::<usize>()))
    }
}

/// A function and the closures in it, if they have run.
///
/// # Safety
/// As for [`cache_of`].
unsafe fn gather(code: Code, into: &mut Vec<Code>) {
    // SAFETY: the caller's promise, and an op array holds that many.
    unsafe {
        if cache_of(code).is_some() {
            into.push(code);
            let inner = elements((*code).dynamic_func_defs, (*code).num_dynamic_func_defs as usize);
            inner
                .iter()
                .filter(|&&inner| (*inner).fn_flags & sys::ZEND_ACC_CLOSURE != 0)
                .for_each(|&inner| gather(inner, into));
        }
    }
}

struct Request<'r> {
    memory: &'r Memory,
    shared: Shared,
    /// The addresses of the built-in classes, and of the shared ones that this request has declared.
    built_in: &'r FxHashSet<usize>,
    declared: &'r FxHashSet<usize>,
    /// And of the classes and functions that are preloaded.
    preloaded: &'r FxHashSet<usize>,
}

impl Known for Request<'_> {
    fn class(&self, word: usize) -> Option<Class> {
        (self.built_in.contains(&word) || self.memory.number_of(word).is_some())
            .then(|| ptr::with_exposed_provenance_mut(word))
    }

    fn is_shared(&self, address: usize) -> bool {
        self.shared.contains(address)
    }

    unsafe fn will_have_cache(&self, method: Code) -> bool {
        // SAFETY: the caller's promise. A method whose class is not declared now was put into the slot by an image.
        unsafe {
            let class = (*method).scope.addr();
            self.memory.number_of(class).is_some() && (!self.declared.contains(&class) || cache_of(method).is_some())
        }
    }
}

/// # Safety
/// A request must be running, in the generation `shared`, which is that of the records.
pub unsafe fn study(memory: &mut Memory, shared: Shared) {
    let (mut built_in, mut declared, mut changed) = (FxHashSet::default(), FxHashSet::default(), Vec::new());
    // SAFETY: the caller's promise. The tables hold classes and functions, and shared code that is in them has its slots.
    unsafe {
        for function in engine::pointers::<sys::zend_op_array>(sys::eg!(function_table)) {
            if shared.contains(function.addr()) && cache_of(function).is_some() {
                let mut codes = Vec::new();
                gather(function, &mut codes);
                changed.push((memory.provide(function.addr()), (None, codes)));
            }
        }
        for class in slots::named_classes() {
            if sys::is((*class).type_, sys::ZEND_INTERNAL_CLASS) {
                built_in.insert(class.addr());
            } else if shared.contains(class.addr()) && declared.insert(class.addr()) {
                let mut codes = Vec::new();
                let methods = engine::pointers::<sys::zend_op_array>(&raw const (*class).function_table);
                methods.filter(|&method| (*method).scope == class).for_each(|method| gather(method, &mut codes));
                changed.push((memory.provide(class.addr()), (Some(class), codes)));
            }
        }
        let preloaded = preloaded();
        let has_run = |(_, (_, codes)): &&(u32, (_, Vec<Code>))| !codes.is_empty();
        let standing = changed.iter().filter(has_run).map(|&(number, _)| number);
        memory.standing = standing.filter(|&number| preloaded.contains(&memory.address_of(number))).collect();
        let looked_up = |&class: &usize| {
            let cell = cell_of(ZStr::from_raw((*ptr::with_exposed_provenance::<sys::zend_class_entry>(class)).name))?;
            ((*engine::cache_cell(cell)).addr() == class).then_some((cell, class))
        };
        memory.names = declared.intersection(&preloaded).filter_map(looked_up).collect();
        memory.names.sort_unstable();
        let current: FxHashSet<_> = changed.iter().map(|&(number, _)| number).collect();
        memory.rewrite(&changed, |memory, (class, codes), old, into| {
            class.inspect(|&class| Run::pack(&first_lines(shared, class, codes), &mut into.lines));
            let request = Request { memory, shared, built_in: &built_in, declared: &declared, preloaded: &preloaded };
            rewrite(&request, &current, codes, old, into)
        });
    }
}

fn preloaded() -> FxHashSet<usize> {
    let Some(unit) = set::current().map(|set| &set.declarations) else { return FxHashSet::default() };
    let classes = unit.declared_classes().map(|(_, class)| class.addr());
    classes.chain(unit.functions().map(|(_, function)| function.addr())).collect()
}

/// A class is mostly used as soon as it is there, and would then wait for each of these to come from memory in turn.
///
/// # Safety
/// The class and its methods must be shared.
unsafe fn first_lines(shared: Shared, class: Class, methods: &[Code]) -> Vec<u32> {
    // SAFETY: the caller's promise.
    let (class, methods) = unsafe { (&*class, methods.iter().map(|&method| &*method)) };
    let defaults = shared
        .lines_of(class.default_properties_table, class.default_properties_count as usize * size_of::<sys::zval>());
    let own = shared
        .lines_of(class, std::mem::offset_of!(sys::zend_class_entry, get_iterator))
        .chain(defaults)
        .filter(|_| methods.len() > 0);
    let of_methods = methods.clone().flat_map(|code| {
        [
            shared.lines_of(code, std::mem::offset_of!(sys::zend_op_array, static_variables)),
            shared.lines_of(code.opcodes, (code.last as usize * size_of::<sys::zend_op>()).min(FIRST_BYTES)),
            shared.lines_of(code.literals, (code.last_literal as usize * size_of::<sys::zval>()).min(FIRST_BYTES / 4)),
            shared.lines_of(code.arg_info, code.num_args as usize * size_of::<sys::zend_arg_info>()),
        ]
    });
    let mut lines: Vec<_> = own.chain(of_methods.flatten()).collect();
    lines.sort_unstable();
    lines.dedup();
    lines
}

/// A function keeps its place in the image, so that the patches whose source this request lacks can stay as they are.
///
/// # Safety
/// As for [`study`], and each of `codes` must have a cache.
unsafe fn rewrite(request: &Request, current: &FxHashSet<u32>, codes: &[Code], old: Parts, into: &mut Contents) {
    let (mut image, first_patch) = (vec![0; old.image.size()], into.patches.len());
    into.functions.extend(old.functions);
    into.patches.extend(old.patches.iter().filter(|patch| !current.contains(&patch.source)));
    let mut starts: FxHashMap<_, _> = old.functions.iter().map(|function| (function.cell, function.start)).collect();
    let mut patched: FxHashSet<_> = into.patches[first_patch..].iter().map(|patch| patch.at).collect();
    for &code in codes {
        // SAFETY: the caller's promise.
        let (code, cache) = unsafe { (&*code, cache_of(code).unwrap_or_default()) };
        let cell = code.run_time_cache__ptr.addr() as u32;
        let start = *starts.entry(cell).or_insert_with(|| {
            let start = image.len() as u32;
            image.resize(image.len() + cache.len(), 0);
            into.functions.push(Function { cell, start });
            start
        });
        // SAFETY: as above.
        for Slot { at, len, source } in unsafe { slots::worth_keeping(code, cache, request) } {
            let (words, at) = (&cache[at..at + len], start + at as u32);
            let source = source.filter(|source| !request.preloaded.contains(source));
            match source.map(|source| request.memory.number_of(source)) {
                None => image[at as usize..][..len].copy_from_slice(words),
                Some(Some(source)) if patched.insert(at) => {
                    into.patches.push(Patch { source, at, words: [words[0], words.get(1).copied().unwrap_or(0)] })
                }
                Some(_) => {}
            }
        }
    }
    Image::pack(&image, &mut into.words);
}
