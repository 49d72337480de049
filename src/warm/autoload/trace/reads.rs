//! The instructions that read from outside a frame, each with its guard.

use super::state::{Frame, Next, Tracer, gives, is_kind};
use crate::warm::autoload::guard::{self, Guard, Place};
use crate::warm::autoload::value::Value;
use crate::warm::engine::{Class, find, literal};
use crate::zend::{ZStr, Zval, sys};
use std::ptr;

impl Tracer<'_> {
    pub(super) fn note(&mut self, guard: Guard) {
        if matches!(guard, Guard::File(..)) || !self.guards.contains(&guard) {
            self.guards.push(guard);
        }
    }

    pub(super) unsafe fn read(&mut self, place: Place) -> Option<Value> {
        // SAFETY: the place has just been found in this chain.
        let value = Value::of(unsafe { place.read(self.chain) }?, self.shared, Some(place))?;
        let expected = value.expected(self.texts);
        self.note(Guard::Value(place, expected));
        Some(value)
    }

    /// The inner `None` is for an element that is not there.
    pub(super) unsafe fn element(&mut self, container: &Value, key: &Value) -> Option<Option<Value>> {
        let name = key.as_text().filter(|name| !matches!(name.first(), Some(b'-' | b'0'..=b'9')));
        match container {
            Value::Text(text) => Some(text.get(usize::try_from(key.as_int()?).ok()?).map(|&byte| Value::text(&[byte]))),
            Value::Constant(array) => {
                let name = name?;
                // SAFETY: a live table.
                let found = unsafe {
                    sys::zend_hash_str_find(ptr::from_ref(*array).cast(), name.as_ptr().cast(), name.len()).as_ref()
                };
                found.map_or(Some(None), |value| {
                    // SAFETY: an element of that table.
                    Value::of(unsafe { Zval::from_raw(value) }, self.shared, None).map(Some)
                })
            }
            &Value::Array(Some(place)) => {
                let key = self.texts.add(name?);
                // SAFETY: the place was found in this chain.
                let found = guard::element(unsafe { place.read(self.chain) }?.as_array()?, &key);
                let value = found.map_or(Some(None), |value| Value::of(value, self.shared, None).map(Some))?;
                let expected = value.as_ref().map(|value| value.expected(self.texts));
                self.note(Guard::Element(place, key, expected));
                Some(value)
            }
            _ => None,
        }
    }

    /// What the engine has put in a slot of the frame's cache in this request.
    pub(super) unsafe fn settled(&mut self, frame: &Frame, offset: u32) -> Option<usize> {
        let cell = u32::try_from(frame.code.run_time_cache__ptr.addr()).ok().filter(|cell| cell & 1 != 0)?;
        (frame.code.fn_flags & sys::ZEND_ACC_CLOSURE == 0).then_some(())?;
        // SAFETY: the module's contract.
        let word = Some(unsafe { guard::slot_of(cell, offset) }).filter(|&word| word != 0)?;
        self.note(Guard::Slot { cell, offset, word });
        Some(word)
    }

    /// The class that an operand names, if that is the frame's own. An autoloader is called on that very class.
    pub(super) unsafe fn own_class(
        frame: &Frame,
        op: &sys::zend_op,
        kind: u8,
        operand: sys::znode_op,
    ) -> Option<Class> {
        // SAFETY: the module's contract.
        frame.scope().filter(|&scope| unsafe {
            match kind.into() {
                sys::IS_UNUSED => matches!(
                    operand.num & sys::ZEND_FETCH_CLASS_MASK,
                    sys::ZEND_FETCH_CLASS_SELF | sys::ZEND_FETCH_CLASS_STATIC
                ),
                sys::IS_CONST => {
                    literal(op, operand, 0).is_some_and(|name| name.bytes() == ZStr::from_raw((*scope).name).bytes())
                }
                _ => false,
            }
        })
    }

    /// The instructions that read a property, a global, a static variable or a constant.
    pub(super) unsafe fn read_outside(&mut self, frame: &mut Frame, op: &sys::zend_op) -> Option<Next> {
        // SAFETY: the module's contract. An autoloader's class has no parent, so it can see every property that it has.
        unsafe {
            let name = |kind, operand| is_kind(kind, sys::IS_CONST).then(|| literal(op, operand, 0)).flatten();
            let property = |class: Class, name, is_static: bool| {
                let info = find::<sys::zend_property_info>(&raw const (*class).properties_info, name)?;
                #[cfg(property_hooks)]
                (*info).hooks.is_null().then_some(())?;
                (is_static == ((*info).flags & sys::ZEND_ACC_STATIC != 0)).then(|| (*info).offset)
            };
            let loader = self.loader;
            let place = match op.opcode.into() {
                sys::ZEND_FETCH_OBJ_R | sys::ZEND_FETCH_OBJ_IS | sys::ZEND_FETCH_OBJ_FUNC_ARG
                    if frame.has_this && is_kind(op.op1_type, sys::IS_UNUSED) =>
                {
                    let offset = property(frame.scope()?, name(op.op2_type, op.op2)?, false)?;
                    return gives(self.read(Place::Property { loader, offset })?);
                }
                sys::ZEND_FETCH_STATIC_PROP_R
                | sys::ZEND_FETCH_STATIC_PROP_IS
                | sys::ZEND_FETCH_STATIC_PROP_FUNC_ARG => {
                    let class = Self::own_class(frame, op, op.op2_type, op.op2)?;
                    let index = property(class, name(op.op1_type, op.op1)?, true)?;
                    return gives(self.read(Place::StaticProperty { class, index })?);
                }
                sys::ZEND_FETCH_CONSTANT => {
                    // An odd word notes that there is no such constant.
                    let word = self.settled(frame, op.extended_value).filter(|word| word & 1 == 0)?;
                    let constant = &*ptr::with_exposed_provenance::<sys::zend_constant>(word);
                    (constant.value.u2.constant_flags & sys::CONST_PERSISTENT != 0).then_some(())?;
                    return gives(Value::of(Zval::from_raw(&constant.value), self.shared, None)?);
                }
                sys::ZEND_BIND_GLOBAL => Place::Global(self.texts.add_once(name(op.op2_type, op.op2)?.bytes())),
                sys::ZEND_BIND_STATIC if frame.depth == 0 && is_kind(op.op2_type, sys::IS_UNUSED) => Place::Variable {
                    loader,
                    offset: op.extended_value & !7,
                    by_reference: op.extended_value & sys::ZEND_BIND_REF != 0,
                },
                // It jumps over the initializer of a variable that has been initialised, which is then a reference.
                #[cfg(static_initializers)]
                sys::ZEND_BIND_INIT_STATIC_OR_JMP if frame.depth == 0 => {
                    self.bind(frame, op, Place::Variable { loader, offset: op.extended_value, by_reference: true })?;
                    return Some(Next::Jump(op.op2.jmp_offset, None));
                }
                _ => return None,
            };
            self.bind(frame, op, place)
        }
    }

    pub(super) unsafe fn bind(&mut self, frame: &mut Frame, op: &sys::zend_op, place: Place) -> Option<Next> {
        // SAFETY: the module's contract.
        let (variable, value) = unsafe { (op.op1.var, self.read(place)?) };
        frame.values.insert(variable, value);
        frame.bound.insert(variable);
        Some(Next::Proceed(None))
    }
}
