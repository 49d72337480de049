//! Function tables, declared as PHP signatures so that reflection shows exactly what is written.

use super::call::Handler;
use super::sys;
use std::ffi::{CString, c_char};
use std::ptr;

/// A signature such as `name(int $a, &$b = null): array|false`, and its handler.
pub type Function = (&'static str, Handler);

fn leak(text: &str) -> *const c_char {
    CString::new(text).expect("a signature has no NUL").into_raw()
}

fn type_of(text: &str, flags: u32) -> sys::zend_type {
    #[cfg(jit_blacklist)]
    if text == "Closure" {
        return sys::zend_type {
            ptr: leak(text).cast_mut().cast(),
            type_mask: sys::_ZEND_TYPE_LITERAL_NAME_BIT | flags,
        };
    }
    let nullable = text.strip_prefix('?');
    let mask = |name| match name {
        "" => 0,
        "array" => sys::MAY_BE_ARRAY,
        "bool" => sys::MAY_BE_BOOL,
        "callable" => sys::MAY_BE_CALLABLE,
        "false" => sys::MAY_BE_FALSE,
        "int" => sys::MAY_BE_LONG,
        "mixed" => sys::MAY_BE_ANY,
        "string" => sys::MAY_BE_STRING,
        "void" => sys::MAY_BE_VOID,
        other => panic!("no such type: {other}"),
    };
    let types: u32 = nullable.unwrap_or(text).split('|').map(mask).sum();
    sys::zend_type { ptr: ptr::null_mut(), type_mask: types | nullable.map_or(0, |_| sys::MAY_BE_NULL) | flags }
}

pub fn name_of(signature: &str) -> &str {
    signature.split('(').next().unwrap_or(signature)
}

fn entry(&(signature, handler): &Function) -> sys::zend_function_entry {
    let (parameters, result) =
        signature.split_once('(').and_then(|(_, rest)| rest.split_once(')')).expect("parentheses");
    let parameters: Vec<_> = parameters.split(", ").filter(|parameter| !parameter.is_empty()).collect();
    // In the first element the name is the number of required arguments, and the type is the result's.
    let mut info = vec![sys::zend_internal_arg_info {
        name: ptr::without_provenance(parameters.iter().filter(|parameter| !parameter.contains('=')).count()),
        type_: type_of(result.trim_start_matches(": "), 0),
        default_value: ptr::null(),
    }];
    info.extend(parameters.iter().map(|parameter| {
        let (declaration, default) = parameter.split_once(" = ").unwrap_or((parameter, "UNKNOWN"));
        let (kind, name) = declaration.split_once('$').expect("a parameter's name");
        let by_reference = u32::from(kind.ends_with('&')) << sys::_ZEND_SEND_MODE_SHIFT;
        sys::zend_internal_arg_info {
            name: leak(name),
            type_: type_of(kind.trim_end_matches([' ', '&']), by_reference),
            default_value: if default == "UNKNOWN" { ptr::null() } else { leak(default) },
        }
    }));
    let mut entry = end();
    (entry.fname, entry.handler, entry.flags) = (leak(name_of(signature)), Some(handler), sys::ZEND_ACC_PUBLIC as _);
    (entry.arg_info, entry.num_args) = (info.leak().as_ptr(), parameters.len() as u32);
    entry
}

fn end() -> sys::zend_function_entry {
    // SAFETY: zeros are the engine's mark for the end of a table.
    unsafe { std::mem::zeroed() }
}

/// A table that lives as long as the process.
pub fn table(functions: &[Function]) -> *const sys::zend_function_entry {
    functions.iter().map(entry).chain([end()]).collect::<Vec<_>>().leak().as_ptr()
}
