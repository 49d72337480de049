//! Turning an entry into a PHP value. Nothing here runs PHP code but [`Sealed::open`], which needs no entry.

use super::copies::Copies;
use super::heap::Heap;
use super::relocate::Image;
use super::{encode, sizes, string, template};
use crate::zend::bailout::{self, Bailout};
use crate::zend::serialize::Foreign;
use crate::zend::{Local, Zval, serialize, sys};
use hearth_core::cache::{Form, Hit};
use hearth_core::compact::Scalar;

static COPIES: Local<Copies> = Local::new(Copies::new());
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

/// A serializer's output or a template, which no longer depends on a pin of the moment.
pub struct Sealed(Form, Zval);

/// The value of an entry, if it takes no copying.
#[inline(always)]
pub fn lend(hit: &mut Hit) -> Option<Zval> {
    match hit.form() {
        Form::Image => lend_image(hit),
        Form::String => string::lend(hit),
        form => scalar(form, hit.word()),
    }
}

/// The value of an entry that is a scalar, or lent already.
#[inline(always)]
pub fn lend_again(hit: &Hit) -> Option<Zval> {
    if let Some(int) = hit.int() {
        return Some(int.into());
    }
    let Some(body) = hit.loan() else { return scalar(hit.form(), hit.word()) };
    let kind =
        if hit.has_form(Form::Image) { sys::IS_ARRAY } else { hit.has_form(Form::String).then_some(sys::IS_STRING)? };
    // SAFETY: `lend` has handed out this very value in this request.
    Some(unsafe { Zval::from_pointer(kind, body) })
}

