//! Self-describing values, a mixed workload, and forked children.
#![allow(dead_code, reason = "each test crate uses a part")]

use hearth_core::cache::{Cache, Config, Form, Hit, Mode, StoreError, Value, Worker};

pub const MB: usize = 1 << 20;
pub const NOW: u32 = 1_000_000;
/// An image here is its compact form written three times.
const GROWTH: usize = 3;

pub fn config(size: usize) -> Config {
    Config {
        size,
        workers: 16,
        entries_hint: 0,
        idle_seconds: 0,
        keep_prefixes: vec![b"keep:".to_vec()],
        protect: false,
        huge_pages: true,
        compact: |image, out| out.extend_from_slice(&image[..image.len() / GROWTH]),
    }
}

pub fn cache(size: usize) -> Cache {
    cache_with(config(size))
}

pub fn cache_with(config: Config) -> Cache {
    Cache::create(config, &hearth_core::Backing::Anonymous).unwrap()
}

pub fn put(worker: &mut Worker, key: &str, body: &[u8]) -> Result<(), StoreError> {
    put_for(worker, key, body, 0, NOW)
}

pub fn put_for(worker: &mut Worker, key: &str, body: &[u8], ttl: i64, now: u32) -> Result<(), StoreError> {
    let (head, rest) = body.split_at(body.len() / 3);
    worker.store(key.as_bytes(), Value::bytes(Form::Compact, head, rest), ttl, Mode::Store, now)
}

pub fn bytes_of(hit: &Hit) -> Vec<u8> {
    let mut body = hit.parts().collect::<Vec<_>>().concat();
    match hit.form() {
        Form::Int => return hit.word().to_le_bytes().to_vec(),
        Form::Image => body.truncate(body.len() / GROWTH),
        _ => {}
    }
    body
}

pub fn get_at(worker: &mut Worker, key: &str, now: u32) -> Option<Vec<u8>> {
    let hit = worker.fetch(key.as_bytes(), now)?;
    let body = bytes_of(&hit);
    hit.finish();
    Some(body)
}

pub fn get(worker: &mut Worker, key: &str) -> Option<Vec<u8>> {
    get_at(worker, key, NOW)
}

pub fn has(worker: &mut Worker, key: &str) -> bool {
    worker.peek(key.as_bytes(), NOW).map(Hit::finish).is_some()
}

/// Borrows a body until the worker's request ends.
pub fn borrow(worker: &mut Worker, key: &str, now: u32) -> Option<&'static [u8]> {
    let mut hit = worker.fetch(key.as_bytes(), now)?;
    let len = hit.word() as usize / if hit.form() == Form::Image { GROWTH } else { 1 };
    // SAFETY: the tests end the request only after their last look at the slice.
    let loan =
        hit.form().has_body().then(|| hit.lend()).flatten().map(|at| unsafe { std::slice::from_raw_parts(at, len) });
    hit.finish();
    loan
}

pub fn expand(worker: &mut Worker, key: &str, now: u32) -> bool {
    let Some(hit) = worker.peek(key.as_bytes(), now).filter(|hit| hit.form() == Form::Compact) else { return false };
    let len = hit.word() as usize * GROWTH;
    hit.finish();
    worker.expand(key.as_bytes(), Form::Image, len, now, |hit, body, _| {
        let image = bytes_of(hit).repeat(GROWTH);
        (hit.form() == Form::Compact && image.len() == len).then(|| body.copy_from_slice(&image)).is_some()
    })
}

/// A body that follows from its key, its first byte and its length.
pub fn body_for(key: &str, version: u8, len: usize) -> Vec<u8> {
    let seed = key.bytes().fold(len as u8, |sum, byte| sum.wrapping_mul(31).wrapping_add(byte));
    (0..len).map(|at| version.wrapping_add((at as u8).wrapping_mul(seed | 1))).collect()
}

pub fn is_whole(key: &str, body: &[u8]) -> bool {
    body.first().is_none_or(|&version| body == body_for(key, version, body.len()))
}

/// Every kind of operation at random. It panics on a value that was never stored.
pub fn churn(worker: &mut Worker, seed: u64, operations: usize, now: u32) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut loans = Vec::new();
    for _ in 0..operations {
        let key = format!("item:{}", random.usize(..4000));
        match random.usize(..100) {
            0..35 => {
                let scale = random.u32(3..15);
                let body = body_for(&key, random.u8(..), random.usize(..1 << scale));
                match put_for(worker, &key, &body, random.i64(0..4), now) {
                    Ok(()) | Err(StoreError::FullOfLent) => {}
                    Err(error) => panic!("{error:?}"),
                }
            }
            35..65 => assert!(get_at(worker, &key, now).is_none_or(|body| is_whole(&key, &body))),
            65..75 => loans.extend(borrow(worker, &key, now).map(|loan| (key, loan))),
            75..83 => _ = expand(worker, &key, now),
            83 => _ = put_for(worker, &format!("{:01$}", random.u8(..), random.usize(..3000)), b"", 0, now),
            84..88 => _ = worker.delete(key.as_bytes()),
            88..91 => _ = worker.touch(key.as_bytes(), 2, now),
            91..98 => _ = worker.increment(format!("count:{}", random.usize(..3000)).as_bytes(), 1, 0, now),
            _ => {
                assert!(loans.drain(..).all(|(key, loan)| is_whole(&key, loan)));
                worker.end_request(now);
            }
        }
    }
}

pub struct Child(libc::pid_t);

#[derive(Debug, PartialEq, Eq)]
pub enum End {
    Finished,
    Killed,
    Failed,
}

impl Child {
    pub fn spawn(work: impl FnOnce()) -> Self {
        // SAFETY: the child runs only `work`, and glibc keeps malloc usable after a fork.
        match unsafe { libc::fork() } {
            -1 => panic!("fork failed"),
            0 => {
                // SAFETY: plain system calls. A hung child ends itself, and counts as failed.
                unsafe {
                    libc::alarm(120);
                    // A stopped one would outlive a test that fails.
                    libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                }
                let failed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).is_err();
                // SAFETY: as above.
                unsafe { libc::_exit(failed.into()) }
            }
            pid => Self(pid),
        }
    }

    pub fn signal(&self, signal: i32) {
        // SAFETY: the child has not been waited for, so the PID is still its own.
        unsafe { libc::kill(self.0, signal) };
    }

    /// Waits until the child has stopped, and says whether it did so rather than end.
    pub fn await_stop(&self) -> bool {
        // SAFETY: zeros are a valid `siginfo_t`, and it is a valid place for the result.
        unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            libc::waitid(libc::P_PID, self.0 as u32, &mut info, libc::WSTOPPED | libc::WEXITED | libc::WNOWAIT);
            info.si_code == libc::CLD_STOPPED
        }
    }

    pub fn wait(self) -> End {
        let mut status = 0;
        // SAFETY: `status` is a valid place for the result.
        unsafe { libc::waitpid(self.0, &mut status, 0) };
        match status {
            0 => End::Finished,
            _ if libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGKILL => End::Killed,
            _ => End::Failed,
        }
    }

    pub fn kill(self) -> End {
        self.signal(libc::SIGKILL);
        self.wait()
    }
}

/// Blocks in a child until the parent kills it.
pub fn stop_here() {
    // SAFETY: raising a signal has no precondition.
    unsafe { libc::raise(libc::SIGSTOP) };
}
