//! The array that an iterator gives for an entry or a script, with the fields that its format asks for.

use crate::api::apc_info;
use crate::api::apcu_info::{deletion_time, users};
use crate::script_cache::Listed;
use crate::user_cache::{self, List, to_unix};
use crate::zend::{ArrayBuilder, ZStr, Zval};
use hearth_core::cache::Metadata;

/// The constant and the field of each bit of the format, from the lowest up.
pub const FIELDS: [(&str, &str); 15] = [
    ("APC_ITER_TYPE", "type"),
    ("APC_ITER_KEY", "key"),
    ("APC_ITER_VALUE", "value"),
    ("APC_ITER_NUM_HITS", "num_hits"),
    ("APC_ITER_MTIME", "mtime"),
    ("APC_ITER_CTIME", "creation_time"),
    ("APC_ITER_DTIME", "deletion_time"),
    ("APC_ITER_ATIME", "access_time"),
    ("APC_ITER_REFCOUNT", "ref_count"),
    ("APC_ITER_MEM_SIZE", "mem_size"),
    ("APC_ITER_TTL", "ttl"),
    ("APC_ITER_FILENAME", "filename"),
    ("APC_ITER_DEVICE", "device"),
    ("APC_ITER_INODE", "inode"),
    ("APC_ITER_MD5", "md5"),
];
pub const VALUE: i64 = 1 << 2;
/// The rest are for scripts.
pub const USER_FIELDS: usize = 11;

#[derive(Clone, Copy)]
pub struct Options {
    /// Whether it lists scripts instead of user entries.
    pub files: bool,
    pub format: i64,
    pub chunk: usize,
    pub list: List,
}

impl Options {
    fn fields(self, count: usize) -> impl Iterator<Item = &'static str> {
        let format = self.format;
        FIELDS[..count].iter().zip(0..).filter(move |(_, bit)| format & 1 << bit != 0).map(|(&(_, field), _)| field)
    }

    pub(super) fn script_item(self, path: &ZStr, script: &Listed) -> ArrayBuilder {
        let value = |field| {
            Some(match field {
                "type" => "file".into(),
                "key" | "filename" => path.into(),
                "num_hits" => script.hits.into(),
                "mtime" => script.file.modified.into(),
                "creation_time" => script.created.into(),
                "access_time" => script.last_used.into(),
                "deletion_time" | "ref_count" => Zval::from(0i64),
                "mem_size" => script.size.into(),
                "device" => script.file.device.into(),
                "inode" => script.file.inode.into(),
                "md5" => apc_info::md5(script)?[..].into(),
                _ => return None,
            })
        };
        let fields = self.fields(FIELDS.len()).filter_map(|field| Some((field, value(field)?)));
        fields.fold(ArrayBuilder::new(), |item, (field, value)| item.with(field, value))
    }

    /// `None` if the value is wanted and the entry has gone since it was listed.
    pub(super) fn item(self, key: &ZStr, entry: Metadata) -> Option<ArrayBuilder> {
        let mut item = ArrayBuilder::new();
        for field in self.fields(USER_FIELDS) {
            let value = match field {
                "type" => "user".into(),
                "key" => key.into(),
                "value" if self.list == List::Deleted => Zval::NULL,
                "value" => match user_cache::peek(key.bytes()) {
                    Some(value) => value,
                    None => return Zval::from(item).spend(|_| None),
                },
                "num_hits" => entry.hits.into(),
                "mtime" => to_unix(entry.modified).into(),
                "creation_time" => to_unix(entry.created).into(),
                "deletion_time" => deletion_time(entry).into(),
                "access_time" => to_unix(entry.accessed).into(),
                "ref_count" => users(entry).into(),
                "mem_size" => entry.size.into(),
                _ => entry.ttl.into(),
            };
            item.add(field, value);
        }
        Some(item)
    }
}
