//! Compact streams read into plain Rust values, holding the reader to what it promises a builder.

use hearth_core::compact::{self, Build, Key, Scalar, Writer};

/// Floats are kept as bits, so that a NaN equals itself.
#[derive(Clone, Debug, PartialEq)]
pub enum Tree {
    Scalar(Scalar),
    Float(u64),
    String(Vec<u8>),
    List(Vec<Tree>),
    Map(Vec<(Key<Vec<u8>>, Tree)>),
}

#[derive(Default)]
struct Builder {
    indices: Vec<usize>,
    strings: Vec<Vec<u8>>,
    elements_promised: usize,
}

impl Build for Builder {
    type String = usize;
    type Array = (u32, Tree);
    type Value = Tree;

    fn strings(&mut self) -> &mut Vec<usize> {
        &mut self.indices
    }

    fn new_string(&mut self, bytes: &[u8], _: bool) -> Option<usize> {
        self.strings.push(bytes.to_vec());
        Some(self.strings.len() - 1)
    }

    fn reuse_string(&mut self, _: usize) {}

    fn string(&mut self, index: usize) -> Tree {
        Tree::String(self.strings[index].clone())
    }

    fn scalar(&mut self, scalar: Scalar) -> Tree {
        if let Scalar::Float(float) = scalar { Tree::Float(float.to_bits()) } else { Tree::Scalar(scalar) }
    }

    fn new_array(&mut self, is_list: bool, count: u32) -> Option<(u32, Tree)> {
        self.elements_promised += count as usize;
        Some((count, if is_list { Tree::List(Vec::new()) } else { Tree::Map(Vec::new()) }))
    }

    fn push(&mut self, (left, list): &mut (u32, Tree), value: Tree) {
        let Tree::List(list) = list else { panic!("pushed to a map") };
        *left = left.checked_sub(1).expect("more elements than announced");
        list.push(value);
    }

    fn insert(&mut self, (left, map): &mut (u32, Tree), key: Key<usize>, value: Tree) {
        let Tree::Map(map) = map else { panic!("inserted into a list") };
        *left = left.checked_sub(1).expect("more elements than announced");
        let key = match key {
            Key::Int(int) => Key::Int(int),
            Key::String(index) => Key::String(self.strings[index].clone()),
        };
        map.push((key, value));
    }

    fn finish(&mut self, (left, array): (u32, Tree)) -> Tree {
        assert_eq!(left, 0);
        array
    }
}

pub fn read(stream: &[u8]) -> Option<Tree> {
    let mut builder = Builder::default();
    let tree = compact::read(stream, &mut builder);
    assert!(builder.elements_promised <= stream.len());
    tree
}

pub fn write(tree: &Tree) -> Vec<u8> {
    fn string(bytes: &[u8], writer: &mut Writer, earlier: &mut Vec<Vec<u8>>) {
        match earlier.iter().position(|string| string == bytes) {
            Some(index) => writer.earlier_string(index as u32),
            None => {
                assert_eq!(writer.string(bytes) as usize, earlier.len());
                earlier.push(bytes.to_vec());
            }
        }
    }
    fn value(tree: &Tree, writer: &mut Writer, earlier: &mut Vec<Vec<u8>>) {
        match tree {
            Tree::Scalar(scalar) => writer.scalar(*scalar),
            Tree::Float(bits) => writer.scalar(Scalar::Float(f64::from_bits(*bits))),
            Tree::String(bytes) => string(bytes, writer, earlier),
            Tree::List(list) => {
                writer.array(true, list.len() as u32);
                list.iter().for_each(|element| value(element, writer, earlier));
            }
            Tree::Map(map) => {
                writer.array(false, map.len() as u32);
                for (key, element) in map {
                    match key {
                        Key::Int(int) => writer.scalar(Scalar::Int(*int)),
                        Key::String(bytes) => string(bytes, writer, earlier),
                    }
                    value(element, writer, earlier);
                }
            }
        }
    }
    let mut stream = Vec::new();
    value(tree, &mut Writer::new(&mut stream), &mut Vec::new());
    stream
}

pub fn check(stream: &[u8]) {
    if let Some(tree) = read(stream) {
        assert!(read(&write(&tree)) == Some(tree));
    }
}
