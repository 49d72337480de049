//! The built-in functions that a trace may call: those whose result depends on their arguments alone, given
//! arguments for which they neither warn nor throw.

use super::value::Value;
use crate::warm::engine::Shared;
use crate::zend::bailout::{self, Bailout};
use crate::zend::call::call_function;
use crate::zend::{OwnedStr, Zval};

/// Each with the types that it may be given: `s` is a string, `n` an integer that is not negative, and `i` any integer.
const PURE: &[(&str, &[&str])] = &[
    ("strtolower", &["s"]),
    ("strlen", &["s"]),
    ("strpos", &["ss"]),
    ("stripos", &["ss"]),
    ("strrpos", &["ss"]),
    ("strncmp", &["ssn"]),
    ("str_starts_with", &["ss"]),
    ("str_ends_with", &["ss"]),
    ("str_contains", &["ss"]),
    ("substr", &["si", "sii"]),
    ("strtr", &["sss"]),
    ("str_replace", &["sss"]),
    ("trim", &["s", "ss"]),
    ("ltrim", &["s", "ss"]),
    ("rtrim", &["s", "ss"]),
];

/// `None` if that is no such call.
pub fn call(name: &[u8], arguments: &[Value]) -> Result<Option<Value>, Bailout> {
    let suits = |(letter, argument): (u8, &Value)| match (letter, argument) {
        // Two dots are a range to `trim()`, and it warns of a bad one.
        (b's', Value::Text(text)) => !name.ends_with(b"trim") || memchr::memmem::find(text, b"..").is_none(),
        (b'n', &Value::Int(int)) => int >= 0,
        (letter, argument) => letter == b'i' && argument.as_int().is_some(),
    };
    let is_allowed = |types: &&str| types.len() == arguments.len() && types.bytes().zip(arguments).all(suits);
    let Some(&(name, _)) = PURE.iter().find(|(pure, types)| pure.as_bytes() == name && types.iter().any(is_allowed))
    else {
        return Ok(None);
    };
    bailout::catch(|| {
        let values: [Zval; 3] = std::array::from_fn(|index| match arguments.get(index) {
            Some(Value::Text(text)) => OwnedStr::new(text).into(),
            Some(&Value::Int(int)) => int.into(),
            _ => Zval::NULL,
        });
        let result = call_function(name, &values[..arguments.len()]);
        values.into_iter().for_each(|value| value.spend(|_| {}));
        result.ok().flatten()?.spend(|result| Value::of(result, Shared::default(), None))
    })
}
