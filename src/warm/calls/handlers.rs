//! The machine code that stands in front of the engine's handlers of calls.

use crate::warm::engine;
use crate::zend::sys;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const OPCODES: [u32; 3] = [sys::ZEND_DO_FCALL, sys::ZEND_DO_UCALL, sys::ZEND_DO_FCALL_BY_NAME];
const COUNT: usize = 2 * OPCODES.len();

/// The engine's handlers for each opcode, without and with a result. 0 where it keeps its own.
static STOCK: [AtomicUsize; COUNT] = [const { AtomicUsize::new(0) }; COUNT];

/// The engine's hybrid VM jumps to a handler with the frame in r14, and leaves it the registers that a call may change.
///
/// A line holds two instructions or four literals, and the counts are those that served real pages best. Going on to the
/// strings and the callees that those name costs as much as it saves.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
unsafe extern "C" fn prefetch_then_call<const PLACE: usize>() {
    use std::mem::offset_of;
    use std::sync::atomic::AtomicU32;

    /// The low halves of the addresses of recent callees, by their hash.
    static RECENT: [AtomicU32; 64] = [const { AtomicU32::new(0) }; 64];

    std::arch::naked_asm!(
        "endbr64",
        "mov rax, qword ptr [r14 + {call}]",
        "mov rax, qword ptr [rax + {function}]",
        "imul ecx, eax, 0x61c88647",
        "shr ecx, 26",
        "lea rdx, [rip + {recent}]",
        "cmp dword ptr [rdx + 4 * rcx], eax",
        "jne 2f",
        "jmp qword ptr [rip + {stock} + {place}]",
        "2:",
        "mov dword ptr [rdx + 4 * rcx], eax",
        "cmp byte ptr [rax], {user}",
        "jne 3f",
        "mov rcx, qword ptr [rax + {instructions}]",
        "mov rdx, qword ptr [rax + {literals}]",
        ".irp line, 0, 1, 2, 3, 4, 5",
        "prefetcht0 [rcx + 64 * \\line]",
        ".endr",
        "prefetcht0 [rdx]",
        "prefetcht0 [rdx + 64]",
        "cmp dword ptr [rax + {count}], 28",
        "jb 3f",
        ".irp line, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22",
        "prefetcht0 [rcx + 64 * \\line]",
        ".endr",
        ".irp line, 2, 3, 4, 5",
        "prefetcht0 [rdx + 64 * \\line]",
        ".endr",
        "3:",
        "jmp qword ptr [rip + {stock} + {place}]",
        call = const offset_of!(sys::zend_execute_data, call),
        function = const offset_of!(sys::zend_execute_data, func),
        user = const sys::ZEND_USER_FUNCTION,
        count = const offset_of!(sys::zend_op_array, last),
        literals = const offset_of!(sys::zend_op_array, literals),
        instructions = const offset_of!(sys::zend_op_array, opcodes),
        recent = sym RECENT,
        stock = sym STOCK,
        place = const PLACE * size_of::<usize>(),
    )
}

fn own_handlers() -> Option<[unsafe extern "C" fn(); COUNT]> {
    #[cfg(target_arch = "x86_64")]
    {
        use prefetch_then_call as own;
        Some([own::<0>, own::<1>, own::<2>, own::<3>, own::<4>, own::<5>])
    }
    #[cfg(not(target_arch = "x86_64"))]
    None
}

/// For start-up. Whether any instruction can be given one.
pub fn start() -> bool {
    for (place, stock) in STOCK.iter().enumerate() {
        let result = [sys::IS_UNUSED, sys::IS_VAR][place % 2];
        stock.store(engine::stock_handler(OPCODES[place / 2], sys::IS_UNUSED, result).unwrap_or(0), Relaxed);
    }
    STOCK.iter().any(|stock| stock.load(Relaxed) != 0)
}

/// `None` unless it is a call with the engine's usual handler.
pub fn give(instruction: &mut sys::zend_op) -> Option<()> {
    let handler = engine::handler_of(instruction);
    *handler = own_handlers()?[STOCK.iter().position(|stock| stock.load(Relaxed) == *handler)?] as usize;
    Some(())
}
