//! Following the autoloaders' bytecode for one class name, without running it.
//!
//! A trace computes with copies, and notes a guard for everything that it reads from outside its own frames. It gives
//! up at any instruction that is not listed here, and at any that would write outside its frame, convert a value, warn
//! or throw, and at a parameter that is passed by reference. So wherever the guards hold, running the autoloaders includes that one file and does nothing else.
//!
//! Safety, for every function here: a frame's code is a shared function that the request can call, and an instruction
//! is one of its own, whose opcode says what each operand is.

use super::chain::Chain;
use super::guard::{self, FileTest, Guard, Place};
use super::pure;
use super::text::Texts;
use super::value::Value;
use crate::warm::engine::{self, Class, Code, Shared, find, literal};
use crate::zend::bailout::Bailout;
use crate::zend::{ZStr, Zval, sys};
use hearth_core::compact::Key;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ffi::CString;
use std::ptr;
use std::rc::Rc;

const MOST_STEPS: u32 = 5000;
const MOST_DEPTH: u32 = 8;

pub struct Trace {
    pub guards: Vec<Guard>,
    /// The name that is included.
    pub file: Rc<[u8]>,
}

/// `None` if the autoloaders do anything else, or include nothing.
pub fn trace(chain: &Chain, shared: Shared, texts: &mut Texts, class: &[u8]) -> Result<Option<Trace>, Bailout> {
    let mut tracer =
        Tracer { chain, shared, texts, loader: 0, guards: Vec::new(), file: None, steps: 0, bailout: None };
    for (number, loader) in chain.loaders.iter().enumerate() {
        tracer.loader = number;
        // SAFETY: the chain has shared code only.
        let has_run =
            unsafe { tracer.run(loader.code, !loader.object.is_null(), vec![Value::text(class)], 0) }.is_some();
        match (tracer.bailout.take(), tracer.file.take()) {
            (Some(bailout), _) => return Err(bailout),
            _ if !has_run => break,
            (_, Some(file)) => return Ok(Some(Trace { guards: tracer.guards, file })),
            _ => {}
        }
    }
    Ok(None)
}

struct Tracer<'t> {
    chain: &'t Chain,
    shared: Shared,
    texts: &'t mut Texts,
    loader: usize,
    guards: Vec<Guard>,
    file: Option<Rc<[u8]>>,
    steps: u32,
    bailout: Option<Bailout>,
}

struct Frame<'c> {
    code: &'c sys::zend_op_array,
    has_this: bool,
    depth: u32,
    arguments: Vec<Value>,
    /// Variables and temporaries, by their offsets.
    values: FxHashMap<u32, Value>,
    /// The variables that stand for something outside, and so may not be written.
    bound: FxHashSet<u32>,
    /// How far each `foreach` has come.
    positions: FxHashMap<u32, usize>,
    calls: Vec<Call>,
}

struct Call {
    function: Code,
    has_this: bool,
    arguments: Vec<Value>,
}

enum Next {
    /// With a result, if the instruction has one.
    Proceed(Option<Value>),
    Jump(u32, Option<Value>),
    Return(Value),
}

fn gives(value: Value) -> Option<Next> {
    Some(Next::Proceed(Some(value)))
}

fn is_kind(kind: u8, which: u32) -> bool {
    u32::from(kind) & (sys::IS_CONST | sys::IS_TMP_VAR | sys::IS_VAR | sys::IS_CV) == which
}

impl Frame<'_> {
    /// The class that `self` means. A closure may be bound to another in the next request.
    fn scope(&self) -> Option<Class> {
        Some(self.code.scope).filter(|scope| !scope.is_null() && self.code.fn_flags & sys::ZEND_ACC_CLOSURE == 0)
    }

    fn assign(&mut self, variable: u32, value: Value) -> Option<Next> {
        (!self.bound.contains(&variable)).then(|| self.values.insert(variable, value.clone()))?;
        gives(value)
    }
}

