//! The values that a trace computes with. They are its own copies, so that tracing changes nothing in the request.

use super::guard::{self, Expected, Place};
use super::text::Texts;
use crate::warm::engine::{Code, Shared};
use crate::zend::{ZArray, Zval, sys};
use std::rc::Rc;

#[derive(Clone)]
pub enum Value {
    Null,
    Bool(bool),
    Int(i64),
    Text(Rc<[u8]>),
    /// An array of shared code, which cannot change.
    Constant(&'static ZArray),
    /// An array that may be another in the next request. Only single elements may be read, and only if it has a place.
    Array(Option<Place>),
    /// An element that is a list of strings, as [`guard::spell_list`] gives it.
    List(Rc<[u8]>),
    /// A closure that has captured nothing.
    Closure(Code),
}

impl Value {
    pub fn text(bytes: &[u8]) -> Self {
        Self::Text(bytes.into())
    }

    /// `None` for what a trace cannot follow.
    pub fn of(value: &Zval, shared: Shared, place: Option<Place>) -> Option<Self> {
        Some(match value.kind() {
            sys::IS_NULL => Self::Null,
            sys::IS_FALSE | sys::IS_TRUE => Self::Bool(value.kind() == sys::IS_TRUE),
            sys::IS_LONG => Self::Int(value.as_int()?),
            sys::IS_STRING => Self::text(value.as_str()?.bytes()),
            sys::IS_ARRAY => {
                let array = std::ptr::from_ref(value.as_array()?);
                // SAFETY: the request pins the generation.
                let constant = || Self::Constant(unsafe { &*array });
                match place {
                    _ if shared.contains(array.addr()) => constant(),
                    Some(_) => Self::Array(place),
                    None => {
                        guard::spell_list(value.as_array()?).map_or(Self::Array(None), |list| Self::List(list.into()))
                    }
                }
            }
            _ => {
                let code = guard::closure_code(value)?;
                // SAFETY: a live closure.
                let is_plain = unsafe { (*code).static_variables.is_null() && shared.contains((*code).opcodes.addr()) };
                is_plain.then_some(Self::Closure(code))?
            }
        })
    }

    pub fn expected(&self, texts: &mut Texts) -> Expected {
        match *self {
            Self::Null => Expected::Null,
            Self::Bool(truth) => Expected::Bool(truth),
            Self::Int(int) => Expected::Int(int),
            Self::Text(ref text) => Expected::Text(texts.add(text)),
            Self::Constant(array) => Expected::Constant(std::ptr::from_ref(array).cast()),
            Self::Array(_) => Expected::Array,
            Self::List(ref list) => Expected::List(texts.add(list)),
            // SAFETY: the closure is alive while the trace runs.
            Self::Closure(code) => Expected::Closure(unsafe { (*code).opcodes }),
        }
    }

    /// The engine's number for its type.
    pub fn kind(&self) -> u32 {
        match self {
            Self::Null => sys::IS_NULL,
            Self::Bool(false) => sys::IS_FALSE,
            Self::Bool(true) => sys::IS_TRUE,
            Self::Int(_) => sys::IS_LONG,
            Self::Text(_) => sys::IS_STRING,
            Self::Constant(_) | Self::Array(_) | Self::List(_) => sys::IS_ARRAY,
            Self::Closure(_) => sys::IS_OBJECT,
        }
    }

    /// Whether a declared type takes it as it is.
    pub fn fits(&self, declared: sys::zend_type) -> bool {
        declared.type_mask & sys::_ZEND_TYPE_MASK == 0 || declared.type_mask & 1 << self.kind() != 0
    }

    pub fn as_text(&self) -> Option<&[u8]> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub fn as_int(&self) -> Option<i64> {
        if let Self::Int(int) = *self { Some(int) } else { None }
    }

    pub fn truth(&self) -> Option<bool> {
        Some(match self {
            Self::Null => false,
            Self::Bool(truth) => *truth,
            Self::Int(int) => *int != 0,
            Self::Text(text) => !matches!(&text[..], b"" | b"0"),
            Self::Constant(array) => array.values().next().is_some(),
            Self::Array(_) => return None,
            Self::List(list) => !list.is_empty(),
            Self::Closure(_) => true,
        })
    }

    pub fn is_identical(&self, other: &Self) -> Option<bool> {
        match (self, other) {
            _ if self.kind() != other.kind() => Some(false),
            (Self::Null | Self::Bool(_), _) => Some(true),
            (Self::Int(one), Self::Int(other)) => Some(one == other),
            (Self::Text(one), Self::Text(other)) => Some(one == other),
            _ => None,
        }
    }

    pub fn concatenated(&self, other: &Self) -> Option<Self> {
        Some(Self::text(&[self.as_text()?, other.as_text()?].concat()))
    }
}
