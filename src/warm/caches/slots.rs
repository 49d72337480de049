//! Which slots of a run-time cache can outlast the request.
//!
//! A slot is kept only if it holds just what looking its names up gives, and every pointer in it leads to shared or
//! built-in code. So an engine that lays a slot out in another way loses the gain, and nothing else.

use crate::warm::engine::{self, Class, Code, find, literal};
use crate::zend::{ZArray, ZStr, sys};
use hearth_core::compact::Key;

/// Some words of a cache.
pub struct Slot {
    pub at: usize,
    pub len: usize,
    /// The class or function whose declaration makes them true, unless they always are.
    pub source: Option<usize>,
}

pub trait Known {
    /// A word that is the address of a built-in class, or of a shared one with a record.
    fn class(&self, word: usize) -> Option<Class>;
    fn is_shared(&self, address: usize) -> bool;
    /// Whether a method is in the record of its class.
    ///
    /// # Safety
    /// It must be a shared method.
    unsafe fn will_have_cache(&self, method: Code) -> bool;
}

/// The classes that the engine has announced: not those that are anonymous, being linked or waiting to be declared.
pub fn named_classes() -> impl Iterator<Item = Class> {
    // SAFETY: a request is running, and the table holds classes.
    unsafe {
        ZArray::from_raw(sys::eg!(class_table)).iter().filter_map(|(key, class)| {
            let (Key::String(key), class) = (key, (*class.raw()).value.ce) else { return None };
            let flags = (*class).ce_flags & (sys::ZEND_ACC_LINKED | sys::ZEND_ACC_ANON_CLASS);
            (flags == sys::ZEND_ACC_LINKED && !key.bytes().starts_with(b"\0")).then_some(class)
        })
    }
}

/// # Safety
/// `code` must be a shared function, and `cache` this request's cache for it.
pub unsafe fn worth_keeping<'c>(
    code: &'c sys::zend_op_array,
    cache: &'c [usize],
    known: &'c impl Known,
) -> impl Iterator<Item = Slot> {
    let (judge, instructions) = (Judge { code, cache, known }, engine::instructions(code));
    // SAFETY: the caller's promise.
    (0..instructions.len()).filter_map(move |index| unsafe { judge.instruction(&instructions[index..]) })
}

/// Safety, for every method: as for [`worth_keeping`], and an instruction must be one of the function's.
struct Judge<'c, K> {
    code: &'c sys::zend_op_array,
    cache: &'c [usize],
    known: &'c K,
}

fn is_constant(kind: u8) -> bool {
    u32::from(kind) == sys::IS_CONST
}

