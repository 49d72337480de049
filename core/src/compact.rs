//! The compact form of a value: a tagged byte stream, in which a repeated string may be a reference to the first.
//!
//! | Tag | Value | Followed by |
//! | --- | --- | --- |
//! | 0, 1, 2 | null, false, true | |
//! | 3 | integer | zigzag varint |
//! | 4 | float | 8 bytes, little-endian |
//! | 5 | string | varint length, bytes |
//! | 6 | an earlier string | varint index among those spelled out |
//! | 7 | list | varint count, values |
//! | 8 | map | varint count, pairs of an integer or string and a value |
//! | 0x40 + n | string of n < 64 bytes | bytes |
//! | 0x80 + n | integer n < 128 | |
//!
//! The reader trusts nothing: any bytes give a value or `None`, in time and memory bounded by their length.

/// The most arrays and objects that may lie inside each other, as in `unserialize()`.
pub const MAX_DEPTH: usize = 4096;

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const FLOAT: u8 = 4;
const STRING: u8 = 5;
const EARLIER_STRING: u8 = 6;
const LIST: u8 = 7;
const MAP: u8 = 8;
const SHORT_STRING: u8 = 0x40;
const SMALL_INT: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key<S> {
    Int(i64),
    String(S),
}

/// Appends tokens. An array's header is followed by its keys and values.
pub struct Writer<'o> {
    pub out: &'o mut Vec<u8>,
    strings: u32,
}

impl<'o> Writer<'o> {
    pub fn new(out: &'o mut Vec<u8>) -> Self {
        Self { out, strings: 0 }
    }

    /// One check for room, and one update of the length.
    #[inline(always)]
    fn put(&mut self, tag: u8, bytes: &[u8]) {
        let len = self.out.len();
        self.out.reserve(1 + bytes.len());
        // SAFETY: that much was reserved, and all of it is written.
        unsafe {
            let end = self.out.as_mut_ptr().add(len);
            end.write(tag);
            crate::copy_bytes(bytes, end.add(1));
            self.out.set_len(len + 1 + bytes.len());
        }
    }

    #[inline(always)]
    fn tagged(&mut self, tag: u8, mut number: u64) {
        if number < 0x80 {
            return self.put(tag, &[number as u8]);
        }
        self.out.push(tag);
        while number >= 0x80 {
            self.out.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.out.push(number as u8);
    }

    #[inline(always)]
    pub fn scalar(&mut self, scalar: Scalar) {
        match scalar {
            Scalar::Null => self.out.push(NULL),
            Scalar::Bool(truth) => self.out.push(if truth { TRUE } else { FALSE }),
            Scalar::Int(small @ 0..0x80) => self.out.push(SMALL_INT | small as u8),
            Scalar::Int(int) => self.tagged(INT, (int << 1 ^ int >> 63) as u64),
            Scalar::Float(float) => self.put(FLOAT, &float.to_le_bytes()),
        }
    }

    /// Returns the index by which [`Self::earlier_string`] can repeat it.
    #[inline(always)]
    pub fn string(&mut self, bytes: &[u8]) -> u32 {
        match bytes.len() {
            short @ 0..0x40 => self.put(SHORT_STRING | short as u8, bytes),
            long => {
                self.tagged(STRING, long as u64);
                self.out.extend_from_slice(bytes);
            }
        }
        self.strings += 1;
        self.strings - 1
    }

    #[inline]
    pub fn earlier_string(&mut self, index: u32) {
        self.tagged(EARLIER_STRING, index.into());
    }

    #[inline]
    pub fn array(&mut self, is_list: bool, count: u32) {
        self.tagged(if is_list { LIST } else { MAP }, count.into());
    }
}

/// What a stream is read into. `None` stops the reading.
pub trait Build {
    type String: Copy;
    type Array;
    type Value;

