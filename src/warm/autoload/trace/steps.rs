//! The instructions that stay within a frame.

use super::state::{Frame, Next, Tracer, gives, is_kind};
use crate::warm::autoload::value::Value;
use crate::warm::engine::{self, Code};
use crate::zend::{Zval, sys};
use hearth_core::compact::Key;
use std::ptr;

const MOST_STEPS: u32 = 5000;
const MOST_DEPTH: u32 = 8;

impl Tracer<'_> {
    pub(super) unsafe fn run(
        &mut self,
        code: Code,
        has_this: bool,
        arguments: Vec<Value>,
        depth: u32,
    ) -> Option<Value> {
        // SAFETY: the module's contract. A jump is an offset in bytes from its instruction.
        unsafe {
            let code = &*code;
            let is_plain = code.fn_flags
                & (sys::ZEND_ACC_DEPRECATED | sys::ZEND_ACC_RETURN_REFERENCE | sys::ZEND_ACC_ABSTRACT)
                == 0;
            (is_plain && depth < MOST_DEPTH).then_some(())?;
            let (values, bound, positions, calls) = Default::default();
            let (mut frame, mut at) = (Frame { code, has_this, depth, arguments, values, bound, positions, calls }, 0);
            while self.steps < MOST_STEPS {
                self.steps += 1;
                let rest = engine::instructions(code).get(at..)?;
                let (op, next) = (rest.first()?, self.step(&mut frame, rest)?);
                let (distance, result) = match next {
                    Next::Proceed(result) => (1, result),
                    Next::Jump(bytes, result) => (bytes as i32 as isize / size_of::<sys::zend_op>() as isize, result),
                    Next::Return(value) => return Some(value),
                };
                if let Some(result) = result.filter(|_| !is_kind(op.result_type, sys::IS_UNUSED)) {
                    frame.assign(op.result.var, result)?;
                }
                at = at.checked_add_signed(distance)?;
            }
            None
        }
    }

    /// `None` for an undefined variable too.
    pub(super) unsafe fn operand(
        &self,
        frame: &Frame,
        op: &sys::zend_op,
        kind: u8,
        operand: sys::znode_op,
    ) -> Option<Value> {
        // SAFETY: the module's contract. A constant operand is an offset from its instruction.
        unsafe {
            match kind.into() {
                sys::IS_UNUSED => None,
                sys::IS_CONST => Value::of(
                    Zval::from_raw(ptr::from_ref(op).byte_offset(operand.constant as i32 as isize).cast()),
                    self.shared,
                    None,
                ),
                _ => frame.values.get(&operand.var).cloned(),
            }
        }
    }

    pub(super) unsafe fn step(&mut self, frame: &mut Frame, rest: &[sys::zend_op]) -> Option<Next> {
        let op = rest.first()?;
        // SAFETY: the module's contract.
        unsafe {
            let (first, second) =
                (self.operand(frame, op, op.op1_type, op.op1), self.operand(frame, op, op.op2_type, op.op2));
            let branch = |is_taken: bool, result| {
                Some(if is_taken { Next::Jump(op.op2.jmp_offset, result) } else { Next::Proceed(result) })
            };
            let is_variable = is_kind(op.op1_type, sys::IS_CV);
            match op.opcode.into() {
                sys::ZEND_NOP | sys::ZEND_CHECK_FUNC_ARG | sys::ZEND_FREE | sys::ZEND_FE_FREE | sys::ZEND_OP_DATA => {
                    Some(Next::Proceed(None))
                }
                sys::ZEND_JMP => Some(Next::Jump(op.op1.jmp_offset, None)),
                sys::ZEND_JMPZ | sys::ZEND_JMPZ_EX => {
                    first?.truth().and_then(|truth| branch(!truth, Some(Value::Bool(truth))))
                }
                sys::ZEND_JMPNZ | sys::ZEND_JMPNZ_EX => {
                    first?.truth().and_then(|truth| branch(truth, Some(Value::Bool(truth))))
                }
                sys::ZEND_JMP_SET => {
                    first.and_then(|value| if value.truth()? { branch(true, Some(value)) } else { branch(false, None) })
                }
                sys::ZEND_COALESCE => first.and_then(|value| {
                    if let Value::Null = value { branch(false, None) } else { branch(true, Some(value)) }
                }),
                sys::ZEND_QM_ASSIGN => gives(first?),
                sys::ZEND_ASSIGN if is_variable => frame.assign(op.op1.var, second?),
                sys::ZEND_ASSIGN_OP if is_variable && op.extended_value == sys::ZEND_CONCAT => {
                    frame.assign(op.op1.var, first?.concatenated(&second?)?)
                }
                sys::ZEND_BOOL => gives(Value::Bool(first?.truth()?)),
                sys::ZEND_BOOL_NOT => gives(Value::Bool(!first?.truth()?)),
                sys::ZEND_IS_IDENTICAL => gives(Value::Bool(first?.is_identical(&second?)?)),
                sys::ZEND_IS_NOT_IDENTICAL => gives(Value::Bool(!first?.is_identical(&second?)?)),
                sys::ZEND_TYPE_CHECK => gives(Value::Bool(op.extended_value & 1 << first?.kind() != 0)),
                sys::ZEND_CONCAT | sys::ZEND_FAST_CONCAT | sys::ZEND_ROPE_ADD | sys::ZEND_ROPE_END => {
                    gives(first?.concatenated(&second?)?)
                }
                sys::ZEND_ROPE_INIT => gives(Value::text(second?.as_text()?)),
                sys::ZEND_ADD => gives(Value::Int(first?.as_int()?.checked_add(second?.as_int()?)?)),
                sys::ZEND_SUB => gives(Value::Int(first?.as_int()?.checked_sub(second?.as_int()?)?)),
                sys::ZEND_STRLEN => gives(Value::Int(first?.as_text()?.len() as i64)),
                sys::ZEND_FETCH_DIM_R | sys::ZEND_FETCH_DIM_FUNC_ARG => gives(self.element(&first?, &second?)??),
                sys::ZEND_FETCH_DIM_IS => gives(self.element(&first?, &second?)?.unwrap_or(Value::Null)),
                sys::ZEND_ISSET_ISEMPTY_DIM_OBJ => gives(Value::Bool(
                    match (self.element(&first?, &second?)?, op.extended_value & sys::ZEND_ISEMPTY) {
                        (element, 0) => !matches!(element, None | Some(Value::Null)),
                        (element, _) => !element.unwrap_or(Value::Null).truth()?,
                    },
                )),
                sys::ZEND_FE_RESET_R => {
                    frame.positions.insert(op.result.var, 0);
                    gives(first.filter(|array| matches!(array, Value::Constant(_) | Value::List(_)))?)
                }
                sys::ZEND_FE_FETCH_R => self.iterate(frame, op, &first?),
                sys::ZEND_RETURN => Some(Next::Return(first?)),
                sys::ZEND_VERIFY_RETURN_TYPE => {
                    gives(first.filter(|value| value.fits((*frame.code.arg_info.offset(-1)).type_))?)
                }
                sys::ZEND_RECV | sys::ZEND_RECV_INIT => {
                    let (index, declared) =
                        (op.op1.num as usize - 1, (*frame.code.arg_info.add(op.op1.num as usize - 1)).type_);
                    let default = second.filter(|_| u32::from(op.opcode) == sys::ZEND_RECV_INIT);
                    let is_by_value = declared.type_mask >> sys::_ZEND_SEND_MODE_SHIFT & 3 == 0;
                    gives(
                        frame
                            .arguments
                            .get(index)
                            .cloned()
                            .or(default)
                            .filter(|value| is_by_value && value.fits(declared))?,
                    )
                }
                sys::ZEND_INCLUDE_OR_EVAL if op.extended_value != sys::ZEND_EVAL && self.file.is_none() => {
                    // Its result stays undefined, so a trace that uses it gives up.
                    self.file = Some(first?.as_text().filter(|name| name.starts_with(b"/"))?.into());
                    if !is_kind(op.result_type, sys::IS_UNUSED) {
                        frame.values.remove(&op.result.var);
                    }
                    Some(Next::Proceed(None))
                }
                _ => self.read_outside(frame, op).or_else(|| self.call(frame, rest, first, second)),
            }
        }
    }

    unsafe fn iterate(&mut self, frame: &mut Frame, op: &sys::zend_op, array: &Value) -> Option<Next> {
        // SAFETY: the module's contract.
        let (variable, position) = unsafe { (op.op2.var, frame.positions.get_mut(&op.op1.var)?) };
        let next = match array {
            Value::Constant(array) => array.iter().nth(*position).map(|(key, value)| {
                let key = match key {
                    Key::String(key) => Value::text(key.bytes()),
                    Key::Int(key) => Value::Int(key),
                };
                (key, Value::of(value, self.shared, None))
            }),
            Value::List(list) => {
                let item = list.split_inclusive(|&byte| byte == 0).nth(*position);
                item.map(|item| (Value::Int(*position as i64), Some(Value::text(&item[..item.len() - 1]))))
            }
            _ => return None,
        };
        let Some((key, value)) = next else { return Some(Next::Jump(op.extended_value, None)) };
        *position += 1;
        frame.assign(variable, value?)?;
        gives(key)
    }
}
