//! The forms of a value, and a value on its way into the cache.

/// What an entry's value is. Its number is part of both file formats.
///
/// Bodies are opaque here. Only integers and images get treatment of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Form {
    Null,
    Bool,
    Int,
    Float,
    /// A string that can be lent as it is.
    String,
    /// An array as a dense byte stream.
    Compact,
    /// An array that can be lent as it is. It is several times larger than its compact form.
    Image,
    /// The output of PHP's serializer.
    Serialized,
    /// The same, of a one-element list that holds the value.
    Boxed,
    /// The output of a third-party serializer.
    Foreign,
    /// A plain array from which objects are built, in the same two forms.
    CompactTemplate,
    TemplateImage,
}

impl Form {
    /// Its part of an entry's `kind`.
    pub(crate) const BITS: u8 = 0x0f;

    #[inline]
    pub(crate) fn from_bits(bits: u8) -> Self {
        match bits & Self::BITS {
            0 => Self::Null,
            1 => Self::Bool,
            2 => Self::Int,
            3 => Self::Float,
            4 => Self::String,
            5 => Self::Compact,
            6 => Self::Image,
            7 => Self::Serialized,
            8 => Self::Boxed,
            9 => Self::Foreign,
            10 => Self::CompactTemplate,
            _ => Self::TemplateImage,
        }
    }

    #[inline]
    pub fn is_image(self) -> bool {
        matches!(self, Self::Image | Self::TemplateImage)
    }

    /// What an image turns back into. Any other form stays.
    pub fn compacted(self) -> Self {
        match self {
            Self::Image => Self::Compact,
            Self::TemplateImage => Self::CompactTemplate,
            other => other,
        }
    }

    #[inline]
    pub fn has_body(self) -> bool {
        self as u8 >= Self::String as u8
    }
}

/// A value to store.
#[derive(Clone, Copy)]
pub struct Value<'v> {
    pub(crate) form: Form,
    /// The scalar, or the length of the body.
    pub(crate) word: u64,
    pub(crate) parts: [&'v [u8]; 2],
    /// Whether it is never to be evicted, whatever its key.
    pub(crate) kept: bool,
}

impl<'v> Value<'v> {
    #[inline]
    pub fn scalar(form: Form, bits: u64) -> Self {
        assert!(!form.has_body());
        Self { form, word: bits, parts: [&[], &[]], kept: false }
    }

    /// A body made of two parts, one after the other. Images are made by `Worker::expand` alone.
    #[inline]
    pub fn bytes(form: Form, head: &'v [u8], rest: &'v [u8]) -> Self {
        assert!(form.has_body() && !form.is_image());
        Self { form, word: (head.len() + rest.len()) as u64, parts: [head, rest], kept: false }
    }

    pub(crate) fn body_len(&self) -> usize {
        self.parts[0].len() + self.parts[1].len()
    }
}
