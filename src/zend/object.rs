//! Objects that are nothing but their properties: reading them, and making them without a constructor.

use super::call::{Callable, check_exception};
use super::{Outcome, View, ZArray, ZStr, Zval, elements, error, serialize, sys};
use hearth_core::compact::Key;
use hearth_core::same_bytes;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::ptr::{self, NonNull};

/// A class, which lasts for the request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ClassRef(NonNull<sys::zend_class_entry>);

impl ClassRef {
    /// It runs the autoloaders.
    pub fn find(name: &ZStr) -> Outcome<Option<Self>> {
        // SAFETY: a request is running.
        let class = unsafe {
            if name.bytes() == b"stdClass" {
                return Ok(NonNull::new(sys::zend_standard_class_def).map(Self));
            }
            serialize::apart(|| sys::zend_lookup_class_ex(name.raw(), ptr::null_mut(), 0))
        };
        check_exception().map(|()| NonNull::new(class).map(Self))
    }

    /// For an object's class that the autoloaders lack: gives `unserialize_callback_func` its turn, if there is one.
    #[cold]
    pub fn find_by_callback(name: &ZStr) -> Outcome<Option<Self>> {
        let Some(callback) = serialize::missing_class_callback() else { return Ok(None) };
        Zval::from(callback).spend(|callback| {
            let call = |name: &Zval| serialize::apart(|| Callable::unchecked(callback).call(name));
            Zval::from(name.share()).spend(call)?.release();
            let class = Self::find(name);
            if !matches!(class, Ok(Some(_))) {
                let callback = OsStr::from_bytes(callback.as_str().map_or(&[], ZStr::bytes)).display();
                serialize::apart(|| {
                    error::warn(format_args!("Function {callback}() hasn't defined the class it was called for"))
                });
            }
            check_exception().and(class)
        })
    }

    #[inline]
    fn entry<'r>(self) -> &'r sys::zend_class_entry {
        // SAFETY: a linked class lasts for the request, and the fields read here do not change.
        unsafe { self.0.as_ref() }
    }

    pub fn name<'r>(self) -> &'r ZStr {
        // SAFETY: a class holds its name.
        unsafe { ZStr::from_raw(self.entry().name) }
    }

    #[inline]
    pub fn is_standard(self) -> bool {
        // SAFETY: a plain read.
        self.0.as_ptr() == unsafe { sys::zend_standard_class_def }
    }

    pub fn is_enum(self) -> bool {
        self.entry().ce_flags & sys::ZEND_ACC_ENUM != 0
    }

    /// Whether serializing and unserializing its objects would run no code, and touch nothing but their properties.
    pub fn is_plain(self) -> bool {
        let class = self.entry();
        #[cfg(property_hooks)]
        if class.num_hooked_props > 0 {
            return false;
        }
        let has_method = |name: &str| {
            // SAFETY: a lookup in a live table.
            !unsafe { sys::zend_hash_str_find(&class.function_table, name.as_ptr().cast(), name.len()) }.is_null()
        };
        self.is_standard()
            || (sys::is(class.type_, sys::ZEND_USER_CLASS)
                && class.ce_flags & (sys::ZEND_ACC_NOT_SERIALIZABLE | sys::ZEND_ACC_ENUM | sys::ZEND_ACC_INTERFACE) == 0
                // SAFETY: only an interface uses the union's other member.
                && unsafe { class.__bindgen_anon_2.create_object.is_none() }
                && class.serialize.is_none()
                && class.__serialize.is_null()
                && class.__unserialize.is_null()
                && !has_method("__sleep")
                && !has_method("__wakeup"))
    }

    /// Its declared properties, in the order of their slots. A slot that a child has redeclared has none.
    #[inline]
    fn declared<'r>(self) -> &'r [Option<&'r sys::zend_property_info>] {
        let class = self.entry();
        // SAFETY: a linked class has a pointer, or null, for each slot.
        unsafe { elements(class.properties_info_table.cast(), class.default_properties_count as usize) }
    }

    /// An object with its default values. It may evaluate constants, and so run PHP code.
    #[inline]
    pub fn instantiate(self) -> Outcome {
        let mut object = Zval::UNDEF;
        // SAFETY: it leaves an object, or null with an exception.
        unsafe { sys::object_init_ex(object.raw_mut(), self.0.as_ptr()) };
        check_exception().map(|()| object)
    }

    /// `None` if this is not an enum with that case.
    pub fn case(self, name: &ZStr) -> Option<Zval> {
        // SAFETY: the table's values are constants. The engine keeps a case's object, and this shares it.
        unsafe {
            let constant = sys::zend_hash_find(&self.entry().constants_table, name.raw()).as_ref()?;
            let flags = (*constant.value.ptr.cast::<sys::zend_class_constant>()).value.u2.constant_flags;
            (self.is_enum() && flags & sys::ZEND_CLASS_CONST_IS_CASE != 0).then_some(())?;
            // As for `unserialize()`, no other constant is evaluated, and a deprecated case raises nothing.
            let flags = sys::ZEND_FETCH_CLASS_SILENT;
            let case = sys::zend_get_class_constant_ex(self.entry().name, name.raw(), self.0.as_ptr(), flags);
            case.cast::<Zval>().as_ref().map(Zval::share)
        }
    }
}

