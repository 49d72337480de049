//! Which calls are likely to find their callee outside the processor's caches. A wrong guess costs only time.

use crate::warm::builtins;
use crate::warm::engine::literal;
use crate::zend::{ZStr, sys};

/// In a loop of more instructions than this, asking whether the callee is recent costs next to nothing.
const TIGHT: usize = 24;

/// The positions of the instructions that make such a call.
///
/// # Safety
/// They must be the complete instructions of the function with that name, whose literals are in place.
pub unsafe fn cold_calls(instructions: &mut [sys::zend_op], name: Option<&ZStr>) -> Vec<usize> {
    let (mut cold, mut open, mut loop_start) = (Vec::new(), Vec::new(), usize::MAX);
    // Backwards, a loop is met before its body, and a call's end before its beginning.
    for (index, op) in instructions.iter_mut().enumerate().rev() {
        // SAFETY: the opcode says what each operand is.
        unsafe {
            let mut note_jump = |jump: sys::znode_op| {
                let back = -(jump.jmp_offset as i32 as isize) / size_of::<sys::zend_op>() as isize;
                if let back @ 1..=TIGHT = back as usize {
                    loop_start = loop_start.min(index - back);
                }
            };
            match op.opcode.into() {
                sys::ZEND_JMP => note_jump(op.op1),
                sys::ZEND_JMPZ | sys::ZEND_JMPNZ => note_jump(op.op2),
                sys::ZEND_DO_FCALL
                | sys::ZEND_DO_ICALL
                | sys::ZEND_DO_UCALL
                | sys::ZEND_DO_FCALL_BY_NAME
                | sys::ZEND_CALLABLE_CONVERT => open.push(index),
                // A loop over `call_user_func()` is one over hooks or listeners, each of which runs once.
                sys::ZEND_INIT_USER_CALL => cold.extend(open.pop()),
                sys::ZEND_INIT_FCALL
                | sys::ZEND_INIT_FCALL_BY_NAME
                | sys::ZEND_INIT_NS_FCALL_BY_NAME
                | sys::ZEND_INIT_METHOD_CALL
                | sys::ZEND_INIT_STATIC_METHOD_CALL
                | sys::ZEND_INIT_DYNAMIC_CALL
                | sys::ZEND_NEW => {
                    let callee = (u32::from(op.op2_type) == sys::IS_CONST).then(|| literal(op, op.op2, 0)).flatten();
                    let is_recursive =
                        callee.zip(name).is_some_and(|(callee, own)| callee.bytes().eq_ignore_ascii_case(own.bytes()));
                    let is_warm = index >= loop_start || is_recursive || builtins::is_prepared(op);
                    cold.extend(open.pop().filter(|_| !is_warm));
                }
                _ => {}
            }
        }
    }
    cold
}