impl<K: Known> Judge<'_, K> {
    unsafe fn instruction(&self, rest: &[sys::zend_op]) -> Option<Slot> {
        let op = rest.first()?;
        // SAFETY: the opcode says what each operand is. A class's or a method's name is followed by its lowercase form.
        unsafe {
            let name = |kind, operand, index| is_constant(kind).then(|| literal(op, operand, index)).flatten();
            let (first, second) = (|| name(op.op1_type, op.op1, 0), |index| name(op.op2_type, op.op2, index));
            match op.opcode.into() {
                sys::ZEND_FETCH_OBJ_R
                | sys::ZEND_FETCH_OBJ_W
                | sys::ZEND_FETCH_OBJ_RW
                | sys::ZEND_FETCH_OBJ_IS
                | sys::ZEND_FETCH_OBJ_UNSET
                | sys::ZEND_FETCH_OBJ_FUNC_ARG
                | sys::ZEND_ASSIGN_OBJ
                | sys::ZEND_ASSIGN_OBJ_REF
                | sys::ZEND_ISSET_ISEMPTY_PROP_OBJ
                | sys::ZEND_UNSET_OBJ
                | sys::ZEND_PRE_INC_OBJ
                | sys::ZEND_PRE_DEC_OBJ
                | sys::ZEND_POST_INC_OBJ
                | sys::ZEND_POST_DEC_OBJ => self.property(op.extended_value, second(0)?),
                sys::ZEND_ASSIGN_OBJ_OP => self.property(rest.get(1)?.extended_value, second(0)?),
                sys::ZEND_INIT_METHOD_CALL => self.method(op.result.num, second(1)?),
                sys::ZEND_INIT_STATIC_METHOD_CALL if is_constant(op.op2_type) => {
                    let slot = self.method(op.result.num, second(1)?)?;
                    if is_constant(op.op1_type) { self.by_name(slot, first()?) } else { Some(slot) }
                }
                sys::ZEND_FETCH_CLASS_CONSTANT => {
                    let slot = self.constant(op.extended_value, second(0)?)?;
                    if is_constant(op.op1_type) { self.by_name(slot, first()?) } else { Some(slot) }
                }
                sys::ZEND_NEW => self.class(op.op2.num, first()?),
                sys::ZEND_INSTANCEOF | sys::ZEND_FETCH_CLASS => self.class(op.extended_value, second(0)?),
                sys::ZEND_INIT_FCALL => self.function(op.result.num, second(0)?),
                // A call in a namespace is kept only if it found its function there. See `builtins` for the others.
                sys::ZEND_INIT_FCALL_BY_NAME | sys::ZEND_INIT_NS_FCALL_BY_NAME => {
                    self.function(op.result.num, second(1)?)
                }
                // Where the variable lay in the symbol table, which the engine checks.
                sys::ZEND_BIND_GLOBAL => self.slot::<1>(op.extended_value).map(|(slot, _)| slot),
                sys::ZEND_RECV | sys::ZEND_RECV_INIT => self.declared_type(op.extended_value, op.op1.num as isize - 1),
                sys::ZEND_VERIFY_RETURN_TYPE => self.declared_type(op.op2.num, -1),
                _ => None,
            }
        }
    }

    /// `None` if it is empty. The low bits of an offset are flags.
    fn slot<const LEN: usize>(&self, offset: u32) -> Option<(Slot, [usize; LEN])> {
        let at = offset as usize / size_of::<usize>();
        let words: [usize; LEN] = *self.cache.get(at..)?.first_chunk()?;
        (words[0] != 0).then_some((Slot { at, len: LEN, source: None }, words))
    }

    /// The object's class, the property's offset, and its description if it has a type. The engine checks the class.
    unsafe fn property(&self, offset: u32, name: &ZStr) -> Option<Slot> {
        let (slot, [class, offset, typed]) = self.slot(offset)?;
        let class = self.known.class(class)?;
        // SAFETY: both are live classes, and a private property is found in the function's own.
        unsafe {
            let owners = [class, self.code.scope].into_iter().filter(|owner| !owner.is_null());
            let mut declared =
                owners.filter_map(|owner| find::<sys::zend_property_info>(&raw const (*owner).properties_info, name));
            let is_right = match offset as isize {
                // Not declared. It may name a bucket, which the engine checks.
                ..0 => {
                    typed == 0
                        && declared.next().is_none()
                        && (self.known.is_shared(class.addr()) || class == sys::zend_standard_class_def)
                }
                _ => declared.any(|info| (*info).offset as usize == offset && [0, info.addr()].contains(&typed)),
            };
            is_right.then_some(slot)
        }
    }

    /// A class and its method. The engine checks the class, unless the instruction names it.
    unsafe fn method(&self, offset: u32, name: &ZStr) -> Option<Slot> {
        let (slot, [class, method]) = self.slot(offset)?;
        let class = self.known.class(class)?;
        // SAFETY: both are live classes, and a private method is found in the function's own.
        unsafe {
            let method_of = |owner: Class| find::<sys::zend_op_array>(&raw const owner.as_ref()?.function_table, name);
            let method =
                [class, self.code.scope].into_iter().filter_map(method_of).find(|found| found.addr() == method)?;
            let is_lasting = sys::is((*method).type_, sys::ZEND_INTERNAL_FUNCTION)
                || (method_of((*method).scope) == Some(method) && self.known.will_have_cache(method));
            is_lasting.then_some(slot)
        }
    }

    /// A class and the value of its constant, if that is no expression that each request works out.
    unsafe fn constant(&self, offset: u32, name: &ZStr) -> Option<Slot> {
        let (slot, [class, value]) = self.slot(offset)?;
        // SAFETY: a live class, whose table holds constants.
        unsafe {
            let constant =
                find::<sys::zend_class_constant>(&raw const (*self.known.class(class)?).constants_table, name)?;
            let own = &raw const (*constant).value;
            (own.addr() == value && (*own).u1.type_info & 0xff < sys::IS_OBJECT).then_some(slot)
        }
    }

    unsafe fn class(&self, offset: u32, name: &ZStr) -> Option<Slot> {
        // SAFETY: the type's contract.
        unsafe { self.by_name(self.slot::<1>(offset)?.0, name) }
    }

    /// For a slot that starts with the class of this name. An alias may mean another class in the next request.
    unsafe fn by_name(&self, slot: Slot, name: &ZStr) -> Option<Slot> {
        let class = self.known.class(self.cache[slot.at])?;
        // SAFETY: a live class.
        let is_own_name = unsafe { ZStr::from_raw((*class).name) }.bytes().eq_ignore_ascii_case(name.bytes());
        is_own_name.then(|| Slot { source: Some(class.addr()).filter(|&class| self.known.is_shared(class)), ..slot })
    }

    /// The class of a parameter's type, or at -1 of the result's, if that is a single name.
    unsafe fn declared_type(&self, offset: u32, position: isize) -> Option<Slot> {
        // SAFETY: the instruction is for that parameter, and the mask says what the pointer is.
        unsafe {
            let declared = (!cfg!(types_without_cache_slots)).then(|| (*self.code.arg_info.offset(position)).type_)?;
            (declared.type_mask & sys::_ZEND_TYPE_NAME_BIT != 0)
                .then(|| self.class(offset, ZStr::from_raw(declared.ptr.cast())))?
        }
    }

    unsafe fn function(&self, offset: u32, name: &ZStr) -> Option<Slot> {
        let (slot, [word]) = self.slot(offset)?;
        // SAFETY: a request is running, and the table holds functions.
        unsafe {
            let function =
                find::<sys::zend_op_array>(sys::eg!(function_table), name).filter(|found| found.addr() == word)?;
            match sys::is((*function).type_, sys::ZEND_INTERNAL_FUNCTION) {
                true => Some(slot),
                false => self.known.is_shared(word).then_some(Slot { source: Some(word), ..slot }),
            }
        }
    }
}
