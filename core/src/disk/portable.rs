//! Code that can be put at any address, in any process.
//!
//! ```text
//! | three counts | the code | what is attached | a bit for each word of the code | each symbol: kind, offset |
//! ```
//!
//! A word whose bit is set holds `symbol << 32 | distance`, and becomes the symbol's value plus that distance. What a
//! symbol stands for is its user's business, but for the first, which is the place of the code itself. Every part is
//! whole words, so code and attachments can be used right where they were read.

const WORD: usize = 8;
/// The words of the code, those that are attached, and the symbols.
const HEAD: usize = 3 * WORD;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Symbol {
    pub kind: u32,
    pub offset: u32,
}

pub struct PortableDraft {
    code: Vec<u8>,
    attached: Vec<u8>,
    bits: Vec<u8>,
    symbols: Vec<u8>,
}

/// `B` is a shared or a mutable slice of bytes.
#[derive(Clone, Copy)]
pub struct Portable<'p, B = &'p [u8]> {
    pub code: B,
    pub attached: B,
    pub references: References<'p>,
}

/// Which words of the code refer to what.
#[derive(Clone, Copy)]
pub struct References<'p> {
    bits: &'p [u8],
    symbols: &'p [u8],
}

fn bit_bytes(code_bytes: usize) -> usize {
    (code_bytes / WORD).div_ceil(64) * WORD
}

impl PortableDraft {
    pub const ITSELF: u32 = 0;

    /// `None` unless the code is whole words, and less than 4 GB.
    pub fn new(code: &[u8]) -> Option<Self> {
        (u32::try_from(code.len()).is_ok() && code.len().is_multiple_of(WORD)).then(|| Self {
            code: code.to_vec(),
            attached: Vec::new(),
            bits: vec![0; bit_bytes(code.len())],
            symbols: Vec::new(),
        })
    }

    /// Returns their offset among what is attached, unless that is beyond 4 GB.
    pub fn attach(&mut self, words: &[u64]) -> Option<u32> {
        let offset = self.attached.len().try_into().ok()?;
        self.attached.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
        Some(offset)
    }

    pub fn add(&mut self, Symbol { kind, offset }: Symbol) -> u32 {
        self.symbols.extend([kind, offset].map(u32::to_le_bytes).as_flattened());
        (self.symbols.len() / WORD) as u32
    }

    /// Makes the word at `offset` refer to a symbol, unless it does already.
    pub fn refer(&mut self, offset: usize, symbol: u32, distance: u32) {
        let word = offset / WORD;
        if self.bits[word / 8] & 1 << (word % 8) == 0 {
            self.bits[word / 8] |= 1 << (word % 8);
            self.code.as_chunks_mut().0[word] = (u64::from(symbol) << 32 | u64::from(distance)).to_le_bytes();
        }
    }

    pub fn finish(self) -> Vec<u8> {
        let counts = [&self.code, &self.attached, &self.symbols].map(|part| ((part.len() / WORD) as u64).to_le_bytes());
        [counts.as_flattened(), &self.code, &self.attached, &self.bits, &self.symbols].concat()
    }
}

/// The sizes of the code and of what is attached, if all the parts add up to these bytes.
fn sizes(bytes: &[u8]) -> Option<(usize, usize)> {
    let (counts, _) = bytes.first_chunk::<HEAD>()?.as_chunks();
    let size = |part: usize| Some(u32::try_from(u64::from_le_bytes(counts[part])).ok()? as usize * WORD);
    let (code, attached, symbols) = (size(0)?, size(1)?, size(2)?);
    (HEAD + code + attached + bit_bytes(code) + symbols == bytes.len()).then_some((code, attached))
}

impl<'p> Portable<'p> {
    pub fn new(bytes: &'p [u8]) -> Option<Self> {
        let (code, attached) = sizes(bytes)?;
        let (code, rest) = bytes[HEAD..].split_at(code);
        let (attached, rest) = rest.split_at(attached);
        Some(Self { references: References::new(code, rest), code, attached })
    }
}

impl<'p> Portable<'p, &'p mut [u8]> {
    /// For code that is to be relocated where it lies.
    pub fn in_place(bytes: &'p mut [u8]) -> Option<Self> {
        let (code, attached) = sizes(bytes)?;
        let (code, rest) = bytes[HEAD..].split_at_mut(code);
        let (attached, rest) = rest.split_at_mut(attached);
        Some(Self { references: References::new(code, rest), code, attached })
    }
}

impl<'p> References<'p> {
    fn new(code: &[u8], bytes: &'p [u8]) -> Self {
        let (bits, symbols) = bytes.split_at(bit_bytes(code.len()));
        Self { bits, symbols }
    }

    /// The bytes that they take, which are the last.
    pub fn size(self) -> usize {
        self.bits.len() + self.symbols.len()
    }

    /// All but the first.
    #[inline]
    pub fn symbols(self) -> impl Iterator<Item = Symbol> {
        let words = self.symbols.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word));
        words.map(|word| Symbol { kind: word as u32, offset: (word >> 32) as u32 })
    }

    /// Relocates the code or a copy of it, and asks for the value of each symbol once. `false` if it is malformed.
    #[inline]
    pub fn resolve<E>(self, code: &mut [u8], mut value: impl FnMut(Symbol) -> Result<usize, E>) -> Result<bool, E> {
        let mut values = Vec::with_capacity(1 + self.symbols.len() / WORD);
        values.push(code.as_ptr().expose_provenance());
        for symbol in self.symbols() {
            values.push(value(symbol)?);
        }
        Ok(self.relocate(code.as_chunks_mut().0, &values).is_some())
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
