//! The snapshot reader, on files whose checksum is right and whose records may not be.

#[path = "support/records.rs"]
mod records;

use hearth_core::cache::Form;
use hearth_core::snapshot::{Damage, Record, read};

const SOUND: [Record; 3] = [
    Record { key: b"", form: Form::Int, expires: 0, value: &[1; 8] },
    Record { key: b"text", form: Form::String, expires: i64::MAX, value: b"" },
    Record { key: b"list", form: Form::Compact, expires: 5, value: &[7, 2, 0x41, b'a', 6, 0] },
];

#[test]
fn records_come_back_as_they_were_written() {
    assert!(read(&records::file_of(SOUND)).unwrap().eq(SOUND));
}

#[test]
fn one_malformed_record_refuses_the_whole_file() {
    let malformed: [(Form, &[u8]); 4] =
        [(Form::Int, &[1]), (Form::Compact, &[7, 2, 0]), (Form::CompactTemplate, &[0]), (Form::Image, &[0; 64])];
    for (form, value) in malformed {
        let file = records::file_of([SOUND[0], Record { form, value, ..SOUND[0] }]);
        assert_eq!(read(&file).err(), Some(Damage::Record(2)));
    }
}

#[test]
fn changed_records_are_refused_or_read_faithfully() {
    let file = records::file_of(SOUND);
    let mut random = fastrand::Rng::with_seed(7);
    let accepted = (0..50_000).filter(|_| {
        let mut records = file[12..file.len() - 12].to_vec();
        let at = random.usize(..records.len());
        records[at] = random.u8(..16);
        records::check(&records)
    });
    assert!((1..50_000).contains(&accepted.count()));
}
