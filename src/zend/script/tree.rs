//! The engine's syntax trees.

use crate::zend::sys;
use std::mem::offset_of;

type Node = *mut sys::zend_ast;

/// Whether nodes of this kind have a shape of their own.
pub fn is_special(kind: u32) -> bool {
    kind >> sys::ZEND_AST_SPECIAL_SHIFT & 1 != 0
}

/// A node's children, of which any may be null.
///
/// # Safety
/// `node` must be a live node, which nothing else uses for `'n`.
pub unsafe fn children<'n>(node: Node) -> &'n mut [Node] {
    // SAFETY: the caller's promise, and the kind says which shape the node has.
    unsafe {
        let (first, count) = match u32::from((*node).kind) {
            kind if is_special(kind) && kind >= sys::ZEND_AST_FUNC_DECL => {
                return &mut (*node.cast::<sys::zend_ast_decl>()).child;
            }
            kind if is_special(kind) => return &mut [],
            kind if kind >> sys::ZEND_AST_IS_LIST_SHIFT & 1 != 0 => {
                (offset_of!(sys::zend_ast_list, child), (*node.cast::<sys::zend_ast_list>()).children)
            }
            kind => (offset_of!(sys::zend_ast, child), kind >> sys::ZEND_AST_NUM_CHILDREN_SHIFT),
        };
        std::slice::from_raw_parts_mut(node.byte_add(first).cast(), count as usize)
    }
}

/// Whether a first-class callable, such as `strlen(...)`, may be part of a constant expression.
///
/// # Safety
/// `root` must be null or a tree that has just been parsed.
pub unsafe fn has_constant_callable(root: Node) -> bool {
    const HOLDERS: [u32; 5] = [
        sys::ZEND_AST_CONST_ELEM,
        sys::ZEND_AST_PROP_ELEM,
        sys::ZEND_AST_PARAM,
        sys::ZEND_AST_ATTRIBUTE,
        sys::ZEND_AST_ENUM_CASE,
    ];
    let mut waiting = vec![(root, false)];
    while let Some((node, is_held)) = waiting.pop() {
        // SAFETY: the caller's promise.
        let Some(kind) = unsafe { node.as_ref() }.map(|node| u32::from(node.kind)) else { continue };
        if is_held && kind == sys::ZEND_AST_CALLABLE_CONVERT {
            return true;
        }
        // SAFETY: as above.
        waiting.extend(unsafe { children(node) }.iter().map(|&child| (child, is_held || HOLDERS.contains(&kind))));
    }
    false
}
