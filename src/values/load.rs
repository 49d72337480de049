//! Turning an entry into a PHP value.
//!
//! No PHP code runs while an entry is held. What could run some is handed back as a [`Loaded`], to be finished later: a
//! wake-up hook, a release that may start the collector, and a copy that may hit `memory_limit`, whose error can run
//! output handlers.

use super::copies::Copies;
use super::heap::{Heap, MOST_GROWTH};
use super::relocate::{Image, relocate};
use super::{encode, lending, sizes, string, template};
use crate::zend::bailout::{self, Bailout};
use crate::zend::serialize::Foreign;
use crate::zend::{Local, Zval, request, serialize, sys};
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
    /// A value, and an outdated copy that is to be released.
    Replacing(Form, Zval, Zval),
    Detached(Detached),
    /// Ask again after expanding the entry to this form and size.
    Expand(Form, usize),
    Damaged,
}

/// A serializer's output or a template, which no longer depends on a pin of the moment.
pub struct Sealed(Form, Zval);

/// An entry's bytes, copied out of the segment without calling the engine.
pub struct Detached(Form, u64, Vec<u8>);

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
    // SAFETY: `lend` has handed out this very value in this request, and nothing has written to it.
    lending::again(body).map(|body| unsafe { Zval::from_pointer(kind, body) })
}

#[inline(always)]
fn lend_image(hit: &mut Hit) -> Option<Zval> {
    // SAFETY: it is a copy of an image.
    let root = lending::lend(hit, |_, copy, address| unsafe { relocate(copy.as_mut_ptr(), address) });
    // SAFETY: an image starts with its immutable root, and the loan lasts as long as any value of the request.
    root.map(|root| unsafe { Zval::from_pointer(sys::IS_ARRAY, root) })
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
    if let Some((form, size)) =
        (want == Want::Best && hit.may_expand() && lending::is_possible()).then(|| expansion(hit)).flatten()
        && hit.deserves_expanding(size)
    {
        return Ok(Loaded::Expand(form, size));
    }
    match hit.body() {
        Some(body) if matches!(form.compacted(), Form::Compact | Form::CompactTemplate) => {
            let hash = (want != Want::Copy).then(|| hit.key_hash());
            copy_array(form, body, hash).unwrap_or_else(|| Ok(detach(hit)))
        }
        _ if form.has_body() && !request::has_room_for(hit.word() as usize) => Ok(detach(hit)),
        Some(body) => with_heap(|heap| from_body(heap, form, hit.word(), body)).unwrap_or_else(|| Ok(detach(hit))),
        None if form == Form::String => bailout::catch(|| Loaded::Value(string::gather(hit).into())),
        None => Ok(detach(hit)),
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

/// `body` is that of a pinned entry. With the `hash` of its key, an earlier copy may do. `None` if it is to be detached.
#[inline]
fn copy_array(form: Form, body: &[u8], hash: Option<u32>) -> Option<Result<Loaded, Bailout>> {
    let repeat = hash.filter(|&hash| COPIES.with(|copies| copies.is_repeat(hash)) == Some(true));
    if let Some(copy) = repeat.and_then(|hash| earlier_copy(hash, body)) {
        return Some(Ok(array(form, Some(copy))));
    }
    let (size, stream) = if form.is_image() { (body.len(), body) } else { encode::split(body)? };
    request::has_room_for(size.saturating_mul(MOST_GROWTH)).then_some(())?;
    let copy = if form.is_image() {
        // SAFETY: the entry is pinned.
        let image = unsafe { Image::new(body) };
        with_heap(|heap| heap.copy(image.root()))
    } else {
        with_heap(|heap| heap.decode(stream))
    };
    Some(copy?.map(|copy| {
        let keep = |(hash, copy)| COPIES.with(|copies| copies.keep(hash, body, copy, size))?;
        let kept = repeat.zip(copy.as_ref()).and_then(keep);
        match (copy, kept) {
            (Some(copy), Some(outdated)) => Loaded::Replacing(form, copy, outdated),
            (copy, _) => array(form, copy),
        }
    }))
}

pub fn detach(hit: &Hit) -> Loaded {
    let mut body = Vec::new();
    Loaded::Detached(Detached(hit.export(&mut body), hit.word(), body))
}

/// The system may still refuse memory. `None` if the heap is in use, by a copy that this has happened to.
fn with_heap<T>(build: impl FnOnce(&mut Heap) -> T) -> Option<Result<T, Bailout>> {
    HEAP.with(|heap| bailout::catch(|| build(heap)))
}

impl Loaded {
    /// For when the entry has been let go. It may run PHP code, and gives neither `Replacing` nor `Detached`.
    pub fn settle(self) -> Self {
        match self {
            Self::Replacing(form, copy, outdated) => outdated.spend(|_| array(form, Some(copy))),
            // With a heap of its own, so that an output handler can fetch meanwhile.
            Self::Detached(detached) => {
                bailout::holding((detached, Heap::new()), |(Detached(form, word, body), heap)| {
                    let loaded = from_body(heap, *form, *word, body);
                    heap.end_request();
                    loaded
                })
            }
            loaded => loaded,
        }
    }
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
    bailout::holding(COPIES.with(Copies::take_all), |copies| copies.iter_mut().flatten().for_each(Zval::release));
}

/// To be called before the request's heap goes. It takes any later copies with it.
pub fn end_request() {
    COPIES.with(Copies::take_all);
    lending::end_request();
    HEAP.with(Heap::end_request);
}
