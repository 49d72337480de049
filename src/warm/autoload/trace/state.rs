//! What a trace has computed so far.

use crate::warm::autoload::chain::Chain;
use crate::warm::autoload::guard::Guard;
use crate::warm::autoload::text::Texts;
use crate::warm::autoload::value::Value;
use crate::warm::engine::{Class, Code, Shared};
use crate::zend::bailout::Bailout;
use crate::zend::sys;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

pub struct Tracer<'t> {
    pub chain: &'t Chain,
    pub shared: Shared,
    pub texts: &'t mut Texts,
    pub loader: usize,
    pub guards: Vec<Guard>,
    pub file: Option<Rc<[u8]>>,
    pub steps: u32,
    pub bailout: Option<Bailout>,
}

pub struct Frame<'c> {
    pub code: &'c sys::zend_op_array,
    pub has_this: bool,
    pub depth: u32,
    pub arguments: Vec<Value>,
    /// Variables and temporaries, by their offsets.
    pub values: FxHashMap<u32, Value>,
    /// The variables that stand for something outside, and so may not be written.
    pub bound: FxHashSet<u32>,
    /// How far each `foreach` has come.
    pub positions: FxHashMap<u32, usize>,
    pub calls: Vec<Call>,
}

pub struct Call {
    pub function: Code,
    pub has_this: bool,
    pub arguments: Vec<Value>,
}

pub enum Next {
    /// With a result, if the instruction has one.
    Proceed(Option<Value>),
    Jump(u32, Option<Value>),
    Return(Value),
}

pub fn gives(value: Value) -> Option<Next> {
    Some(Next::Proceed(Some(value)))
}

pub fn is_kind(kind: u8, which: u32) -> bool {
    u32::from(kind) & (sys::IS_CONST | sys::IS_TMP_VAR | sys::IS_VAR | sys::IS_CV) == which
}

impl Frame<'_> {
    /// The class that `self` means. A closure may be bound to another in the next request.
    pub(super) fn scope(&self) -> Option<Class> {
        Some(self.code.scope).filter(|scope| !scope.is_null() && self.code.fn_flags & sys::ZEND_ACC_CLOSURE == 0)
    }

    pub(super) fn assign(&mut self, variable: u32, value: Value) -> Option<Next> {
        (!self.bound.contains(&variable)).then(|| self.values.insert(variable, value.clone()))?;
        gives(value)
    }
}
