//! Unqualified calls of built-in functions in a namespace, such as `count($list)`.
//!
//! The first time that one runs in a request, the engine looks for `Namespace\count` and then for `count`, and keeps
//! what it found for the rest of the request, even if the first is declared later. So such a slot cannot be filled
//! ahead: only running the instruction settles it. A few machine instructions in front of the engine's handler fill it
//! at that very moment, from a table. A function is taken out of the table for the rest of the request as soon as
//! any namespace declares one of its name, and the engine then looks for itself.
//!
//! The table is common to a process's threads. A function stays out of it for as long as any of their requests hides it.

use super::engine::{self, find, literal};
use crate::zend::{Local, ZStr, sys, threads};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

struct Table {
    /// The built-in functions of start-up, by address, so each has the same place in every worker.
    all: Vec<usize>,
    /// The same, but for those that are hidden. It never moves.
    visible: Vec<AtomicUsize>,
    /// How many declarations hide each.
    hiders: Vec<AtomicUsize>,
}

static TABLE: Local<Option<Arc<Table>>> = Local::inherited(None, Option::clone);
/// The places that this request hides.
static HIDDEN: Local<Vec<usize>> = Local::new(Vec::new());
/// For the machine code: the start of `visible`, and the engine's handler. 0 where there is no such code.
static VISIBLE: AtomicUsize = AtomicUsize::new(0);
static HANDLER: AtomicUsize = AtomicUsize::new(0);

/// The engine's hybrid VM jumps to a handler with the frame in r14 and the instruction in r15. As for the JIT's code, the
/// registers that a call may change are free.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
unsafe extern "C" fn fill_then_call() {
    use std::mem::offset_of;
    std::arch::naked_asm!(
        "endbr64",
        "mov eax, dword ptr [r15 + {slot}]",
        "add rax, qword ptr [r14 + {cache}]",
        "cmp qword ptr [rax], 0",
        "je 2f",
        "jmp qword ptr [rip + {handler}]",
        "2:",
        "mov ecx, dword ptr [r15 + {place}]",
        "add rcx, qword ptr [rip + {visible}]",
        "mov rcx, qword ptr [rcx]",
        "mov qword ptr [rax], rcx",
        "jmp qword ptr [rip + {handler}]",
        slot = const offset_of!(sys::zend_op, result),
        place = const offset_of!(sys::zend_op, op1),
        cache = const offset_of!(sys::zend_execute_data, run_time_cache),
        visible = sym VISIBLE,
        handler = sym HANDLER,
    )
}

fn own_handler() -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    return Some(fill_then_call as *const () as usize);
    #[cfg(not(target_arch = "x86_64"))]
    None
}

/// For start-up.
pub fn start() {
    let Some(stock) = engine::stock_handler(sys::ZEND_INIT_NS_FCALL_BY_NAME, sys::IS_CONST, sys::IS_UNUSED) else {
        return;
    };
    HANDLER.store(stock, Relaxed);
    // SAFETY: the table holds functions.
    unsafe {
        let functions = engine::pointers::<sys::zend_function>(sys::cg!(function_table));
        let mut all: Vec<_> = functions.map(|function| function.expose_provenance()).collect();
        all.sort_unstable();
        let visible: Vec<_> = all.iter().copied().map(AtomicUsize::new).collect();
        let hiders = all.iter().map(|_| AtomicUsize::new(0)).collect();
        VISIBLE.store(visible.as_ptr().expose_provenance(), Relaxed);
        TABLE.with(|table| *table = Some(Arc::new(Table { all, visible, hiders })));
    }
}

#[inline]
fn with_table<T>(body: impl FnOnce(&Table) -> T) -> Option<T> {
    TABLE.with(|table| table.as_deref().map(body))?
}

fn count_hider(place: usize, change: isize) {
    with_table(|table| {
        threads::exclusively(|| {
            let hiders = table.hiders[place].load(Relaxed).wrapping_add_signed(change);
            table.hiders[place].store(hiders, Relaxed);
            table.visible[place].store(if hiders == 0 { table.all[place] } else { 0 }, Relaxed);
        })
    });
}

/// `None` for a function that is not in the table.
pub fn place_of(function: *mut sys::zend_function) -> Option<usize> {
    with_table(|table| table.all.binary_search(&function.addr()).ok())?
}

/// Gives an instruction of shared code the handler above, if it is such a call. It does not call PHP.
///
/// # Safety
/// It must be a complete instruction, whose literals are in place.
#[inline]
pub unsafe fn prepare_instruction(instruction: &mut sys::zend_op) {
    if u32::from(instruction.opcode) != sys::ZEND_INIT_NS_FCALL_BY_NAME {
        return;
    }
    // SAFETY: the caller's promise. Its name is followed by that in lowercase, with and without the namespace, and its
    // first operand is unused.
    unsafe {
        let built_in =
            |spelling| place_of(find(sys::cg!(function_table), literal(instruction, instruction.op2, spelling)?)?);
        if let (None, Some(place), Some(own)) = (built_in(1), built_in(2), own_handler())
            && *engine::handler_of(instruction) == HANDLER.load(Relaxed)
        {
            instruction.op1.num = (place * size_of::<usize>()) as u32;
            *engine::handler_of(instruction) = own;
        }
    }
}

/// Whether an instruction has been given the handler above, and so calls a built-in function as a rule.
pub fn is_prepared(instruction: &mut sys::zend_op) -> bool {
    Some(*engine::handler_of(instruction)) == own_handler()
}

/// `key` is the lowercase name of a function that the request has just declared.
#[inline]
pub fn declared(key: &ZStr) {
    let Some(name) = memchr::memrchr(b'\\', key.bytes()).map(|last| &key.bytes()[last + 1..]) else { return };
    // SAFETY: a request is running, and the table holds functions.
    let function = unsafe {
        sys::zend_hash_str_find(sys::cg!(function_table), name.as_ptr().cast(), name.len())
            .as_ref()
            .map(|found| found.value.func)
    };
    if let Some(place) = function.and_then(place_of) {
        HIDDEN.with(|hidden| hidden.push(place));
        count_hider(place, 1);
    }
}

/// True only if no namespace has declared a function of the same name in this request.
#[inline]
pub fn is_unhidden(place: usize) -> bool {
    with_table(|table| table.visible[place].load(Relaxed) != 0) == Some(true)
}

pub fn end_request() {
    HIDDEN.with(|hidden| hidden.drain(..).for_each(|place| count_hider(place, -1)));
}
