//! What `serialize()` gave, or would have given, for the value of a template.

use super::Template;
use crate::zend::{OwnedStr, View, ZArray, ZStr, Zval, bailout};
use hearth_core::compact::{Key, MAX_DEPTH, Scalar};
use std::io::Write;

const INCOMPLETE: &[u8] = b"__PHP_Incomplete_Class";

/// The object of node `missing` is written as one of a class that is known not to exist.
pub fn serialized(template: &ZArray, missing: Option<u32>) -> Option<OwnedStr> {
    let template = Template(template);
    let text = Text { template, missing, out: Vec::new(), values: 0, places: vec![0; template.len() as usize] };
    bailout::holding(text, |text| text.node(template.root()?, 0).map(|()| OwnedStr::new(&text.out)))
}

struct Text<'t> {
    template: Template<'t>,
    missing: Option<u32>,
    out: Vec<u8>,
    /// The values so far, and which of them each node was. A back reference names one by that count.
    values: u32,
    places: Vec<u32>,
}

impl Text<'_> {
    fn quoted(&mut self, tag: char, parts: &[&[u8]], end: &str) -> Option<()> {
        write!(self.out, "{tag}:{}:\"", parts.iter().map(|part| part.len()).sum::<usize>()).ok()?;
        parts.iter().for_each(|part| self.out.extend_from_slice(part));
        write!(self.out, "\"{end}").ok()
    }

    fn string(&mut self, bytes: &[u8]) -> Option<()> {
        self.quoted('s', &[bytes], ";")
    }

    fn node(&mut self, number: u32, depth: usize) -> Option<()> {
        let node = self.template.node(number).filter(|_| depth < MAX_DEPTH)?;
        self.values += 1;
        if let place @ 1.. = self.places[number as usize] {
            return node.class.and_then(|_| write!(self.out, "r:{place};").ok());
        }
        self.places[number as usize] = self.values;
        let class = node.class.map(ZStr::bytes);
        let Some(fields) = node.fields.as_array() else {
            return self.quoted('E', &[class?, b":", node.fields.as_str()?.bytes()], ";");
        };
        match class {
            Some(class) if self.missing == Some(number) => {
                self.quoted('O', &[INCOMPLETE], &format!(":{}:{{", fields.len() + 1))?;
                self.quoted('s', &[INCOMPLETE, b"_Name"], ";")?;
                self.values += 1;
                self.string(class)?;
            }
            Some(class) => self.quoted('O', &[class], &format!(":{}:{{", fields.len()))?,
            None => write!(self.out, "a:{}:{{", fields.len()).ok()?,
        }
        self.fields(fields, &mut node.links(), depth)
    }

    fn fields(&mut self, fields: &ZArray, links: &mut dyn Iterator<Item = (u32, u32)>, depth: usize) -> Option<()> {
        let mut links = links.peekable();
        for ((key, value), position) in fields.iter().zip(0..) {
            match key {
                Key::Int(index) => write!(self.out, "i:{index};").ok()?,
                Key::String(name) => self.string(name.bytes())?,
            }
            match links.next_if(|link| link.0 == position) {
                Some((_, child)) => self.node(child, depth + 1)?,
                None => self.plain(value, depth + 1)?,
            }
        }
        write!(self.out, "}}").ok()
    }

    fn plain(&mut self, value: &Zval, depth: usize) -> Option<()> {
        self.values += 1;
        match value.view() {
            View::String(string) => return self.string(string.bytes()),
            View::Array(array) => {
                write!(self.out, "a:{}:{{", array.len()).ok()?;
                return self.fields(array, &mut std::iter::empty(), depth);
            }
            View::Scalar(Scalar::Bool(truth)) => write!(self.out, "b:{};", u8::from(truth)),
            View::Scalar(Scalar::Int(int)) => write!(self.out, "i:{int};"),
            // The shortest digits that read back the same. PHP spells NAN and INF, and may spell E, in capitals.
            View::Scalar(Scalar::Float(float)) => write!(self.out, "d:{};", format!("{float:?}").to_uppercase()),
            _ => write!(self.out, "N;"),
        }
        .ok()
    }
}
