//! What the main code of a class's file does, if that is simple enough to stand in for.

use super::guard::Guard;
use crate::warm::builtins;
use crate::warm::engine::{self, find, literal};
use crate::zend::{ZStr, sys};

pub enum Effect {
    /// The instruction that declares the class, with the class's lowercase name.
    Declare(&'static ZStr),
    /// `class_exists(Name::class);`, by which libraries load what they will need.
    Load(&'static ZStr),
}

/// `None` if it does anything else. It adds the guards that the answer depends on.
pub fn effects_of(main: &'static sys::zend_op_array, guards: &mut Vec<Guard>) -> Option<Vec<Effect>> {
    let is = |op: &sys::zend_op, opcodes: &[u32]| opcodes.contains(&op.opcode.into());
    let is_constant = |kind: u8| u32::from(kind) == sys::IS_CONST;
    let (mut effects, mut rest) = (Vec::new(), engine::instructions(main));
    loop {
        // SAFETY: the opcodes say what the operands are.
        rest = unsafe {
            match rest {
                [last] => return (is(last, &[sys::ZEND_RETURN]) && is_constant(last.op1_type)).then_some(effects),
                [op, rest @ ..] if is(op, &[sys::ZEND_DECLARE_CLASS, sys::ZEND_DECLARE_CLASS_DELAYED]) => {
                    effects.push(Effect::Declare(literal(op, op.op1, 0)?));
                    rest
                }
                [init, send, call, rest @ ..]
                    if is(send, &[sys::ZEND_SEND_VAL, sys::ZEND_SEND_VAL_EX])
                        && is_constant(send.op1_type)
                        && !is_constant(send.op2_type)
                        && is(call, &[sys::ZEND_DO_ICALL, sys::ZEND_DO_FCALL_BY_NAME])
                        && u32::from(call.result_type) == sys::IS_UNUSED =>
                {
                    let name = match init.opcode.into() {
                        sys::ZEND_INIT_FCALL => literal(init, init.op2, 0)?,
                        sys::ZEND_INIT_NS_FCALL_BY_NAME => literal(init, init.op2, 2)?,
                        _ => return None,
                    };
                    matches!(name.bytes(), b"class_exists" | b"interface_exists" | b"trait_exists").then_some(())?;
                    guards.push(Guard::Unhidden(builtins::place_of(find(sys::eg!(function_table), name)?)?));
                    effects.push(Effect::Load(literal(send, send.op1, 0)?));
                    rest
                }
                _ => return None,
            }
        };
    }
}