#[inline(always)]
fn lend_image(hit: &mut Hit) -> Option<Zval> {
    // SAFETY: an image starts with its immutable root, and the loan lasts as long as any value of the request.
    hit.lend().map(|root| unsafe { Zval::from_pointer(sys::IS_ARRAY, root) })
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

/// A plain array that this request has copied before, if it is still the same.
#[inline(always)]
pub fn copy_again(hit: &Hit) -> Option<Zval> {
    matches!(hit.form(), Form::Compact | Form::Image).then(|| earlier_copy(hit.key_hash(), hit.body()?))?
}

#[inline(always)]
fn earlier_copy(hash: u32, body: &[u8]) -> Option<Zval> {
    COPIES.with(|copies| copies.find(hash, body))?
}

/// The value of an entry that [`lend`] did not give, or was not asked for.
#[inline]
pub fn load(hit: &mut Hit, want: Want) -> Result<Loaded, Bailout> {
    let form = hit.form();
    if let Some(template) = (form == Form::TemplateImage && want != Want::Copy).then(|| lend_image(hit)).flatten() {
        return Ok(array(form, Some(template)));
    }
    if let Some((form, size)) = (want == Want::Best && hit.may_expand()).then(|| expansion(hit)).flatten()
        && hit.deserves_expanding(size)
    {
        return Ok(Loaded::Expand(form, size));
    }
    match hit.body() {
        Some(body) if matches!(form.compacted(), Form::Compact | Form::CompactTemplate) => {
            let hash = (want != Want::Copy).then(|| hit.key_hash());
            copy_array(form, body, hash).map(|copy| array(form, copy))
        }
        Some(body) => with_heap(|heap| from_body(heap, form, hit.word(), body)),
        None if form == Form::String => with_heap(|_| Loaded::Value(string::gather(hit).into())),
        None => copy_out(hit)(),
    }
}

/// The form and size in which the entry could be lent.
fn expansion(hit: &Hit) -> Option<(Form, usize)> {
    let image_size = || hit.body().or_else(|| hit.parts().next()).and_then(encode::split).map(|(size, _)| size);
    let expansion = match hit.form() {
        Form::Compact => (Form::Image, image_size()?),
        Form::CompactTemplate => (Form::TemplateImage, image_size()?),
        Form::String if hit.body().is_none() => (Form::String, hit.word() as usize),
        _ => return None,
    };
    // An empty array is the engine's own, and needs no copying either.
    Some(expansion).filter(|&(_, size)| size > sizes::array_size(true, 0))
}

/// `body` is that of a pinned entry. With the `hash` of its key, an earlier copy may do.
#[inline]
fn copy_array(form: Form, body: &[u8], hash: Option<u32>) -> Result<Option<Zval>, Bailout> {
    let repeat = hash.filter(|&hash| COPIES.with(|copies| copies.is_repeat(hash)) == Some(true));
    if let Some(copy) = repeat.and_then(|hash| earlier_copy(hash, body)) {
        return Ok(Some(copy));
    }
    let (copy, size) = if form.is_image() {
        // SAFETY: the entry is pinned.
        let image = unsafe { Image::new(body) };
        (try_with_heap(|heap| heap.copy(image.root())), body.len())
    } else {
        let Some((size, stream)) = encode::split(body) else { return Ok(None) };
        (try_with_heap(|heap| heap.decode(stream)), size)
    };
    let copy = copy.transpose()?.flatten();
    if let (Some(hash), Some(copy)) = (repeat, &copy) {
        COPIES.with(|copies| copies.keep(hash, body, copy, size));
    }
    Ok(copy)
}

/// Copies an entry out of the segment without calling the engine, and returns what finishes loading it.
pub fn copy_out(hit: &Hit) -> impl FnOnce() -> Result<Loaded, Bailout> + use<> {
    let mut body = Vec::new();
    let (form, word) = (hit.export(&mut body), hit.word());
    move || with_heap(|heap| from_body(heap, form, word, &body))
}

fn with_heap(build: impl FnOnce(&mut Heap) -> Loaded) -> Result<Loaded, Bailout> {
    try_with_heap(build).unwrap_or(Ok(Loaded::Damaged))
}

/// `None` if the heap is in use already.
fn try_with_heap<T>(build: impl FnOnce(&mut Heap) -> T) -> Option<Result<T, Bailout>> {
    HEAP.with(|heap| bailout::catch(|| build(heap)))
}

fn array(form: Form, array: Option<Zval>) -> Loaded {
    match (form.compacted(), array) {
        (Form::CompactTemplate, Some(template)) => Loaded::Sealed(Sealed(Form::CompactTemplate, template)),
        (_, array) => array.map_or(Loaded::Damaged, Loaded::Value),
    }
}

fn from_body(heap: &mut Heap, form: Form, word: u64, body: &[u8]) -> Loaded {
    match form {
        Form::String => string::copy(body).map_or(Loaded::Damaged, |string| Loaded::Value(string.into())),
        Form::Compact | Form::CompactTemplate => {
            array(form, encode::split(body).and_then(|(_, stream)| heap.decode(stream)))
        }
        Form::Serialized | Form::Boxed | Form::Foreign => Loaded::Sealed(Sealed(form, body.into())),
        _ => scalar(form, word).map_or(Loaded::Damaged, Loaded::Value),
    }
}

impl Sealed {
    /// Runs autoloaders and wake-up hooks. `None` if one threw, or the bytes cannot be read.
    pub fn open(self) -> Option<Zval> {
        self.1.spend(|sealed| match self.0 {
            Form::CompactTemplate => template::build(sealed.as_array()?),
            Form::Serialized => serialize::unserialize(sealed.as_str()?),
            Form::Boxed => serialize::unserialize(sealed.as_str()?)?
                .spend(|boxed| Some(boxed.as_array()?.values().next()?.dereferenced().share())),
            _ => {
                let named = sealed.as_str()?.bytes();
                let strip = |foreign: Foreign| Some((foreign, named.strip_prefix(foreign.name.to_bytes_with_nul())?));
                serialize::foreign().find_map(strip).and_then(|(foreign, bytes)| foreign.unserialize(bytes))
            }
        })
    }

    /// The serialized value as a string. It wakes nothing.
    pub fn text(self) -> Option<Zval> {
        self.1.spend(|sealed| match sealed.as_array() {
            Some(template) => template::serialized(template, None).map(Zval::from),
            None => Some(sealed.share()),
        })
    }
}

/// To be called while the cycle collector still knows of the request's arrays.
pub fn release_copies() {
    COPIES.with(|copies| copies.clear(Zval::release));
}

/// To be called before the request's heap goes. It takes any later copies with it.
pub fn end_request() {
    COPIES.with(|copies| copies.clear(drop));
    HEAP.with(Heap::end_request);
}
