//! Being the first to hear of a memory fault, in a process where anybody may install a handler at any time.
//!
//! A fault that is not claimed goes to the handler that was displaced, as if this one had never been there. Another
//! handler may pass its own faults on to the one that *it* displaced. So each displaced handler has an entry point of
//! its own here, and the chain has no circle.

use libc::{c_int, c_void, siginfo_t};
use std::sync::OnceLock;
use std::{mem, ptr};

type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

const ENTRIES: [Handler; 8] =
    [enter::<0>, enter::<1>, enter::<2>, enter::<3>, enter::<4>, enter::<5>, enter::<6>, enter::<7>];

pub struct Trap {
    signal: c_int,
    /// Runs in the handler, with the faulting address. True has the instruction tried again.
    claim: OnceLock<fn(usize) -> bool>,
    /// The handler that each entry point displaced.
    displaced: [OnceLock<libc::sigaction>; ENTRIES.len()],
}

/// A write to read-only memory, among others.
pub static FORBIDDEN_ACCESS: Trap = Trap::new(libc::SIGSEGV);
/// A read of a mapped file that has shrunk, among others.
pub static MISSING_PAGE: Trap = Trap::new(libc::SIGBUS);

impl Trap {
    const fn new(signal: c_int) -> Self {
        Self { signal, claim: OnceLock::new(), displaced: [const { OnceLock::new() }; ENTRIES.len()] }
    }

    /// Puts the trap in front of any other handler, and lets this thread receive its signal. `claim` is always the same.
    pub fn set(&self, claim: fn(usize) -> bool) {
        self.claim.get_or_init(|| claim);
        // SAFETY: plain calls on zeroed structures. An entry point is installed only once it knows what it displaces.
        unsafe {
            let (mut present, mut signals): (libc::sigaction, libc::sigset_t) = mem::zeroed();
            libc::sigaddset(&mut signals, self.signal);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &signals, ptr::null_mut());
            libc::sigaction(self.signal, ptr::null(), &mut present);
            if ENTRIES.iter().any(|&entry| entry as usize == present.sa_sigaction) {
                return;
            }
            let is_for_present = |(_, displaced): &(Handler, &OnceLock<libc::sigaction>)| {
                displaced.get_or_init(|| present).sa_sigaction == present.sa_sigaction
            };
            if let Some((entry, _)) = ENTRIES.into_iter().zip(&self.displaced).find(is_for_present) {
                // On the spare stack if there is one, since the displaced handler may be there for stack overflows.
                let flags = libc::SA_SIGINFO | libc::SA_ONSTACK | present.sa_flags & libc::SA_RESTART;
                let ours = libc::sigaction { sa_sigaction: entry as usize, sa_flags: flags, ..present };
                libc::sigaction(self.signal, &ours, ptr::null_mut());
            }
        }
    }
}

extern "C" fn enter<const NUMBER: usize>(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let trap = if signal == libc::SIGBUS { &MISSING_PAGE } else { &FORBIDDEN_ACCESS };
    // SAFETY: the kernel's arguments, though a handler that passes a signal on may have none to give. The displaced
    // handler is called as its flags say.
    unsafe {
        // A signal that a process sent has no address, and does not come again by itself.
        let address = info.as_ref().filter(|info| info.si_code > 0).map(|info| info.si_addr().addr());
        let errno = nix::errno::Errno::last_raw();
        let is_claimed = address.zip(trap.claim.get()).is_some_and(|(address, claim)| claim(address));
        nix::errno::Errno::set_raw(errno);
        let Some(displaced) = trap.displaced[NUMBER].get().filter(|_| !is_claimed) else { return };
        let is_default = matches!(displaced.sa_sigaction, libc::SIG_DFL | libc::SIG_IGN);
        if displaced.sa_sigaction == libc::SIG_IGN && address.is_none() {
            return;
        } else if is_default || displaced.sa_flags & libc::SA_RESETHAND != 0 {
            libc::signal(signal, libc::SIG_DFL);
        }
        match (is_default, displaced.sa_flags & libc::SA_SIGINFO != 0) {
            // A fault comes again, so that the core dump shows where.
            (true, _) => _ = address.is_none().then(|| libc::raise(signal)),
            (false, true) => mem::transmute::<usize, Handler>(displaced.sa_sigaction)(signal, info, context),
            (false, false) => mem::transmute::<usize, extern "C" fn(c_int)>(displaced.sa_sigaction)(signal),
        }
    }
}
