//! Making a template of a value. It calls no PHP code.

use crate::values::encode::{Encoder, Obstacle};
use crate::zend::object::{ClassRef, ObjectRef};
use crate::zend::{View, ZArray, ZStr, Zval};
use hearth_core::compact::{Key, MAX_DEPTH, Scalar};
use std::collections::HashMap;
use std::hash::BuildHasherDefault;
use std::ops::Range;

enum Source<'v> {
    Array(&'v ZArray),
    Object(ObjectRef<'v>),
}

#[derive(Default)]
struct Outline<'v> {
    nodes: Vec<(Source<'v>, Range<usize>)>,
    /// The links of the finished nodes, and of those on the way down.
    links: Vec<(u32, u32)>,
    open_links: Vec<(u32, u32)>,
    objects: HashMap<usize, u32, BuildHasherDefault<ahash::AHasher>>,
    last_plain_class: Option<ClassRef>,
    elements_left: usize,
}

pub fn write(value: &Zval, limit: usize, encoder: &mut Encoder) -> Result<(), Obstacle> {
    let mut outline = Outline { elements_left: limit, ..Outline::default() };
    let root = outline.visit(value, 0)?.ok_or(Obstacle::NotPlain)?;
    encoder.begin_array(true, 1 + 3 * outline.nodes.len() as u32);
    encoder.scalar(Scalar::Int(root.into()));
    for (source, links) in &outline.nodes {
        let links = &outline.links[links.clone()];
        match *source {
            Source::Array(array) => {
                encoder.scalar(Scalar::Null);
                fields(encoder, array.is_list(), array.len(), array.iter(), links)?;
            }
            Source::Object(object) => {
                encoder.string(object.class().name())?;
                match object.properties().next().filter(|_| object.class().is_enum()) {
                    Some((_, case)) => encoder.value(case, 0)?,
                    None => fields(encoder, false, object.properties().count() as u32, object.properties(), links)?,
                }
            }
        }
        if links.is_empty() {
            encoder.scalar(Scalar::Null);
        } else {
            encoder.begin_array(true, 2 * links.len() as u32);
            let numbers = links.iter().flat_map(|&(position, node)| [position, node]);
            numbers.for_each(|number| encoder.scalar(Scalar::Int(number.into())));
        }
    }
    Ok(())
}

fn fields<'v>(
    encoder: &mut Encoder,
    is_list: bool,
    count: u32,
    fields: impl Iterator<Item = (Key<&'v ZStr>, &'v Zval)>,
    links: &[(u32, u32)],
) -> Result<(), Obstacle> {
    let mut links = links.iter().peekable();
    encoder.begin_array(is_list, count);
    for ((key, value), position) in fields.zip(0..) {
        encoder.key(key, is_list)?;
        match links.next_if(|link| link.0 == position) {
            Some(_) => encoder.scalar(Scalar::Null),
            None => encoder.value(value, 2)?,
        }
    }
    Ok(())
}

impl<'v> Outline<'v> {
    /// The number of the value's node, or `None` if it is plain.
    fn visit(&mut self, value: &'v Zval, depth: usize) -> Result<Option<u32>, Obstacle> {
        self.elements_left = self.elements_left.checked_sub(1).ok_or(Obstacle::TooLarge)?;
        match (value.plain_view(), ObjectRef::of(value)) {
            (View::Scalar(_) | View::String(_), _) => Ok(None),
            _ if depth >= MAX_DEPTH => Err(Obstacle::TooDeep),
            (View::Array(array), _) => {
                let links = self.children(array.values(), depth)?;
                Ok((!links.is_empty()).then(|| self.add(Source::Array(array), links)))
            }
            (_, Some(object)) => self.object(object, depth).map(Some),
            _ => Err(Obstacle::NotPlain),
        }
    }

    fn add(&mut self, source: Source<'v>, links: Range<usize>) -> u32 {
        self.nodes.push((source, links));
        self.nodes.len() as u32 - 1
    }

    fn children(&mut self, children: impl Iterator<Item = &'v Zval>, depth: usize) -> Result<Range<usize>, Obstacle> {
        let first_open = self.open_links.len();
        for (child, position) in children.zip(0..) {
            let node = self.visit(child, depth + 1)?;
            self.open_links.extend(node.map(|node| (position, node)));
        }
        let first = self.links.len();
        self.links.extend(self.open_links.drain(first_open..));
        Ok(first..self.links.len())
    }

    fn object(&mut self, object: ObjectRef<'v>, depth: usize) -> Result<u32, Obstacle> {
        let number = *self.objects.entry(object.address()).or_insert(self.nodes.len() as u32);
        if number as usize != self.nodes.len() {
            return Ok(number);
        }
        #[cfg(lazy_objects)]
        if object.is_lazy() {
            return Err(Obstacle::NotPlain);
        }
        self.add(Source::Object(object), 0..0);
        let class = object.class();
        if class.is_enum() {
            return Ok(number);
        }
        let has_plain_properties = match class.is_standard() {
            true => object.properties().all(|(key, _)| matches!(key, Key::String(_))),
            false => !object.has_dynamic_properties(),
        };
        if !has_plain_properties || (self.last_plain_class.replace(class) != Some(class) && !class.is_plain()) {
            return Err(Obstacle::NotPlain);
        }
        self.nodes[number as usize].1 = self.children(object.properties().map(|(_, value)| value), depth)?;
        Ok(number)
    }
}
