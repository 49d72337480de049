//! Turning an entry into a PHP value. Nothing here runs PHP code but [`Sealed::open`], which needs no entry.

use super::heap::Heap;
use super::{Serializer, encode, image, string};
use crate::zend::bailout::{self, Bailout};
use crate::zend::{Local, OwnedStr, Zval, serialize, sys};
use hearth_core::cache::{Form, Hit};
use hearth_core::compact::Scalar;

static HEAP: Local<Heap> = Local::new(Heap::new());

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Want {
    /// A loan, even if the entry must be expanded first.
    Best,
    /// A loan if the entry is ready for one.
    Ready,
    Copy,
}

pub enum Loaded {
    Value(Zval),
    Sealed(Sealed),
    /// Ask again after expanding the entry to this form and size.
    Expand(Form, usize),
    Damaged,
}

/// A serializer's output, in the request's heap.
pub struct Sealed(Form, OwnedStr);

/// The value of an entry, if it takes no copying.
#[inline(always)]
pub fn lend(hit: &mut Hit) -> Option<Zval> {
    match hit.form() {
        // SAFETY: an image starts with its immutable root, and the loan lasts as long as any value of the request.
        Form::Image => hit.lend().map(|root| unsafe { Zval::from_pointer(sys::IS_ARRAY, root) }),
        Form::String => string::lend(hit),
        form => scalar(form, hit.word()),
    }
}

#[inline(always)]
fn scalar(form: Form, word: u64) -> Option<Zval> {
    Some(Zval::from(match form {
        Form::Int => Scalar::Int(word as i64),
        Form::Null => Scalar::Null,
        Form::Bool => Scalar::Bool(word != 0),
        Form::Float => Scalar::Float(f64::from_bits(word)),
        _ => return None,
    }))
}

/// The value of an entry that [`lend`] did not give, or was not asked for.
pub fn load(hit: &mut Hit, want: Want) -> Result<Loaded, Bailout> {
    let (form, len) = (hit.form(), hit.word() as usize);
    let expansion = match form {
        Form::Compact => hit.parts().next().and_then(encode::split).map(|(size, _)| (Form::Image, size)),
        Form::String if hit.body().is_none() => Some((Form::String, len)),
        _ => None,
    };
    // An empty array is the engine's own, and needs no copying either.
    if let Some((form, size)) = expansion.filter(|&(_, size)| want == Want::Best && size > image::array_size(true, 0))
        && hit.deserves_expanding(size)
    {
        return Ok(Loaded::Expand(form, size));
    }
    let gathered = (form == Form::Compact && hit.body().is_none()).then(|| hit.parts().collect::<Vec<_>>().concat());
    with_heap(|heap| match (form, hit.body().or(gathered.as_deref())) {
        (Form::String, _) => Loaded::Value(string::copy(hit).into()),
        // SAFETY: the hit pins the image.
        (Form::Image, Some(body)) => heap.copy(unsafe { image::root(body) }).map_or(Loaded::Damaged, Loaded::Value),
        (_, Some(body)) => from_body(heap, form, hit.word(), body),
        (_, None) => Loaded::Sealed(Sealed(form, OwnedStr::gather(hit.parts(), 0, len))),
    })
}

/// Copies an entry out of the segment without calling the engine, and returns what finishes loading it.
pub fn copy_out(hit: &Hit) -> impl FnOnce() -> Result<Loaded, Bailout> + use<> {
    let (mut form, word, mut body) = (hit.form(), hit.word(), Vec::new());
    match hit.body() {
        Some(whole) if form == Form::Image => {
            image::compact_image(whole, &mut body);
            form = Form::Compact;
        }
        _ => hit.parts().for_each(|part| body.extend_from_slice(part)),
    }
    move || with_heap(|heap| from_body(heap, form, word, &body))
}

fn with_heap(build: impl FnOnce(&mut Heap) -> Loaded) -> Result<Loaded, Bailout> {
    HEAP.with(|heap| bailout::catch(|| build(heap))).unwrap_or(Ok(Loaded::Damaged))
}

fn from_body(heap: &mut Heap, form: Form, word: u64, body: &[u8]) -> Loaded {
    let value = match form {
        Form::String => string::copy_body(body).map(Zval::from),
        Form::Compact => encode::split(body).and_then(|(_, stream)| heap.decode(stream)),
        Form::Serialized | Form::Boxed | Form::Foreign => return Loaded::Sealed(Sealed(form, OwnedStr::new(body))),
        _ => scalar(form, word),
    };
    value.map_or(Loaded::Damaged, Loaded::Value)
}

impl Sealed {
    /// Runs autoloaders and wake-up hooks. `None` if one threw, or the bytes cannot be read.
    pub fn open(self, serializer: Serializer) -> Option<Zval> {
        self.1.spend(|bytes| match (self.0, serializer) {
            (Form::Serialized, _) => serialize::unserialize(bytes),
            (Form::Boxed, _) => serialize::unserialize(bytes)?
                .spend(|boxed| Some(boxed.as_array()?.values().next()?.dereferenced().share())),
            (_, Serializer::Foreign(foreign)) => foreign.unserialize(bytes),
            _ => None,
        })
    }
}

/// To be called before the request's heap goes.
pub fn end_request() {
    HEAP.with(Heap::end_request);
}
