//! The script space: pinning, renewal, and writers that die.

mod support;
use hearth_core::code::{Cause, CodeSpace, Config, Found, Full, Generation, NewScript};
use hearth_core::fault;
use support::*;

const SCRIPT: usize = 50_000;

fn space() -> CodeSpace {
    space_with(usize::MAX)
}

fn space_with(spare_addresses: usize) -> CodeSpace {
    let config = Config {
        size: 2 * MB,
        strings_size: MB / 4,
        max_keys: 200,
        max_waste: 0.05,
        idle_seconds: 120,
        workers: 16,
        protect: true,
        huge_pages: true,
        spare_addresses,
        is_private: false,
    };
    CodeSpace::create(config, NOW).unwrap()
}

fn store(generation: Generation, path: &str) -> Result<(), Full> {
    let mut writer = generation.writer().unwrap();
    let code = writer.allocate(SCRIPT)?;
    // SAFETY: both were just allocated with these sizes.
    unsafe {
        code.as_ptr().copy_from(body_for(path, 1, SCRIPT).as_ptr(), SCRIPT);
        writer.intern(path.len() as u64, 1, |string| string.write(7))?;
    }
    let new = NewScript {
        path: path.as_bytes(),
        variant: 1,
        code: Some(code),
        stamp: 1,
        description: Default::default(),
        source: 0,
        now: NOW,
    };
    writer.publish(new).map(drop)
}

fn is_cached(generation: Generation, path: &str) -> bool {
    generation.find(path.as_bytes(), 1).is_some_and(|Found { script, .. }| {
        // SAFETY: the caller has the generation pinned.
        let code = unsafe { std::slice::from_raw_parts(script.code().unwrap().as_ptr(), SCRIPT) };
        assert!(code == body_for(path, 1, SCRIPT));
        true
    })
}

/// One request that includes `files` scripts of a release. It returns the hits.
fn request(space: &CodeSpace, release: usize, files: usize, now: u32) -> usize {
    let tenant = space.join().unwrap();
    let generation = tenant.enter(now).unwrap();
    let hit = |path: &String| {
        is_cached(generation, path) || {
            let _ = store(generation, path).inspect_err(|&full| _ = generation.make_room(full, now));
            false
        }
    };
    (0..files).map(|file| format!("/releases/{release}/{file}.php")).filter(hit).count()
}

#[test]
fn names_on_one_route_share_its_record_and_no_name_gets_another_route() {
    let space = space();
    let tenant = space.join().unwrap();
    let generation = tenant.enter(NOW).unwrap();
    store(generation, "/a.php").unwrap();
    let script = generation.find(b"/a.php", 1).unwrap().script;
    let names = |number| ["first", "second"].map(|name| format!("/link{number}/{name}.php"));
    let route = |number| format!("/link{number}\0/\0").into_bytes();
    for number in 0..50 {
        for name in names(number) {
            generation.writer().unwrap().alias(name.as_bytes(), 1, script, &route(number), NOW).unwrap();
        }
    }
    for number in 0..50 {
        let [first, second] = names(number).map(|name| generation.find(name.as_bytes(), 1).unwrap().route);
        assert!(first == route(number) && std::ptr::eq(first, second));
    }
}

#[test]
fn a_reset_leaves_a_running_request_its_code() {
    let space = space();
    let (slow, other) = (space.join().unwrap(), space.join().unwrap());
    let old = slow.enter(NOW).unwrap();
    store(old, "/a.php").unwrap();
    for _ in 0..30 {
        store(other.enter(NOW).unwrap(), "/b.php").unwrap();
        other.with_current(|current| current.reset(NOW));
        other.leave(NOW);
    }
    assert!(
        is_cached(old, "/a.php") && !is_cached(other.enter(NOW).unwrap(), "/b.php") && space.live_generations() == 2
    );
    slow.leave(NOW);
    assert_eq!((space.live_generations(), space.renewals(Cause::Reset)), (1, 30));
}

#[test]
fn a_reset_that_finds_every_place_held_starts_afresh_and_leaves_running_requests_their_code() {
    for space in [space(), space_with(0)] {
        let tenants: Vec<_> = (0..12).map(|_| space.join().unwrap()).collect();
        let entered: Vec<_> = tenants
            .iter()
            .map(|tenant| {
                let generation = tenant.enter(NOW).unwrap();
                assert!(!is_cached(generation, "/a.php"));
                store(generation, "/a.php").unwrap();
                generation.reset(NOW);
                generation
            })
            .collect();
        assert!(entered.iter().all(|&generation| is_cached(generation, "/a.php") && !generation.is_current()));
        let usage = tenants[0].with_current(|current| current.usage()).unwrap();
        assert!(usage.scripts == 0 && usage.wasted >= 5 * SCRIPT && space.renewals(Cause::Reset) == 12);
    }
}

#[test]
fn the_only_place_is_vacated_when_it_is_full_but_not_under_a_slow_request() {
    let space = space_with(0);
    let (slow, other) = (space.join().unwrap(), space.join().unwrap());
    let old = slow.enter(NOW).unwrap();
    while store(old, &format!("/{}.php", fastrand::u64(..))).is_ok() {}
    assert!(!other.enter(NOW + 9).unwrap().make_room(Full::Memory, NOW + 9));
    slow.leave(NOW + 10);
    assert!(other.enter(NOW + 10).unwrap().make_room(Full::Memory, NOW + 10));
    assert!(slow.enter(NOW + 10).is_none());
    other.leave(NOW + 10);
    store(slow.enter(NOW + 10).unwrap(), "/a.php").unwrap();
}

