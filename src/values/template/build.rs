//! Building the objects of a template. If a class is not what it was, `unserialize()` decides instead.

use super::{Node, Template, serialized};
use crate::zend::call::check_exception;
use crate::zend::object::{ClassRef, ObjectRef};
use crate::zend::{ArrayBuilder, ZArray, ZStr, Zval, bailout, serialize};
use hearth_core::compact::Key;

/// It runs autoloaders. `None` if one threw, or if `unserialize()` failed.
pub fn build(template: &ZArray) -> Option<Zval> {
    let mut missing = None;
    let built = bailout::holding(Vec::with_capacity(Template(template).len() as usize), |made: &mut Vec<Zval>| {
        let root = create(Template(template), made, &mut missing).and_then(|()| assemble(Template(template), made));
        if root.is_none() {
            made.iter().filter_map(ObjectRef::of).for_each(ObjectRef::skip_destructor);
        }
        while let Some(value) = made.pop() {
            value.release_held();
        }
        root
    });
    built.or_else(|| {
        check_exception().ok()?;
        serialized(template, missing)?.spend(serialize::unserialize)
    })
}

/// Makes every object, empty. `missing` gets the node whose class could not be found.
fn create(template: Template, made: &mut Vec<Zval>, missing: &mut Option<u32>) -> Option<()> {
    let mut last: Option<(&ZStr, ClassRef, bool)> = None;
    for number in 0..template.len() {
        let node = template.node(number)?;
        let Some(name) = node.class else {
            made.push(Zval::UNDEF);
            continue;
        };
        if last.is_none_or(|(last, ..)| !std::ptr::eq(last, name)) {
            let class = match ClassRef::find(name).ok()? {
                None if node.fields.as_array().is_some() => ClassRef::find_by_callback(name).ok()?,
                class => class,
            };
            *missing = class.is_none().then_some(number);
            last = class.map(|class| (name, class, class.is_plain()));
        }
        let (_, class, is_plain) = last?;
        let object = match node.fields.as_str() {
            Some(case) => class.case(case)?,
            None => is_plain.then(|| class.instantiate())?.ok()?,
        };
        made.push(object);
    }
    Some(())
}

#[inline]
fn take(made: &[Zval], number: u32) -> Option<Zval> {
    made.get(number as usize).filter(|value| value.is_counted()).map(Zval::share)
}

fn assemble(template: Template, made: &mut [Zval]) -> Option<Zval> {
    let nodes = || (0..template.len()).map_while(|number| template.node(number)).enumerate();
    for (number, node) in nodes().filter(|(_, node)| node.class.is_none()) {
        made[number] = filled(node, made)?;
    }
    for (number, node) in nodes().filter(|(_, node)| node.class.is_some()) {
        let Some(fields) = node.fields.as_array().filter(|fields| fields.len() > 0) else { continue };
        let object = ObjectRef::of(&made[number])?;
        if object.class().is_standard() {
            object.adopt(filled(node, made)?)?;
            continue;
        }
        let (mut links, mut slot) = (node.links().peekable(), 0);
        for ((key, field), position) in fields.iter().zip(0..) {
            let Key::String(name) = key else { return None };
            let value = match links.next_if(|link| link.0 == position) {
                Some((_, child)) => take(made, child)?,
                None => field.share(),
            };
            object.initialise(&mut slot, name, value)?;
        }
    }
    take(made, template.root()?)
}

/// A copy of a node's fields, with the nodes that it links to.
fn filled(node: Node, made: &[Zval]) -> Option<Zval> {
    let mut copy = ArrayBuilder::copy_of(node.fields.as_array()?);
    let is_filled = node.links().try_for_each(|(position, child)| copy.fill(position, take(made, child)?));
    let copy = Zval::from(copy);
    if is_filled.is_some() { Some(copy) } else { copy.spend(|_| None) }
}
