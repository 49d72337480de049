//! A cache in a file, which unrelated processes share and which outlives them.
//!
//! A file gets its name only once it is complete, and one that cannot be trusted is never written to. Within one boot
//! the page cache keeps it whole whoever is killed. After a reboot it counts only if its last user sealed it.

pub use super::file::{Access, MAGIC, Refusal, group_id, user_id};

use super::file::{self, Attachment, Boot, Company, Label, VERSION, is_at, lock};
use super::handle::Cache;
use super::memory::{Config, CreateError, HashKeys, Plan, Segment, random_keys};
use super::ops::{Worker, carry_over};
use crate::fault;
use crate::os::region::Region;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fs::File, io, path::Path};
use tempfile::NamedTempFile;

/// How long to wait for another process to verify, seal or resize the file.
const PATIENCE: Duration = Duration::from_secs(20);
/// Segments are placed from here on, far from the heap and from where the kernel puts other mappings.
const QUIET_ADDRESSES: usize = 0x2000_0000_0000;

pub struct Name<'p> {
    pub path: &'p Path,
    pub access: Access,
    /// A number that differs between builds whose bodies are laid out differently.
    pub values: u64,
    /// Whether the configured size and number of workers are meant, and so replace those of an unused file.
    pub sets_size: bool,
    pub sets_workers: bool,
}

/// What became of a request for another size.
#[derive(Debug)]
pub enum Resizing {
    NotDone,
    /// That many of the least used entries found no room.
    Done(usize),
    TooSmallForKept,
    Failed(Refusal),
}

impl Cache {
    /// The cache in the named file, which is created if there is none. One that is in use is taken as it is.
    pub fn attach(config: &Config, name: &Name) -> Result<(Self, Resizing), Refusal> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let attached = match file::open(name.path, name.access)? {
                Some(file) => join(config, name, file)?,
                None => create(config, name)?.map(|cache| (cache, Resizing::NotDone)),
            };
            match attached {
                Some(attached) => return Ok(attached),
                None if Instant::now() > deadline => return Err(Refusal::Busy),
                // Unevenly, so that two who were in each other's way are not again.
                None => std::thread::sleep(Duration::from_micros(500 + random_keys()?[0] % 2000)),
            }
        }
    }

    fn map(config: &Config, file: &File, label: &Label) -> Result<Self, Refusal> {
        let config = Config { size: label.size, workers: label.workers, ..config.clone() };
        let plan = Plan::new(label.size, label.workers).or(Err(Refusal::Flavour))?;
        let len = if label.version == 1 { plan.annex } else { plan.end };
        if len != label.file_size {
            return Err(Refusal::Flavour);
        }
        let map = |address| Region::of_file(file, len, address);
        let (region, alias) = match (map(label.address)?, config.protect) {
            (lent, false) => (lent, None),
            (lent, true) => {
                lent.set_writable(0, len, false);
                (map(0)?, Some(lent))
            }
        };
        let mut segment = Segment::new(region, alias, config, plan, label.keys);
        segment.is_displaced = segment.lent_base != label.address;
        let segment = if label.version == 1 { segment.of_version_1()? } else { segment };
        Ok(Self { segment, attachment: None })
    }

    /// Lets others in.
    fn settle(mut self, file: File, name: &Name) -> Result<Self, Refusal> {
        self.attachment = Some(Attachment::new(file, name.path, name.access)?);
        Ok(self)
    }
}

/// Makes a blank file an empty segment.
fn format(config: &Config, name: &Name, file: &NamedTempFile, keys: HashKeys) -> Result<Cache, Refusal> {
    let mut label = Label {
        version: VERSION,
        size: config.size,
        workers: config.workers,
        file_size: Plan::new(config.size, config.workers)?.end,
        address: QUIET_ADDRESSES + ((getrandom::u32().map_err(CreateError::Random)? as usize % (1 << 23)) << 21),
        flavour: file::flavour(VERSION, keys, name.values),
        stamp: Boot::of(file.as_file())?.stamp(VERSION),
        seal: None,
        keys,
    };
    let mut cache = Cache::map(config, file.as_file(), &label)?;
    // A machine with fewer address bits has put it elsewhere.
    (label.address, cache.segment.is_displaced) = (cache.segment.lent_base, false);
    Worker::format(&cache.segment);
    label.write(file.as_file())?;
    Ok(cache)
}

