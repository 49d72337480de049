//! Snapshots around arbitrary bytes, for the tests and the fuzzer.

use hearth_core::snapshot::{Record, Writer, read};

pub fn file_of<'r>(records: impl IntoIterator<Item = Record<'r>>) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    records.into_iter().for_each(|record| writer.add(record).unwrap());
    writer.finish().unwrap()
}

/// Whether the bytes pass as records, under a valid start and end. If they do, writing those gives the same file.
pub fn check(records: &[u8]) -> bool {
    let mut file = [b"HearthSN\x01\0\0\0", records].concat();
    file.extend((file.len() as u64).to_le_bytes());
    file.extend(crc32fast::hash(&file).to_le_bytes());
    read(&file).map(|records| assert_eq!(file_of(records), file)).is_ok()
}
