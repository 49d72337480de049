//! Templates: objects without serialization hooks, stored as a plain array from which they are built again.
//!
//! ```text
//! [root, kind, fields, links, kind, fields, links, ...]
//! ```
//!
//! Each triple is a node: an object, or an array with an object somewhere inside. `root` is a node's number.
//! - `kind` is the class's name, or null for an array.
//! - `fields` holds the properties or elements, with a null in place of each node. For an enum it is the case's name.
//! - `links` is null, or a list of positions in `fields`, each followed by the number of the node that goes there.
//!
//! Objects are numbered in the order in which `unserialize()` would make them, and an array after all that it holds.
//! Strings and plain arrays are used as they are, so they are lent if the template is.

mod build;
mod text;
mod write;

pub use build::build;
pub use text::serialized;
pub use write::write;

use crate::zend::{ZArray, ZStr, Zval};

#[derive(Clone, Copy)]
struct Node<'t> {
    class: Option<&'t ZStr>,
    fields: &'t Zval,
    links: Option<&'t ZArray>,
}

/// A template may have come from a snapshot, so nothing here takes its shape for granted.
#[derive(Clone, Copy)]
struct Template<'t>(&'t ZArray);

#[inline]
fn number_at(list: &ZArray, position: u32) -> Option<u32> {
    list.at(position)?.1.as_int()?.try_into().ok()
}

impl<'t> Template<'t> {
    fn root(self) -> Option<u32> {
        number_at(self.0, 0)
    }

    #[inline]
    fn len(self) -> u32 {
        self.0.len() / 3
    }

    #[inline]
    fn node(self, number: u32) -> Option<Node<'t>> {
        let part = |offset| Some(self.0.at(number.checked_mul(3)?.checked_add(offset)?)?.1);
        Some(Node { class: part(1)?.as_str(), fields: part(2)?, links: part(3)?.as_array() })
    }
}

impl Node<'_> {
    /// Positions and node numbers, by position.
    #[inline]
    fn links(self) -> impl Iterator<Item = (u32, u32)> {
        (0..).step_by(2).map_while(move |at| Some((number_at(self.links?, at)?, number_at(self.links?, at + 1)?)))
    }
}
