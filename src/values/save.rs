//! Turning a PHP value into what the cache stores.

use super::encode::{Obstacle, Recent, encode};
use super::{string, survey::survey};
use crate::zend::serialize::{self, Foreign};
use crate::zend::{ArrayBuilder, Local, Thrown, View, ZArray, Zval};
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

pub enum Refusal {
    Resource,
    TooDeep,
    TooLarge,
    /// A serializer has thrown, or has failed and said why.
    Reported,
}

impl From<Thrown> for Refusal {
    fn from(_: Thrown) -> Self {
        Self::Reported
    }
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
        View::String(text) => Ok(store(Value::bytes(Form::String, &string::header(text), text.bytes_with_nul()))),
        View::Array(array) if !matches!(serializer, Serializer::Foreign(_)) => match save_plain(array, limit, &store) {
            Ok(stored) => Ok(stored),
            Err(Obstacle::NotPlain) => save_serialized(value, serializer, limit, &store),
            Err(Obstacle::TooDeep) => Err(Refusal::TooDeep),
            Err(Obstacle::TooLarge) => Err(Refusal::TooLarge),
        },
        View::Resource => Err(Refusal::Resource),
        _ => save_serialized(value, serializer, limit, &store),
    }
}

fn save_plain<T>(array: &ZArray, limit: usize, store: &dyn Fn(Value) -> T) -> Result<T, Obstacle> {
    let saved = ENCODER.with(|(recent, buffer)| {
        let stored = encode(array, limit, recent, buffer).map(|()| store(Value::bytes(Form::Compact, buffer, &[])));
        buffer.clear();
        buffer.shrink_to(KEPT_BUFFER);
        stored
    });
    saved.unwrap_or(Err(Obstacle::NotPlain))
}

fn save_serialized<T>(
    value: &Zval,
    serializer: Serializer,
    limit: usize,
    store: &dyn Fn(Value) -> T,
) -> Result<T, Refusal> {
    let findings = survey(value, limit)?;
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
            foreign.serialize(value, |bytes| store(Value::bytes(Form::Foreign, bytes, &[])))?.ok_or(Refusal::Reported)
        }
        _ => by_php(value, Form::Serialized),
    }
}
