//! Classes whose objects carry Rust data.

use super::signature::{self, Function};
use super::{LocalCell, View, Zval, sys};
use std::{ffi::CStr, mem::offset_of, ptr};

/// What an object carries. It has no destructor, and uses cells: PHP code can re-enter any method.
pub trait Payload: Default + 'static {
    fn class() -> &'static Class;
    /// Releases the values that it holds.
    fn release(&self);
}

#[repr(C)]
struct Object<P> {
    payload: P,
    /// Last, since a subclass's properties follow it.
    standard: sys::zend_object,
}

pub struct Class {
    entry: LocalCell<*mut sys::zend_class_entry>,
    handlers: LocalCell<*const sys::zend_object_handlers>,
    /// The address of the function that makes its objects.
    maker: LocalCell<usize>,
}

impl Class {
    pub const fn new() -> Self {
        Self { entry: LocalCell::new(ptr::null_mut()), handlers: LocalCell::new(ptr::null()), maker: LocalCell::new(0) }
    }
}

fn object_of<P>(standard: *mut sys::zend_object) -> *mut Object<P> {
    standard.wrapping_byte_sub(offset_of!(Object<P>, standard)).cast()
}

unsafe extern "C" fn create<P: Payload>(class: *mut sys::zend_class_entry) -> *mut sys::zend_object {
    // SAFETY: the allocation has room for the payload, the object and every property of `class`.
    unsafe {
        let properties = (*class).default_properties_count as usize * size_of::<sys::zval>();
        let object = sys::_ecalloc(1, size_of::<Object<P>>() + properties).cast::<Object<P>>();
        (&raw mut (*object).payload).write(P::default());
        let standard = &raw mut (*object).standard;
        sys::zend_object_std_init(standard, class);
        sys::object_properties_init(standard, class);
        (*standard).handlers = P::class().handlers.get();
        standard
    }
}

unsafe extern "C" fn free<P: Payload>(standard: *mut sys::zend_object) {
    // SAFETY: the engine calls this once, on an object that `create` made.
    unsafe {
        (*object_of::<P>(standard)).payload.release();
        sys::zend_object_std_dtor(standard);
    }
}

fn register(name: &CStr, methods: &[Function], parent: *mut sys::zend_class_entry) -> *mut sys::zend_class_entry {
    // SAFETY: called from a module's start-up. The engine copies the entry, and the method table is leaked.
    unsafe {
        let mut entry: sys::zend_class_entry = std::mem::zeroed();
        entry.name = sys::zend_string_init_interned.expect("set at start-up")(name.as_ptr(), name.count_bytes(), true);
        entry.info.internal.builtin_functions = signature::table(methods);
        sys::zend_register_internal_class_ex(&mut entry, parent)
    }
}

/// Registers an `Iterator` that can be extended but neither cloned nor serialized. For a module's start-up.
pub fn register_iterator<P: Payload>(name: &CStr, methods: &[Function]) {
    let entry = register(name, methods, ptr::null_mut());
    // SAFETY: the class was just registered, and nothing uses it yet.
    let handlers = unsafe {
        P::class().maker.set(*(*entry).__bindgen_anon_2.create_object.insert(create::<P>) as usize);
        (*entry).ce_flags |= sys::ZEND_ACC_NOT_SERIALIZABLE;
        sys::zend_class_implements(entry, 1, sys::zend_ce_iterator);
        sys::std_object_handlers
    };
    let offset = offset_of!(Object<P>, standard) as _;
    let handlers = sys::zend_object_handlers { offset, free_obj: Some(free::<P>), clone_obj: None, ..handlers };
    P::class().handlers.set(Box::leak(Box::new(handlers)));
    P::class().entry.set(entry);
}

/// Registers a subclass of `P`'s class. For a module's start-up.
pub fn register_subclass<P: Payload>(name: &CStr, methods: &[Function]) {
    register(name, methods, P::class().entry.get());
}

/// Whether `disable_classes` has left `P`'s own class alone. Its subclasses would go on working without it.
pub fn is_enabled<P: Payload>() -> bool {
    // SAFETY: the class has been registered. Disabling it replaces the function that makes its objects.
    let maker = unsafe { (*P::class().entry.get()).__bindgen_anon_2.create_object };
    maker.map(|maker| maker as usize) == Some(P::class().maker.get())
}

/// The payload of a value, if it is an object of `P`'s class or of a subclass.
pub fn payload<P: Payload>(value: &Zval) -> Option<&P> {
    let View::Object(object) = value.view() else { return None };
    // SAFETY: the value keeps the object alive, and only `create::<P>` gives an object these handlers.
    unsafe {
        (object.as_ref().handlers == P::class().handlers.get()).then(|| &(*object_of::<P>(object.as_ptr())).payload)
    }
}