/// An object that lives for `'o`, in which no PHP code runs.
#[derive(Clone, Copy)]
pub struct ObjectRef<'o>(NonNull<sys::zend_object>, std::marker::PhantomData<&'o Zval>);

impl<'o> ObjectRef<'o> {
    #[inline]
    pub fn of(value: &'o Zval) -> Option<Self> {
        if let View::Object(object) = value.plain_view() { Some(Self(object, std::marker::PhantomData)) } else { None }
    }

    pub(super) fn raw(self) -> *mut sys::zend_object {
        self.0.as_ptr()
    }

    pub fn address(self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    pub fn class(self) -> ClassRef {
        // SAFETY: a live object has a class.
        ClassRef(unsafe { NonNull::new_unchecked(self.0.as_ref().ce) })
    }

    #[inline]
    fn slot(self, property: &sys::zend_property_info) -> *mut sys::zval {
        self.0.as_ptr().wrapping_byte_add(property.offset as usize).cast()
    }

    fn table(self) -> Option<&'o ZArray> {
        // SAFETY: null, or a table that the object holds.
        unsafe { self.0.as_ref().properties.cast::<ZArray>().as_ref() }
    }

    /// Whether its properties are yet to be initialised, or lie in the object that it is a proxy for.
    #[cfg(lazy_objects)]
    pub fn is_lazy(self) -> bool {
        // SAFETY: a flag of a live object.
        unsafe { self.0.as_ref().extra_flags & (sys::IS_OBJ_LAZY_UNINITIALIZED | sys::IS_OBJ_LAZY_PROXY) != 0 }
    }

    /// Whether it has a property that its class does not declare.
    pub fn has_dynamic_properties(self) -> bool {
        self.table().is_some_and(|table| table.values().any(|value| value.kind() != sys::IS_INDIRECT))
    }

    /// The initialised properties of a `stdClass`, or the declared ones of another object, by their mangled names.
    pub fn properties(self) -> impl Iterator<Item = (Key<&'o ZStr>, &'o Zval)> {
        // SAFETY: each declared property has a name, and a slot in the object.
        let declared = self.class().declared().iter().flatten().map(move |property| unsafe {
            (Key::String(ZStr::from_raw(property.name)), Zval::from_raw(self.slot(property)))
        });
        let dynamic = self.table().filter(|_| self.class().is_standard()).into_iter().flat_map(ZArray::iter);
        declared.filter(|(_, value)| value.kind() != sys::IS_UNDEF).chain(dynamic)
    }

    /// Gives a new `stdClass` its properties: an array with string keys that nothing else holds.
    pub fn adopt(self, properties: Zval) -> Option<()> {
        let is_new = self.class().is_standard() && self.table().is_none() && properties.is_counted();
        match properties.as_array().filter(|table| is_new && !table.is_packed()).map(ZArray::raw) {
            // SAFETY: the object takes over the array's reference.
            Some(table) => unsafe { (*self.0.as_ptr()).properties = table },
            None => return properties.spend(|_| None),
        }
        Some(())
    }

    /// Sets the first declared property of this name from slot `next` on, and moves `next` past it.
    ///
    /// `None` if there is none, or if the value is not of its type. No exception is left.
    #[inline]
    pub fn initialise(self, next: &mut usize, name: &ZStr, mut value: Zval) -> Option<()> {
        // SAFETY: as in `properties`. The slot holds a default of a new object, so releasing that runs no destructor.
        unsafe {
            let property = loop {
                let Some(property) = self.class().declared().get(*next) else { return value.spend(|_| None) };
                *next += 1;
                if let Some(property) =
                    property.filter(|property| same_bytes(ZStr::from_raw(property.name).bytes(), name.bytes()))
                {
                    break property;
                }
            };
            let mask = property.type_.type_mask & sys::_ZEND_TYPE_MASK;
            if mask != 0
                && mask & 1 << value.kind() == 0
                && !sys::zend_verify_property_type(ptr::from_ref(property).cast_mut(), value.raw_mut(), true)
            {
                sys::zend_clear_exception();
                return value.spend(|_| None);
            }
            let default = self.slot(property).cast::<Zval>().read();
            value.move_to(self.slot(property));
            default.release();
        }
        Some(())
    }

    /// For an object that is thrown away before anything has seen it.
    pub fn skip_destructor(self) {
        // SAFETY: a flag of a live object.
        unsafe { (*self.0.as_ptr()).gc.u.type_info |= sys::IS_OBJ_DESTRUCTOR_CALLED };
    }
}
