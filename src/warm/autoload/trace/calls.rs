//! Calls, of shared code and of the few built-in functions that a trace knows.

use super::state::{Call, Frame, Next, Tracer, gives, is_kind};
use crate::warm::autoload::guard::{FileTest, Guard};
use crate::warm::autoload::pure;
use crate::warm::autoload::value::Value;
use crate::warm::engine::{Class, find, literal};
use crate::zend::{ZStr, sys};
use std::ffi::CString;
use std::ptr;

impl Tracer<'_> {
    /// The instructions that prepare a call, pass an argument, or make the call.
    pub(super) unsafe fn call(
        &mut self,
        frame: &mut Frame,
        rest: &[sys::zend_op],
        first: Option<Value>,
        second: Option<Value>,
    ) -> Option<Next> {
        let op = rest.first()?;
        // SAFETY: the module's contract. A method's name is followed by its lowercase form. An autoloader's class has no
        // parent and its object no other class, so a method is the one of that name.
        unsafe {
            let is_named = is_kind(op.op2_type, sys::IS_CONST);
            let method = |class: Class, is_static: bool| {
                let method = find::<sys::zend_op_array>(&raw const (*class).function_table, literal(op, op.op2, 1)?)?;
                (is_static == ((*method).fn_flags & sys::ZEND_ACC_STATIC != 0)).then_some(method)
            };
            let (function, has_this) = match op.opcode.into() {
                sys::ZEND_INIT_METHOD_CALL if is_named && frame.has_this && is_kind(op.op1_type, sys::IS_UNUSED) => {
                    (method(frame.scope()?, false)?, true)
                }
                sys::ZEND_INIT_STATIC_METHOD_CALL if is_named => {
                    (method(Self::own_class(frame, op, op.op1_type, op.op1)?, true)?, false)
                }
                sys::ZEND_INIT_DYNAMIC_CALL => {
                    (if let Value::Closure(code) = second? { Some(code) } else { None }?, false)
                }
                sys::ZEND_INIT_FCALL | sys::ZEND_INIT_FCALL_BY_NAME | sys::ZEND_INIT_NS_FCALL_BY_NAME => {
                    let built_in = find::<sys::zend_op_array>(sys::eg!(function_table), literal(op, op.op2, 0)?)
                        .filter(|&function| {
                            u32::from(op.opcode) == sys::ZEND_INIT_FCALL
                                && sys::is((*function).type_, sys::ZEND_INTERNAL_FUNCTION)
                        });
                    let function = built_in
                        .or_else(|| self.settled(frame, op.result.num).map(ptr::with_exposed_provenance_mut))?;
                    (sys::is((*function).type_, sys::ZEND_INTERNAL_FUNCTION) || self.shared.contains(function.addr()))
                        .then_some((function, false))?
                }
                sys::ZEND_SEND_VAL
                | sys::ZEND_SEND_VAL_EX
                | sys::ZEND_SEND_VAR
                | sys::ZEND_SEND_VAR_EX
                | sys::ZEND_SEND_FUNC_ARG
                | sys::ZEND_SEND_VAR_NO_REF_EX
                    if !is_named =>
                {
                    frame.calls.last_mut()?.arguments.push(first?);
                    return Some(Next::Proceed(None));
                }
                sys::ZEND_DO_FCALL | sys::ZEND_DO_UCALL | sys::ZEND_DO_ICALL | sys::ZEND_DO_FCALL_BY_NAME => {
                    let Call { function, has_this, arguments } = frame.calls.pop()?;
                    return gives(match sys::is((*function).type_, sys::ZEND_INTERNAL_FUNCTION) {
                        true => self.built_in(function.cast(), &arguments)?,
                        false => self.run(function, has_this, arguments, frame.depth + 1)?,
                    });
                }
                #[cfg(frameless_calls)]
                sys::ZEND_JMP_FRAMELESS => {
                    let is_built_in = self.settled(frame, op.extended_value)? == sys::ZEND_JMP_FL_HIT as usize;
                    return Some(if is_built_in { Next::Jump(op.op2.jmp_offset, None) } else { Next::Proceed(None) });
                }
                #[cfg(frameless_calls)]
                opcode @ sys::ZEND_FRAMELESS_ICALL_1..=sys::ZEND_FRAMELESS_ICALL_3 => {
                    let third = rest.get(1).and_then(|data| self.operand(frame, data, data.op1_type, data.op1));
                    let arguments: Option<Vec<_>> = [first, second, third]
                        .into_iter()
                        .take((opcode - sys::ZEND_FRAMELESS_ICALL_0) as usize)
                        .collect();
                    return gives(
                        self.built_in(*sys::zend_flf_functions.add(op.extended_value as usize), &arguments?)?,
                    );
                }
                _ => return None,
            };
            frame.calls.push(Call { function, has_this, arguments: Vec::new() });
            Some(Next::Proceed(None))
        }
    }

    pub(super) unsafe fn built_in(&mut self, function: *mut sys::zend_function, arguments: &[Value]) -> Option<Value> {
        // SAFETY: a built-in function has a name.
        let name = unsafe { ZStr::from_raw((*function).common.function_name) }.bytes();
        let test = match name {
            b"file_exists" => FileTest::Exists,
            b"is_file" => FileTest::IsFile,
            b"is_readable" => FileTest::IsReadable,
            _ => return pure::call(name, arguments).unwrap_or_else(|bailout| self.bailout.replace(bailout).and(None)),
        };
        // A test after the include would come after those of the class's ancestors.
        let [Value::Text(path)] = arguments else { return None };
        let plain = CString::new(&path[..]).ok().filter(|_| path.starts_with(b"/") && self.file.is_none())?;
        let status = crate::zend::script::environment::stat(&plain);
        let answer =
            status.is_some_and(|status| test != FileTest::IsFile || status.st_mode & libc::S_IFMT == libc::S_IFREG);
        let path = self.texts.add(path);
        self.note(Guard::File(test, path, answer));
        Some(Value::Bool(answer))
    }
}