#[test]
fn code_made_from_dead_code_is_dead() {
    let space = space();
    let tenant = space.join().unwrap();
    let generation = tenant.enter(NOW).unwrap();
    let derive = |source: usize| {
        let mut writer = generation.writer().unwrap();
        let code = writer.allocate(SCRIPT).unwrap().addr().get();
        writer.publish_derivative(code, [source + 8].into_iter()).unwrap();
        code
    };
    let [dying, _] = ["/a.php", "/b.php"].map(|path| {
        store(generation, path).unwrap();
        let script = generation.find(path.as_bytes(), 1).unwrap().script;
        derive(derive(script.code().unwrap().addr().get()));
        script
    });
    assert_eq!(generation.usage().wasted, 0);
    dying.invalidate();
    assert_eq!(generation.usage().wasted / SCRIPT, 3);
}

#[test]
fn a_script_is_served_to_its_own_variant_only() {
    let space = space();
    let tenant = space.join().unwrap();
    let generation = tenant.enter(NOW).unwrap();
    store(generation, "/a.php").unwrap();
    assert!(generation.find(b"/a.php", 2).is_none() && generation.find_all(b"/a.php").count() == 1);
}

#[test]
fn old_releases_make_way_for_new_ones() {
    for space in [space(), space_with(0)] {
        for release in 0..60 {
            let hits: Vec<_> = (0..3).map(|_| request(&space, release, 10, NOW)).collect();
            assert_eq!(hits[2], 10, "release {release}");
        }
    }
}

#[test]
fn a_working_set_that_is_too_large_settles() {
    let space = space();
    let hits: Vec<_> = (0..40).map(|second| request(&space, 0, 100, NOW + second)).collect();
    assert!(space.renewals(Cause::Memory) <= 3 && hits[5..].iter().all(|&hits| hits >= 30), "{hits:?}");
}

#[test]
fn a_writer_killed_at_any_step_harms_nobody() {
    for step in 1.. {
        let space = space();
        let survivor = space.join().unwrap();
        let child = Child::spawn(|| {
            let tenant = space.join().unwrap();
            fault::raise_at(step, libc::SIGKILL);
            for _ in 0..2 {
                let generation = tenant.enter(NOW).unwrap();
                tenant.claim(b"/a.php", 1).unwrap();
                store(generation, "/a.php").unwrap();
                generation.reset(NOW);
                tenant.leave(NOW);
            }
        });
        if child.wait() == End::Finished {
            return assert!(step > 16);
        }
        let generation = survivor.enter(NOW).unwrap();
        assert!(survivor.claim(b"/a.php", 1).is_some());
        store(generation, "/b.php").unwrap();
        if !is_cached(generation, "/a.php") {
            store(generation, "/a.php").unwrap();
        }
        assert!(is_cached(generation, "/a.php") && is_cached(generation, "/b.php"));
        survivor.leave(NOW + 1);
        assert_eq!(space.live_generations(), 1);
    }
}

/// Runs a lineage's script, which preloads one file of this name.
fn preload(space: &CodeSpace, path: &str) {
    let number = space.provide_lineage(7, |_, _| {}).unwrap();
    let (tenant, lineage) = (space.join().unwrap(), &space.lineages()[number]);
    let generation = tenant.enter(NOW).unwrap();
    lineage.begin(generation.identity(), NOW);
    store(generation, path).unwrap();
    let set = generation.find(path.as_bytes(), 1).unwrap().script;
    set.keep();
    generation.writer().unwrap().publish_set(lineage, set);
}

/// Which of these its requests find.
fn preloaded<'p>(space: &CodeSpace, paths: [&'p str; 2]) -> Vec<&'p str> {
    let tenant = space.join().unwrap();
    let (generation, _) = tenant.enter_set(&space.lineages()[0], NOW).unwrap();
    paths.into_iter().filter(|path| is_cached(generation, path)).collect()
}

#[test]
fn a_set_outlasts_resets_and_invalidations_until_the_next_is_published() {
    for (spare_addresses, generations) in [(usize::MAX, 2), (0, 1)] {
        let space = space_with(spare_addresses);
        preload(&space, "/1.php");
        let (tenant, lineage) = (space.join().unwrap(), &space.lineages()[0]);
        assert_eq!(space.due_for(lineage), None);
        for _ in 0..20 {
            tenant.with_each(|generation| generation.scripts().for_each(|script| script.invalidate()));
            tenant.with_current(|current| current.reset(NOW));
            tenant.leave(NOW);
        }
        assert!(space.due_for(lineage).is_some());
        assert_eq!((preloaded(&space, ["/1.php", "/2.php"]), space.live_generations()), (vec!["/1.php"], generations));
        preload(&space, "/2.php");
        tenant.leave(NOW + 1);
        assert_eq!((preloaded(&space, ["/1.php", "/2.php"]), space.live_generations()), (vec!["/2.php"], 1));
    }
}

#[test]
fn a_builder_killed_at_any_step_leaves_one_whole_set() {
    for step in 1.. {
        let space = space();
        preload(&space, "/1.php");
        space.join().unwrap().with_current(|current| current.reset(NOW));
        let child = Child::spawn(|| {
            fault::raise_at(step, libc::SIGKILL);
            preload(&space, "/2.php");
        });
        if child.wait() == End::Finished {
            return assert!(step > 6);
        }
        space.join().unwrap().with_current(|current| current.reset(NOW));
        assert_eq!(preloaded(&space, ["/1.php", "/2.php"]).len(), 1);
    }
}
