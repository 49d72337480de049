//! A look through a value before a serializer gets it, because serializers recurse until the stack runs out.

use super::refusal::Refusal;
use crate::zend::{View, ZArray, Zval, bailout, elements, sys};
use hearth_core::compact::MAX_DEPTH;
use std::collections::HashSet;
use std::hash::BuildHasherDefault;
use std::ptr;

#[derive(Default)]
pub struct Findings {
    pub has_resource: bool,
    pub has_object: bool,
    /// A reference, somewhere inside, to the outermost array itself. The caller must release it.
    pub way_back: Option<Zval>,
}

struct Survey {
    root: *mut sys::zend_array,
    seen: HashSet<usize, BuildHasherDefault<ahash::AHasher>>,
    /// Children of the objects on the way down.
    children: Vec<sys::zval>,
    elements_left: usize,
    findings: Findings,
}

/// Refuses a value with more than `limit` elements, or one nested too deeply. It runs no PHP code.
pub fn survey(value: &Zval, limit: usize) -> Result<Findings, Refusal> {
    let root = value.as_array().map_or(ptr::null_mut(), ZArray::raw);
    let (seen, children, findings) = Default::default();
    bailout::holding(Survey { root, seen, children, elements_left: limit, findings }, |survey| {
        let (result, mut findings) = (survey.value(value, 0), std::mem::take(&mut survey.findings));
        findings.way_back.take_if(|_| result.is_err()).into_iter().for_each(Zval::release);
        result.map(|()| findings)
    })
}

impl Survey {
    fn value(&mut self, value: &Zval, depth: usize) -> Result<(), Refusal> {
        self.elements_left = self.elements_left.checked_sub(1).ok_or(Refusal::TooLarge)?;
        match value.view() {
            View::Array(_) | View::Object(_) if depth >= MAX_DEPTH => return Err(Refusal::TooDeep),
            View::Array(array) => return array.values().try_for_each(|element| self.value(element, depth + 1)),
            View::Object(object) if self.seen.insert(object.addr().get()) => {
                return self.object(object.as_ptr(), depth + 1);
            }
            View::Reference(_, inner) if inner.as_array().is_some_and(|array| array.raw() == self.root) => {
                _ = self.findings.way_back.get_or_insert_with(|| value.share());
            }
            View::Reference(_, inner) if self.seen.insert(inner.raw().addr()) => return self.value(inner, depth),
            View::Resource => self.findings.has_resource = true,
            _ => {}
        }
        Ok(())
    }

    /// What a hook will choose to serialize cannot be known, so this follows everything that the object holds.
    fn object(&mut self, object: *mut sys::zend_object, depth: usize) -> Result<(), Refusal> {
        self.findings.has_object = true;
        let first = self.children.len();
        // SAFETY: the object is alive, and nothing changes it or its children during the survey. The garbage
        // collector's handler gives a list that is valid until its next call, so that is copied.
        unsafe {
            if (*(*object).ce).ce_flags & sys::ZEND_ACC_NOT_SERIALIZABLE != 0 {
                return Ok(());
            }
            let (mut list, mut count) = (ptr::null_mut(), 0);
            let table = (*(*object).handlers)
                .get_gc
                .map_or(ptr::null_mut(), |children| children(object, &mut list, &mut count));
            let listed = elements(list.cast::<Zval>(), count as usize);
            let named = table.as_ref().into_iter().flat_map(|table| ZArray::from_raw(table).values());
            self.children.extend(listed.iter().chain(named).map(|child| match child.kind() {
                sys::IS_INDIRECT => *(*child.raw()).value.zv,
                _ => *child.raw(),
            }));
        }
        for index in first..self.children.len() {
            let child = self.children[index];
            // SAFETY: a copy, without a reference of its own, of a value that the object holds.
            self.value(unsafe { Zval::from_raw(&child) }, depth)?;
        }
        self.children.truncate(first);
        Ok(())
    }
}
