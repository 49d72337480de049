//! A look through a value just ahead of a serializer, because serializers recurse until the stack runs out.
//!
//! It looks at nothing that the serializer will not. So it stops at an object with a hook in PHP, and goes on from what
//! that hook returns when the serializer calls it.

use super::refusal::Refusal;
use crate::zend::contents::Contents;
use crate::zend::hooked::{self, Returned};
use crate::zend::object::ObjectRef;
use crate::zend::{View, ZArray, Zval, bailout, sys};
use hearth_core::compact::MAX_DEPTH;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::BuildHasherDefault;
use std::ptr;

#[derive(Default)]
pub struct Findings {
    pub has_resource: bool,
    pub has_object: bool,
    /// A reference, somewhere inside, to the outermost array itself. The caller must release it.
    pub way_back: Option<Zval>,
}

#[derive(Default)]
struct Survey {
    root: usize,
    /// Objects and references by address, each with its depth below the hook that it was found from.
    seen: HashMap<usize, usize, BuildHasherDefault<ahash::AHasher>>,
    /// Children of the objects on the way down.
    children: Vec<sys::zval>,
    /// The hooks that the serializer is within: each one's place on the stack, and the depth of its object.
    hooks: Vec<(usize, usize)>,
    has_hooks: bool,
    elements_left: usize,
    findings: Findings,
}

/// Runs `serialize` unless the value has more than `limit` elements, or is nested too deeply.
pub fn surveyed<T>(
    value: &Zval,
    limit: usize,
    serialize: impl FnOnce(Findings) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
    let root = value.as_array().map_or(ptr::null_mut(), ZArray::raw).addr();
    bailout::holding(Survey { root, elements_left: limit, ..Survey::default() }, |survey| {
        let (result, mut findings) = (survey.value(value, 0), std::mem::take(&mut survey.findings));
        findings.way_back.take_if(|_| result.is_err()).into_iter().for_each(Zval::release);
        result?;
        if !survey.has_hooks {
            return serialize(findings);
        }
        let mut refusal = None;
        survey.root = 0;
        let admit = &mut |returned: Returned| survey.go_on(returned).map_err(|cause| refusal = Some(cause)).is_ok();
        let serialized = hooked::watching(admit, || serialize(findings));
        refusal.map_or(serialized, Err)
    })
}

impl Survey {
    fn go_on(&mut self, Returned { object, is_names, array, stack }: Returned) -> Result<(), Refusal> {
        while self.hooks.pop_if(|&mut (outer, _)| outer <= stack).is_some() {}
        let depth = self.base() + self.seen.get(&object.address()).map_or(1, |&depth| depth + 1);
        if depth > MAX_DEPTH {
            return Err(Refusal::TooDeep);
        }
        self.hooks.push((stack, depth));
        if is_names {
            self.children(depth, |add| object.named_properties(array, add))
        } else {
            array.values().try_for_each(|element| self.value(element, depth))
        }
    }

    fn base(&self) -> usize {
        self.hooks.last().map_or(0, |&(_, depth)| depth)
    }

    fn is_new(&mut self, address: usize, depth: usize) -> bool {
        let below = depth - self.base();
        let Entry::Vacant(place) = self.seen.entry(address) else { return false };
        place.insert(below);
        true
    }

    fn value(&mut self, value: &Zval, depth: usize) -> Result<(), Refusal> {
        self.elements_left = self.elements_left.checked_sub(1).ok_or(Refusal::TooLarge)?;
        match (value.view(), ObjectRef::of(value)) {
            (View::Array(_) | View::Object(_), _) if depth >= MAX_DEPTH => return Err(Refusal::TooDeep),
            (View::Array(array), _) => return array.values().try_for_each(|element| self.value(element, depth + 1)),
            (View::Object(_), Some(object)) if self.is_new(object.address(), depth) => {
                self.findings.has_object = true;
                match object.contents() {
                    Contents::Nothing => {}
                    Contents::UpToHook => self.has_hooks = true,
                    contents => return self.children(depth + 1, |add| object.children(contents, add)),
                }
            }
            (View::Reference(_, inner), _) if inner.as_array().is_some_and(|array| array.raw().addr() == self.root) => {
                _ = self.findings.way_back.get_or_insert_with(|| value.share());
            }
            (View::Reference(_, inner), _) if self.is_new(inner.raw().addr(), depth) => {
                return self.value(inner, depth);
            }
            (View::Resource, _) => self.findings.has_resource = true,
            _ => {}
        }
        Ok(())
    }

    /// Looks through what `list` adds. An object's list is valid only until the next is asked for, so it is copied.
    fn children(&mut self, depth: usize, list: impl FnOnce(&mut dyn FnMut(&Zval))) -> Result<(), Refusal> {
        let first = self.children.len();
        // SAFETY: a value can be read as the engine's.
        list(&mut |child| self.children.push(unsafe { *child.raw() }));
        for index in first..self.children.len() {
            let child = self.children[index];
            // SAFETY: a copy, without a reference of its own, of a value that the object holds. No PHP code runs here.
            self.value(unsafe { Zval::from_raw(&child) }, depth)?;
        }
        self.children.truncate(first);
        Ok(())
    }
}
