//! The ring of notices.

mod support;

use hearth_core::notices::Notice;
use support::*;

#[test]
fn concurrent_posters_lose_nothing_and_a_lapped_reader_drops_everything() {
    let cache = cache(MB);
    let notices = cache.notices();
    std::thread::scope(|scope| {
        for first in [1, 1001, 2001] {
            scope.spawn(move || (first..first + 1000).for_each(|digest| notices.post(Notice::of_digest(digest))));
        }
    });
    assert!(notices.read(0..notices.posted()).into_iter().eq((1..=3000).map(Notice::of_digest)));
    (0..3000).for_each(|_| notices.post(Notice::of_digest(1)));
    assert_eq!(notices.read(0..6000)[0], Notice::EVERYTHING);
    assert_eq!(notices.read(3000..6000), [Notice::of_digest(1); 3000]);
}