impl Tracer<'_> {
    unsafe fn run(&mut self, code: Code, has_this: bool, arguments: Vec<Value>, depth: u32) -> Option<Value> {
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
    unsafe fn operand(&self, frame: &Frame, op: &sys::zend_op, kind: u8, operand: sys::znode_op) -> Option<Value> {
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

    unsafe fn step(&mut self, frame: &mut Frame, rest: &[sys::zend_op]) -> Option<Next> {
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
                    gives(first.filter(|array| matches!(array, Value::Constant(_)))?)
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

    fn note(&mut self, guard: Guard) {
        if matches!(guard, Guard::File(..)) || !self.guards.contains(&guard) {
            self.guards.push(guard);
        }
    }

    unsafe fn read(&mut self, place: Place) -> Option<Value> {
        // SAFETY: the place has just been found in this chain.
        let value = Value::of(unsafe { place.read(self.chain) }?, self.shared, Some(place))?;
        let expected = value.expected(self.texts);
        self.note(Guard::Value(place, expected));
        Some(value)
    }

    /// The inner `None` is for an element that is not there.
    unsafe fn element(&mut self, container: &Value, key: &Value) -> Option<Option<Value>> {
        let name = key.as_text().filter(|name| !matches!(name.first(), Some(b'-' | b'0'..=b'9')));
        match container {
            Value::Text(text) => Some(text.get(usize::try_from(key.as_int()?).ok()?).map(|&byte| Value::text(&[byte]))),
            Value::Constant(array) => {
                let name = name?;
                // SAFETY: a live table.
                let found = unsafe {
                    sys::zend_hash_str_find(ptr::from_ref(*array).cast(), name.as_ptr().cast(), name.len()).as_ref()
                };
                // SAFETY: an element of that table.
                found.map_or(Some(None), |value| {
                    Value::of(unsafe { Zval::from_raw(value) }, self.shared, None).map(Some)
                })
            }
            &Value::Array(place) => {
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

    unsafe fn iterate(&mut self, frame: &mut Frame, op: &sys::zend_op, array: &Value) -> Option<Next> {
        // SAFETY: the module's contract.
        let (Value::Constant(array), variable, position) =
            (array, unsafe { op.op2.var }, frame.positions.get_mut(unsafe { &op.op1.var })?)
        else {
            return None;
        };
        let Some((key, value)) = array.iter().nth(*position) else { return Some(Next::Jump(op.extended_value, None)) };
        *position += 1;
        frame.assign(variable, Value::of(value, self.shared, None)?)?;
        gives(match key {
            Key::String(key) => Value::text(key.bytes()),
            Key::Int(key) => Value::Int(key),
        })
    }

    /// What the engine has put in a slot of the frame's cache in this request.
    unsafe fn settled(&mut self, frame: &Frame, offset: u32) -> Option<usize> {
        let cell = u32::try_from(frame.code.run_time_cache__ptr.addr()).ok().filter(|cell| cell & 1 != 0)?;
        (frame.code.fn_flags & sys::ZEND_ACC_CLOSURE == 0).then_some(())?;
        // SAFETY: the module's contract.
        let word = Some(unsafe { guard::slot_of(cell, offset) }).filter(|&word| word != 0)?;
        self.note(Guard::Slot { cell, offset, word });
        Some(word)
    }

    /// The class that an operand names, if that is the frame's own. An autoloader is called on that very class.
    unsafe fn own_class(frame: &Frame, op: &sys::zend_op, kind: u8, operand: sys::znode_op) -> Option<Class> {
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
    unsafe fn read_outside(&mut self, frame: &mut Frame, op: &sys::zend_op) -> Option<Next> {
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

    unsafe fn bind(&mut self, frame: &mut Frame, op: &sys::zend_op, place: Place) -> Option<Next> {
        // SAFETY: the module's contract.
        let (variable, value) = unsafe { (op.op1.var, self.read(place)?) };
        frame.values.insert(variable, value);
        frame.bound.insert(variable);
        Some(Next::Proceed(None))
    }

    /// The instructions that prepare a call, pass an argument, or make the call.
    unsafe fn call(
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
                    let built_in =
                        find::<sys::zend_op_array>(sys::executor_globals.function_table, literal(op, op.op2, 0)?)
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

    unsafe fn built_in(&mut self, function: *mut sys::zend_function, arguments: &[Value]) -> Option<Value> {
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
