//! The snapshot reader, on files whose checksum is right and whose records may not be.

#[path = "support/records.rs"]
mod records;

use hearth_core::cache::{Form, Identity};
use hearth_core::snapshot::{Damage, Item, Record, Version, read, read_in_steps};

const SOUND: [Record; 3] = [
    Record { key: b"", form: Form::Int, expires: 0, value: &[1; 8] },
    Record { key: b"text", form: Form::String, expires: i64::MAX, value: b"" },
    Record { key: b"list", form: Form::Compact, expires: 5, value: &[7, 2, 0x41, b'a', 6, 0] },
];

#[test]
fn records_come_back_as_they_were_written() {
    assert!(read(&records::file_of(SOUND)).unwrap().eq(SOUND));
}

fn with_namespaces() -> [Item<'static>; 5] {
    let [first, second, third] = SOUND.map(Item::Record);
    let (named, nameless) = (Identity::Name(b"shop".to_vec()), Identity::Digest([1, 2, 3, 4], 5));
    [Item::Namespace(named), first, second, Item::Namespace(nameless), third]
}

#[test]
fn namespaces_come_back_between_their_records() {
    let file = records::file_of_items(Version::Namespaces, with_namespaces());
    assert!(read_in_steps(&file, |_| {}).unwrap().eq(with_namespaces()));
}

#[test]
fn every_record_of_the_second_version_has_a_namespace_and_none_of_the_first() {
    let first = records::file_of_items(Version::OneNamespace, with_namespaces());
    let second = records::file_of_items(Version::Namespaces, SOUND.map(Item::Record));
    assert_eq!([read(&first).err(), read(&second).err()], [Some(Damage::Record(1)), Some(Damage::Record(1))]);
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
    let files = [records::file_of(SOUND), records::file_of_items(Version::Namespaces, with_namespaces())];
    let mut random = fastrand::Rng::with_seed(7);
    let accepted = (0..50_000).filter(|round| {
        let file = &files[round % 2];
        let mut records = file[12..file.len() - 12].to_vec();
        let at = random.usize(..records.len());
        records[at] = random.u8(..16);
        records::check(&records)
    });
    assert!((1..50_000).contains(&accepted.count()));
}