/// `None` if another process was first.
fn create(config: &Config, name: &Name) -> Result<Option<Cache>, Refusal> {
    let created = file::blank(name.path, name.access).and_then(|file| {
        // The last maker may have finished just before the blank file's name came free.
        (!name.path.exists()).then_some(()).ok_or(Refusal::Busy)?;
        let cache = format(config, name, &file, random_keys()?)?;
        fault::point();
        cache.settle(file.persist_noclobber(name.path).map_err(io::Error::from)?, name)
    });
    match created {
        Err(refusal) if matches!(refusal, Refusal::Busy) || name.path.exists() => Ok(None),
        created => created.map(Some),
    }
}

/// `None` if it is to be tried again.
fn join(config: &Config, name: &Name, file: File) -> Result<Option<(Cache, Resizing)>, Refusal> {
    let is_alone = lock(&file, Company::Alone)?;
    if !(is_alone || lock(&file, Company::Shared)?) || !is_at(&file, name.path) {
        return Ok(None);
    }
    let (mut label, boot) = (Label::read(&file)?, Boot::of(&file)?);
    let is_of_this_boot = if is_alone { boot.has_made(label.stamp) } else { boot.may_have_made(label.stamp) };
    match label.seal {
        _ if label.flavour != file::flavour(label.version, label.keys, name.values) => return Err(Refusal::Flavour),
        // The others are only looking, too.
        _ if !is_alone && !file::is_in_use(&file, &label)? => return Ok(None),
        None if !is_of_this_boot => return Err(Refusal::Interrupted),
        Some(_) if !is_alone => return Ok(None),
        Some(seal) if seal != label.checksum(&file)? => return Err(Refusal::Damaged),
        _ => {}
    }
    let cache = match is_alone {
        true => take_over(config, name, &file, &mut label, &boot)?,
        false => Cache::map(config, &file, &label)?,
    };
    let size = if name.sets_size { config.size } else { label.size };
    let workers = if name.sets_workers { config.workers } else { label.workers };
    let resizing = match is_alone && (size, workers) != (label.size, label.workers) {
        true => match resize(&cache, &Config { size, workers, ..config.clone() }, name, &file, &label) {
            Ok(Some((new, left_out))) => return Ok(Some((new, Resizing::Done(left_out)))),
            Ok(None) => Resizing::TooSmallForKept,
            Err(Refusal::Busy) => return Ok(None),
            Err(refusal) => Resizing::Failed(refusal),
        },
        false => Resizing::NotDone,
    };
    Ok(Some((cache.settle(file, name)?, resizing)))
}

/// Opens a file that nobody else is using, and brings it to the current version.
///
/// Version 2 only adds to the end of version 1, so the file is lengthened and then relabelled, in one write. Until that
/// write it is a whole version 1 file. It stays one if there is no room for the rest.
fn take_over(config: &Config, name: &Name, file: &File, label: &mut Label, boot: &Boot) -> Result<Cache, Refusal> {
    let (old, mut cache) = (*label, Cache::map(config, file, label)?);
    let end = cache.segment.plan.end;
    if old.version < VERSION && nix::fcntl::posix_fallocate(file, 0, end as i64).is_ok() {
        fault::point();
        (label.version, label.file_size) = (VERSION, end);
        label.flavour = file::flavour(VERSION, label.keys, name.values);
        // First, so that its address is free.
        drop(cache);
        cache = Cache::map(config, file, label)?;
    }
    if old.seal.is_some() || old.version != label.version {
        (label.seal, label.stamp) = (None, boot.stamp(label.version));
        fault::point();
        label.write(file)?;
        fault::point();
    }
    if !boot.has_made(old.stamp) {
        cache.segment.header().clock_origin.store(crate::clock::origin(), Relaxed);
    }
    // Every seat's owner is dead, even if the kernel could not mark its mutex so.
    cache.segment.reset_seats();
    Ok(cache)
}

/// The old file stays as it is until the new one takes its name.
fn resize(
    old: &Cache,
    config: &Config,
    name: &Name,
    file: &File,
    label: &Label,
) -> Result<Option<(Cache, usize)>, Refusal> {
    let names = file::read_names(file, label)?;
    let file = file::blank(name.path, name.access.or_those_of(&file.metadata()?))?;
    let new = format(config, name, &file, label.keys)?;
    let Some(left_out) = carry_over(&old.segment, &new.segment) else { return Ok(None) };
    let new = new.settle(file.persist(name.path).map_err(io::Error::from)?, name)?;
    names.iter().for_each(|name| _ = new.namespace(name));
    Ok(Some((new, left_out)))
}
