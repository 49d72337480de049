//! Code that can be put at any address, in any process.
//!
//! ```text
//! | words | symbols | the code | a bit for each of its words | each symbol: kind, number, length, text |
//! ```
//!
//! A word whose bit is set holds `symbol << 32 | distance`, and becomes the symbol's value plus that distance. What a
//! symbol stands for is its user's business, but for the first, which is the place of the code itself.

const WORD: usize = 8;
const SYMBOL_HEAD: usize = 13;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Symbol<'s> {
    pub kind: u8,
    pub number: u64,
    pub text: &'s [u8],
}

pub struct PortableDraft {
    bytes: Vec<u8>,
    words: usize,
    symbols: u32,
}

#[derive(Clone, Copy)]
pub struct Portable<'p> {
    code: &'p [u8],
    bits: &'p [u8],
    symbols: &'p [u8],
    symbol_count: usize,
}

fn bit_bytes(words: usize) -> usize {
    words.div_ceil(64) * WORD
}

impl PortableDraft {
    pub const ITSELF: u32 = 0;

    /// `None` unless the code is whole words, and less than 4 GB.
    pub fn new(code: &[u8]) -> Option<Self> {
        let words = u32::try_from(code.len()).ok().filter(|_| code.len().is_multiple_of(WORD))? as usize / WORD;
        let bytes = [&(words as u64).to_le_bytes(), code, &vec![0; bit_bytes(words)]].concat();
        Some(Self { bytes, words, symbols: 0 })
    }

    pub fn add(&mut self, symbol: Symbol) -> u32 {
        self.bytes.push(symbol.kind);
        self.bytes.extend(symbol.number.to_le_bytes());
        self.bytes.extend((symbol.text.len() as u32).to_le_bytes());
        self.bytes.extend(symbol.text);
        self.symbols += 1;
        self.symbols
    }

    /// Makes the word at `offset` refer to a symbol, unless it does already.
    pub fn refer(&mut self, offset: usize, symbol: u32, distance: u32) {
        let ((code, bits), word) = (self.bytes[WORD..].split_at_mut(self.words * WORD), offset / WORD);
        if bits[word / 8] & 1 << (word % 8) == 0 {
            bits[word / 8] |= 1 << (word % 8);
            code.as_chunks_mut().0[word] = (u64::from(symbol) << 32 | u64::from(distance)).to_le_bytes();
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes[4..WORD].copy_from_slice(&self.symbols.to_le_bytes());
        self.bytes
    }
}

impl<'p> Portable<'p> {
    pub fn new(bytes: &'p [u8]) -> Option<Self> {
        let (&head, rest) = bytes.split_first_chunk()?;
        let (words, symbol_count) = (u64::from_le_bytes(head) as u32 as usize, u64::from_le_bytes(head) as usize >> 32);
        let (code, rest) = rest.split_at_checked(words * WORD)?;
        let (bits, symbols) = rest.split_at_checked(bit_bytes(words))?;
        (symbol_count <= symbols.len() / SYMBOL_HEAD).then_some(Self { code, bits, symbols, symbol_count })
    }

    pub fn size(self) -> usize {
        self.code.len()
    }

    /// All but the first.
    #[inline]
    pub fn symbols(self) -> impl Iterator<Item = Symbol<'p>> {
        let mut bytes = self.symbols;
        std::iter::from_fn(move || {
            let (&kind, rest) = bytes.split_first()?;
            let (&number, rest) = rest.split_first_chunk()?;
            let (&len, rest) = rest.split_first_chunk()?;
            let text;
            (text, bytes) = rest.split_at_checked(u32::from_le_bytes(len) as usize)?;
            Some(Symbol { kind, number: u64::from_le_bytes(number), text })
        })
    }

    /// Fills `place`, which has its size, and asks for the value of each symbol once. `false` if it is malformed.
    #[inline]
    pub fn put<E>(self, place: &mut [u8], mut value: impl FnMut(Symbol<'p>) -> Result<usize, E>) -> Result<bool, E> {
        let mut values = Vec::with_capacity(1 + self.symbol_count);
        values.push(place.as_ptr().expose_provenance());
        for symbol in self.symbols() {
            values.push(value(symbol)?);
        }
        place.copy_from_slice(self.code);
        Ok(values.len() == 1 + self.symbol_count && self.relocate(place.as_chunks_mut().0, &values).is_some())
    }

    fn relocate(self, words: &mut [[u8; WORD]], values: &[usize]) -> Option<()> {
        for (words, &bits) in words.chunks_mut(64).zip(self.bits.as_chunks().0) {
            let mut bits = u64::from_le_bytes(bits);
            while bits != 0 {
                let word = words.get_mut(bits.trailing_zeros() as usize)?;
                let reference = u64::from_le_bytes(*word) as usize;
                *word = values.get(reference >> 32)?.wrapping_add(reference as u32 as usize).to_ne_bytes();
                bits &= bits - 1;
            }
        }
        Some(())
    }
}
