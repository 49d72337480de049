//! Knowing that no script has changed, without asking about each.
//!
//! All workers share one queue of the kernel's notifications, with a watch on every inode between the root and each
//! script. Which one changed is not worked out: any event starts a new epoch, and a check counts only within its own.
//! The kernel queues an event before the call that caused it returns, so a finished change is never missed.

use crate::os::inotify::{self, Inotify};
use crate::os::watches::Watches;
use crate::{fault, shared_struct};
use std::cell::OnceCell;
use std::collections::HashMap;
use std::ffi::{CString, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::*};

/// As the kernel allows.
const MOST_SYMLINKS: u32 = 40;

/// A stretch of time without a change. It is never 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub u64);

impl Epoch {
    /// Whether watches set in `earlier` are still there, for the inodes that still are.
    pub fn keeps_watches_of(self, earlier: Self) -> bool {
        self.0 >> 32 == earlier.0 >> 32
    }
}

shared_struct! {
    struct Ledger {
        /// `sweeps << 32 | changes`
        epoch: AtomicU64,
        /// The generation that the watches are for.
        generation: AtomicU64,
    }
}

pub struct Watcher {
    watches: Arc<Watches<Ledger>>,
    /// This worker's hold on the queue, once it has asked for one.
    queue: OnceCell<io::Result<Inotify>>,
    /// Directories as they were written and as they resolve, that this worker has watched in `epoch`.
    directories: HashMap<PathBuf, Option<PathBuf>>,
    epoch: Epoch,
}

impl Watcher {
    pub fn new() -> io::Result<Self> {
        Self::with_limit(inotify::most_watches() / 2)
    }

    pub fn with_limit(most_watches: u32) -> io::Result<Self> {
        let watches = Watches::<Ledger>::new(most_watches)?;
        watches.ledger().epoch.store(1 << 32, Release);
        Ok(Self::over(watches.into()))
    }

    fn over(watches: Arc<Watches<Ledger>>) -> Self {
        Self { watches, queue: OnceCell::new(), directories: HashMap::new(), epoch: Epoch(0) }
    }

    /// One that shares the queue and the epoch with this, as that of a forked process does.
    pub fn for_another_thread(&self) -> Self {
        Self::over(self.watches.clone())
    }

    #[inline]
    fn queue(&self) -> Option<&Inotify> {
        self.queue.get().or_else(|| self.obtain_queue())?.as_ref().ok()
    }

    #[cold]
    fn obtain_queue(&self) -> Option<&io::Result<Inotify>> {
        self.watches.queue().map(|queue| self.queue.get_or_init(|| queue))
    }

    /// Why this worker has no queue, if it has asked for one.
    pub fn failure(&self) -> Option<&io::Error> {
        self.queue.get()?.as_ref().err()
    }

    /// The epoch now, unless another worker is in the middle of ending one. It never waits.
    ///
    /// The first call for a newer `generation` drops the watches of the older ones.
    #[inline]
    pub fn epoch(&self, generation: u64) -> Option<Epoch> {
        let ledger = self.watches.ledger();
        let is_settled = self.queue()?.is_quiet() && !self.watches.is_updating();
        if !is_settled || generation > ledger.generation.load(Relaxed) {
            self.advance(generation)?;
        }
        Some(Epoch(ledger.epoch.load(SeqCst)))
    }

    #[cold]
    fn advance(&self, generation: u64) -> Option<()> {
        let (ledger, queue) = (self.watches.ledger(), self.queue()?);
        self.watches.update(|_| {
            if generation > ledger.generation.load(Relaxed) {
                self.watches.sweep(queue);
                ledger.epoch.fetch_add(1 << 32, SeqCst);
                ledger.generation.store(generation, Relaxed);
            }
            queue.drain(|_| {});
            fault::point();
            ledger.epoch.fetch_add(1, SeqCst);
        })
    }

    /// Watches every step of an absolute name, and returns its real path. `None` if any step cannot be watched.
    ///
    /// The file must be checked afterwards, and that check then holds for the rest of `epoch`. A file that
    /// `is_watched_already` is taken to be no symlink, which that check must confirm.
    pub fn watch(&mut self, name: &[u8], epoch: Epoch, is_watched_already: bool) -> Option<PathBuf> {
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.directories.clear();
        }
        let (name, mut symlinks) = (Path::new(OsStr::from_bytes(name)), 0);
        let directory = self.directory(name.parent()?, &mut symlinks)?;
        match is_watched_already {
            true => Some(directory.join(name.file_name()?)),
            false => self.step(directory, name.file_name()?, &mut symlinks),
        }
    }

    fn directory(&mut self, written: &Path, symlinks: &mut u32) -> Option<PathBuf> {
        if let Some(known) = self.directories.get(written) {
            return known.clone();
        }
        let resolved = match (written.components().next_back()?, written.parent()) {
            (Component::RootDir, _) => Some(PathBuf::from("/")),
            (Component::ParentDir, Some(parent)) => self.directory(parent, symlinks).map(|mut path| {
                path.pop();
                path
            }),
            (Component::Normal(name), Some(parent)) => {
                self.directory(parent, symlinks).and_then(|directory| self.step(directory, name, symlinks))
            }
            _ => None,
        };
        self.directories.entry(written.into()).insert_entry(resolved).get().clone()
    }

    /// Watches the entry `name` of a real directory, and whatever it leads to.
    fn step(&mut self, directory: PathBuf, name: &OsStr, symlinks: &mut u32) -> Option<PathBuf> {
        let path = directory.join(name);
        let text = |path: &Path| CString::new(path.as_os_str().as_bytes()).ok();
        let kind = path.symlink_metadata().ok()?.file_type();
        // A file can be a mount point too, and a symlink lies on its directory's file system.
        let place = text(if kind.is_symlink() { &directory } else { &path })?;
        (self.watches.has_room() && inotify::is_local(&place)).then_some(())?;
        self.watches.count(self.queue()?.watch(&text(&path)?, kind.is_dir())?);
        if !kind.is_symlink() {
            return Some(path);
        }
        // Read after the watch is set, so that no swap falls between the two.
        let target = directory.join(path.read_link().ok()?);
        *symlinks += 1;
        (*symlinks <= MOST_SYMLINKS).then(|| self.directory(&target, symlinks))?
    }
}
