//! Copying constant expressions, which the engine keeps as syntax trees until they are first used.

use super::{Copier, Failure, Note, Step};
use crate::zend::script::tree;
use crate::zend::sys;

impl Copier<'_, '_> {
    /// Its root node lies directly after its header.
    pub(super) unsafe fn expression(&mut self, field: *mut *mut sys::zend_ast_ref) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            self.once(field, size_of::<sys::zend_ast_ref>() + node_size((*field).add(1).cast())?, |copier, header| {
                (*header).gc.refcount = 1;
                (*header).gc.u.type_info = sys::GC_CONSTANT_AST | sys::GC_IMMUTABLE;
                copier.node(header.add(1).cast())
            })
        }
    }

    /// What a node that has been copied points to.
    unsafe fn node(&mut self, node: *mut sys::zend_ast) -> Step {
        // SAFETY: the module's contract, and the kind says which shape the node has.
        unsafe {
            match u32::from((*node).kind) {
                sys::ZEND_AST_ZVAL | sys::ZEND_AST_CONSTANT => {
                    self.value(&raw mut (*node.cast::<sys::zend_ast_zval>()).val)
                }
                #[cfg(callables_in_constants)]
                sys::ZEND_AST_OP_ARRAY => {
                    self.user_function(&raw mut (*node.cast::<sys::zend_ast_op_array>()).op_array)
                }
                // Each request notes there which function it found.
                #[cfg(callables_in_constants)]
                sys::ZEND_AST_CALLABLE_CONVERT => {
                    self.slot_if(&raw mut (*node.cast::<sys::zend_ast_fcc>()).fptr__ptr, true)
                }
                _ => tree::children(node).iter_mut().filter(|child| !child.is_null()).try_for_each(|child| {
                    self.note(child, Note::Pointer);
                    *child = self.duplicate_bytes(*child, node_size(*child)?)?;
                    self.node(*child)
                }),
            }
        }
    }
}

unsafe fn node_size(node: *mut sys::zend_ast) -> Result<usize, Failure> {
    // SAFETY: the module's contract. A node with children ends with them.
    unsafe {
        match u32::from((*node).kind) {
            sys::ZEND_AST_ZVAL | sys::ZEND_AST_CONSTANT => Ok(size_of::<sys::zend_ast_zval>()),
            #[cfg(callables_in_constants)]
            sys::ZEND_AST_OP_ARRAY => Ok(size_of::<sys::zend_ast_op_array>()),
            #[cfg(callables_in_constants)]
            sys::ZEND_AST_CALLABLE_CONVERT => Ok(size_of::<sys::zend_ast_fcc>()),
            kind if tree::is_special(kind) => Err(Failure::Unsupported("a constant expression of an unknown kind")),
            _ => Ok(tree::children(node).as_ptr_range().end.addr() - node.addr()),
        }
    }
}
