//! Turning a PHP value into what the cache stores.

use super::encode::{Encoder, Obstacle, Recent, encode};
use super::refusal::Refusal;
use super::{
    string,
    survey::{self, Findings},
    template,
};
use crate::zend::serialize::{self, Foreign};
use crate::zend::{ArrayBuilder, Local, View, Zval};
use hearth_core::cache::{Form, Value};
use hearth_core::compact::Scalar;

/// A buffer that grew past this is not kept for the next store.
const KEPT_BUFFER: usize = 1 << 20;

static ENCODER: Local<(Recent, Vec<u8>)> = Local::new((Recent::new(), Vec::new()));

/// The choice made by `apc.serializer`.
#[derive(Clone, Copy)]
pub enum Serializer {
    Php,
    /// As `Php`, with two quirks of APCu's copier: it refuses inner resources, and keeps a cycle through the top.
    Native,
    Foreign(Foreign),
}

/// Lends the stored form of `value` to `store`, which must not call the engine. Serialization hooks run before it.
#[inline(always)]
pub fn save<T>(value: &Zval, serializer: Serializer, limit: usize, store: impl Fn(Value) -> T) -> Result<T, Refusal> {
    match value.view() {
        View::Scalar(scalar) => Ok(store(match scalar {
            Scalar::Null => Value::scalar(Form::Null, 0),
            Scalar::Bool(truth) => Value::scalar(Form::Bool, truth.into()),
            Scalar::Int(int) => Value::scalar(Form::Int, int as u64),
            Scalar::Float(float) => Value::scalar(Form::Float, float.to_bits()),
        })),
        View::String(text) => {
            Ok(store(Value::bytes(Form::String, &string::header(text.bytes().len()), text.bytes_with_nul())))
        }
        View::Resource => Err(Refusal::Resource),
        _ => save_compound(value, serializer, limit, &store),
    }
}

fn save_compound<T>(
    value: &Zval,
    serializer: Serializer,
    limit: usize,
    store: &dyn Fn(Value) -> T,
) -> Result<T, Refusal> {
    if !matches!(serializer, Serializer::Foreign(_)) {
        let plain = |encoder: &mut Encoder| encoder.array(value.as_array().ok_or(Obstacle::NotPlain)?, 1);
        match save_encoded(Form::Compact, limit, plain, store) {
            Ok(stored) => return Ok(stored),
            Err(Obstacle::TooDeep) => return Err(Refusal::TooDeep),
            Err(Obstacle::TooLarge) => return Err(Refusal::TooLarge),
            Err(Obstacle::NotPlain) => {}
        }
        let template = |encoder: &mut Encoder| template::write(value, limit, encoder);
        if let Ok(stored) = save_encoded(Form::CompactTemplate, limit, template, store) {
            return Ok(stored);
        }
    }
    survey::surveyed(value, limit, |findings| save_serialized(value, serializer, findings, store))
}

fn save_encoded<T>(
    form: Form,
    limit: usize,
    write: impl FnOnce(&mut Encoder) -> Result<(), Obstacle>,
    store: &dyn Fn(Value) -> T,
) -> Result<T, Obstacle> {
    let saved = ENCODER.with(|(recent, buffer)| {
        let stored = encode(limit, recent, buffer, write).map(|()| store(Value::bytes(form, buffer, &[])));
        buffer.clear();
        buffer.shrink_to(KEPT_BUFFER);
        stored
    });
    saved.unwrap_or(Err(Obstacle::NotPlain))
}

fn save_serialized<T>(
    value: &Zval,
    serializer: Serializer,
    findings: Findings,
    store: &dyn Fn(Value) -> T,
) -> Result<T, Refusal> {
    let is_native = matches!(serializer, Serializer::Native) && !findings.has_object;
    let boxed = findings.way_back.and_then(|reference| {
        reference.spend(|reference| is_native.then(|| Zval::from(ArrayBuilder::list([reference.share()]))))
    });
    let by_php = |value: &Zval, form| {
        if is_native && findings.has_resource {
            return Err(Refusal::Resource);
        }
        Ok(serialize::serialize(value)?.spend(|text| store(Value::bytes(form, text.bytes(), &[]))))
    };
    match (serializer, boxed) {
        (_, Some(boxed)) => boxed.spend(|boxed| by_php(boxed, Form::Boxed)),
        (Serializer::Foreign(foreign), _) => {
            // With its name, for a process or a release that has chosen another.
            let named = |bytes: &[u8]| store(Value::bytes(Form::Foreign, foreign.name.to_bytes_with_nul(), bytes));
            foreign.serialize(value, named)?.ok_or(Refusal::Reported)
        }
        _ => by_php(value, Form::Serialized),
    }
}
