//! Snapshots around arbitrary bytes, for the tests and the fuzzer.

use hearth_core::snapshot::{Item, Record, Version, Writer, read_in_steps};

pub fn file_of<'r>(records: impl IntoIterator<Item = Record<'r>>) -> Vec<u8> {
    file_of_items(Version::OneNamespace, records.into_iter().map(Item::Record))
}

pub fn file_of_items<'r>(version: Version, items: impl IntoIterator<Item = Item<'r>>) -> Vec<u8> {
    let mut writer = Writer::of_version(Vec::new(), version).unwrap();
    for item in items {
        match item {
            Item::Record(record) => writer.add(record).unwrap(),
            Item::Namespace(identity) => writer.enter(&identity).unwrap(),
        }
    }
    writer.finish().unwrap()
}

/// Whether the bytes pass as items of either version, under a valid start and end. If so, they are written the same.
pub fn check(items: &[u8]) -> bool {
    [Version::OneNamespace, Version::Namespaces].into_iter().any(|version| {
        let mut file = [&b"HearthSN"[..], &(version as u32).to_le_bytes(), items].concat();
        file.extend((file.len() as u64).to_le_bytes());
        file.extend(crc32fast::hash(&file).to_le_bytes());
        read_in_steps(&file, |_| {}).map(|items| assert_eq!(file_of_items(version, items), file)).is_ok()
    })
}