    /// The strings made so far, empty at the start. The builder owns it so that it can be reused.
    fn strings(&mut self) -> &mut Vec<Self::String>;
    fn new_string(&mut self, bytes: &[u8], is_key: bool) -> Option<Self::String>;
    /// Called for each further use of a string.
    fn reuse_string(&mut self, string: Self::String);
    fn string(&mut self, string: Self::String) -> Self::Value;
    fn scalar(&mut self, scalar: Scalar) -> Self::Value;
    /// Exactly `count` calls of `push` (for a list) or `insert` follow, and then `finish`.
    fn new_array(&mut self, is_list: bool, count: u32) -> Option<Self::Array>;
    fn push(&mut self, array: &mut Self::Array, value: Self::Value);
    fn insert(&mut self, array: &mut Self::Array, key: Key<Self::String>, value: Self::Value);
    fn finish(&mut self, array: Self::Array) -> Self::Value;
}

pub fn read<B: Build>(stream: &[u8], builder: &mut B) -> Option<B::Value> {
    let mut reader = Reader { rest: stream, elements_left: stream.len(), builder };
    reader.value(0).filter(|_| reader.rest.is_empty())
}

struct Reader<'s, 'b, B> {
    rest: &'s [u8],
    /// Each element takes a byte, so all the counts together cannot be more than the length.
    elements_left: usize,
    builder: &'b mut B,
}

impl<B: Build> Reader<'_, '_, B> {
    #[inline(always)]
    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    #[inline(always)]
    fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    #[inline(always)]
    fn key(&mut self, tag: u8, is_key: bool) -> Option<Key<B::String>> {
        let len = match tag {
            SMALL_INT.. => return Some(Key::Int((tag - SMALL_INT).into())),
            SHORT_STRING.. => (tag - SHORT_STRING).into(),
            STRING => self.varint()? as usize,
            INT => return self.varint().map(|zigzag| Key::Int((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))),
            EARLIER_STRING => {
                let index = self.varint()? as usize;
                let string = *self.builder.strings().get(index)?;
                self.builder.reuse_string(string);
                return Some(Key::String(string));
            }
            _ => return None,
        };
        let string = self.builder.new_string(self.rest.split_off(..len)?, is_key)?;
        self.builder.strings().push(string);
        Some(Key::String(string))
    }

    #[inline(always)]
    fn value(&mut self, depth: usize) -> Option<B::Value> {
        let scalar = match self.byte()? {
            NULL => Scalar::Null,
            FALSE => Scalar::Bool(false),
            TRUE => Scalar::Bool(true),
            FLOAT => Scalar::Float(f64::from_le_bytes(self.rest.split_off(..8)?.try_into().ok()?)),
            tag @ (LIST | MAP) => return self.inner_array(tag == LIST, depth + 1),
            tag => match self.key(tag, false)? {
                Key::Int(int) => Scalar::Int(int),
                Key::String(string) => return Some(self.builder.string(string)),
            },
        };
        Some(self.builder.scalar(scalar))
    }

    /// Through a copy, so that the address of `self` is never taken and its fields can stay in registers.
    #[inline(always)]
    fn inner_array(&mut self, is_list: bool, depth: usize) -> Option<B::Value> {
        let mut inner = Reader { builder: &mut *self.builder, ..*self };
        let array = inner.array(is_list, depth);
        (self.rest, self.elements_left) = (inner.rest, inner.elements_left);
        array
    }

    #[inline(never)]
    fn array(&mut self, is_list: bool, depth: usize) -> Option<B::Value> {
        let count = u32::try_from(self.varint()?).ok().filter(|_| depth <= MAX_DEPTH)?;
        self.elements_left = self.elements_left.checked_sub(count as usize)?;
        let mut array = self.builder.new_array(is_list, count)?;
        let mut own = Reader { builder: &mut *self.builder, ..*self };
        if is_list {
            for _ in 0..count {
                let value = own.value(depth)?;
                own.builder.push(&mut array, value);
            }
        } else {
            for _ in 0..count {
                let tag = own.byte()?;
                let (key, value) = (own.key(tag, true)?, own.value(depth)?);
                own.builder.insert(&mut array, key, value);
            }
        }
        (self.rest, self.elements_left) = (own.rest, own.elements_left);
        Some(self.builder.finish(array))
    }
}
