//! The request's autoloaders, in the order in which SPL asks them.

use crate::handler;
use crate::warm::engine::{Code, Shared};
use crate::zend::call::{Handler, call_function};
use crate::zend::{Call, LocalCell, Outcome, Zval, module, sys};
use std::hash::BuildHasher;
use std::ptr;

static HAS_CHANGED: LocalCell<bool> = LocalCell::new(false);

/// SPL keeps it alive until it is unregistered.
#[derive(Clone, Copy)]
pub struct Loader {
    pub code: Code,
    /// `$this`, or null.
    pub object: *mut sys::zend_object,
}

/// It ends before the first autoloader that is not shared code.
pub struct Chain {
    pub loaders: Vec<Loader>,
    /// The same for the same code on objects of the same classes.
    pub digest: u64,
}

/// Whether the engine's hook is PHP's own, and not that of an extension that has wrapped it.
pub fn is_spl_in_charge() -> bool {
    let file_of = |function: *const ()| {
        let mut found = std::mem::MaybeUninit::<libc::Dl_info>::uninit();
        // SAFETY: the call fills in the answer when it succeeds.
        unsafe { (libc::dladdr(function.cast(), found.as_mut_ptr()) != 0).then(|| found.assume_init().dli_fbase) }
    };
    // SAFETY: a plain read.
    let hook = unsafe { sys::zend_autoload };
    hook.is_some_and(|hook| file_of(hook as *const ()) == file_of(sys::zend_lookup_class_ex as *const ()))
}

/// For start-up: hears of every change to the chain. `false` if it cannot.
pub fn watch() -> bool {
    static ORIGINALS: [LocalCell<Option<Handler>>; 2] = [const { LocalCell::new(None) }; 2];

    fn change(call: &Call, function: usize) -> Outcome {
        // Before as well: unregistering can run a destructor.
        HAS_CHANGED.set(true);
        let result = ORIGINALS[function].get().map_or(Zval::FALSE, |original| call.forward(original));
        HAS_CHANGED.set(true);
        Ok(result)
    }
    ORIGINALS[0].set(module::replace_handler("spl_autoload_register", handler!(|call| change(call, 0))));
    ORIGINALS[1].set(module::replace_handler("spl_autoload_unregister", handler!(|call| change(call, 1))));
    ORIGINALS[0].get().is_some()
}

#[inline]
pub fn take_change() -> bool {
    HAS_CHANGED.replace(false)
}

impl Chain {
    /// It runs no PHP code, but may bail out, so the chain is built where it is kept.
    #[cold]
    pub fn read(shared: Shared, into: &mut Option<Self>) {
        let chain = into.insert(Self { loaders: Vec::new(), digest: 0 });
        // SAFETY: dropping the list must not start a collection, which could run destructors.
        let was_protected = unsafe { sys::gc_protect(true) };
        if let Ok(Some(list)) = call_function("spl_autoload_functions", &[]) {
            list.spend(|list| {
                let callables = list.as_array().into_iter().flat_map(|list| list.values());
                callables.map_while(|callable| loader(callable, shared)).for_each(|loader| chain.loaders.push(loader));
            });
        }
        // SAFETY: as above, and SPL keeps each loader alive.
        unsafe {
            sys::gc_protect(was_protected);
            let identity = |loader: &Loader| {
                (
                    (*loader.code).opcodes.addr(),
                    (*loader.code).scope.addr(),
                    loader.object.as_ref().map(|object| object.ce.addr()),
                )
            };
            chain.digest = chain
                .loaders
                .iter()
                .fold(0, |digest, loader| rustc_hash::FxBuildHasher.hash_one((digest, identity(loader))));
        }
    }
}

fn loader(callable: &Zval, shared: Shared) -> Option<Loader> {
    // SAFETY: each pointer comes from a live value or table, and is read as what that says it is.
    unsafe {
        let function_in = |table, name: &Zval| {
            Some(sys::zend_hash_find_ptr_lc(table, name.as_str()?.raw()).cast::<sys::zend_op_array>())
        };
        let object_of = |value: &Zval| (value.kind() == sys::IS_OBJECT).then(|| (*value.raw()).value.obj);
        let (code, object) = match (callable.as_array(), object_of(callable)) {
            (Some(pair), _) => {
                let mut parts = pair.values();
                let (owner, method) = parts.next().zip(parts.next())?;
                let class = match object_of(owner) {
                    Some(object) => (*object).ce,
                    None => sys::zend_hash_find_ptr_lc(sys::eg!(class_table), owner.as_str()?.raw()).cast(),
                };
                // The list gives only the name of a method, which may stand for the parent's or for a magic one.
                let is_plain = |class: &sys::zend_class_entry| {
                    class.__bindgen_anon_1.parent.is_null() && class.__call.is_null() && class.__callstatic.is_null()
                };
                let class =
                    class.as_ref().filter(|&class| shared.contains(ptr::from_ref(class).addr()) && is_plain(class))?;
                (function_in(&class.function_table, method)?, object_of(owner).unwrap_or(ptr::null_mut()))
            }
            (_, Some(closure)) if (*closure).ce == sys::zend_ce_closure => {
                (sys::zend_get_closure_method_def(closure) as Code, ptr::null_mut())
            }
            _ => (function_in(sys::eg!(function_table), callable)?, ptr::null_mut()),
        };
        let is_shared = !code.is_null()
            && sys::is((*code).type_, sys::ZEND_USER_FUNCTION)
            && shared.contains((*code).opcodes.addr());
        is_shared.then_some(Loader { code, object })
    }
}
