//! Bodies as a snapshot holds them: without what depends on the engine's layout.

use super::{encode, sizes, string};
use crate::zend::string::{HEADER, size_for};
use hearth_core::cache::{Form, Value};
use hearth_core::snapshot;

/// `body` is that of an entry that is not an image.
pub fn strip(form: Form, body: &[u8]) -> &[u8] {
    match form {
        Form::String => &body[HEADER..body.len() - 1],
        Form::Compact | Form::CompactTemplate => &body[encode::PREFIX..],
        _ => body,
    }
}

/// Lends the value that was stripped to `store`. `None` if no value is stripped to these bytes.
pub fn dress<T>(form: Form, bytes: &[u8], store: impl FnOnce(Value) -> T) -> Option<T> {
    Some(match form {
        Form::String => store(Value::bytes(form, &string::header(bytes.len()), &[bytes, b"\0"].concat())),
        Form::Compact | Form::CompactTemplate => {
            store(Value::bytes(form, &encode::prefix(snapshot::measure(bytes, sizes::array_size, size_for)?), bytes))
        }
        Form::Image | Form::TemplateImage => return None,
        Form::Serialized | Form::Boxed | Form::Foreign => store(Value::bytes(form, bytes, &[])),
        _ => store(Value::scalar(form, u64::from_le_bytes(bytes.try_into().ok()?))),
    })
}
