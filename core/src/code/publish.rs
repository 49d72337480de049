//! Adding to the catalog. Each record is complete before the one store that lets others find it.

use super::layout::{Derivative, Description, Full, Key, Script};
use super::writer::Writer;
use crate::{Shared, fault};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::*};

pub struct NewScript<'n> {
    pub path: &'n [u8],
    pub variant: u64,
    pub code: Option<NonNull<u8>>,
    pub stamp: u64,
    pub description: Description,
    pub source: u64,
    pub now: u32,
}

impl<'s> Writer<'s> {
    fn offset_of<T>(&self, record: &T) -> u32 {
        (std::ptr::from_ref(record).addr() - self.generation.address(0, 0).addr()) as u32
    }

    /// A zeroed record, with `bytes` after it.
    fn record<T: Shared>(&mut self, bytes: &[u8]) -> Result<&'s T, Full> {
        let offset = self.allocate_record(size_of::<T>() + bytes.len())?;
        // SAFETY: the bytes were just allocated, and nobody can reach them yet.
        unsafe { self.generation.address(offset + size_of::<T>(), bytes.len()).copy_from(bytes.as_ptr(), bytes.len()) };
        Ok(self.generation.at(offset))
    }

    /// The key of a name. A new one leads nowhere yet.
    fn provide_key(&mut self, name: &[u8], variant: u64) -> Result<&'s Key, Full> {
        let generation = self.generation;
        if let Some(key) = generation.key(name, variant) {
            return Ok(key);
        }
        // The limit is on names, however many variants each has.
        let is_new_name = generation.keys_named(name).next().is_none();
        if is_new_name && generation.header().keys.load(Relaxed) as usize >= generation.space.config.max_keys {
            return Err(Full::Keys);
        }
        let (key, (hash, bucket)) = (self.record::<Key>(name)?, generation.bucket(name));
        key.hash.store(hash, Relaxed);
        key.len.store(name.len() as u32, Relaxed);
        key.era.store(generation.era, Relaxed);
        key.variant.store(variant, Relaxed);
        key.next.store(bucket.load(Relaxed), Relaxed);
        generation.header().keys.fetch_add(is_new_name.into(), Relaxed);
        fault::point();
        bucket.store(self.offset_of(key), Release);
        fault::point();
        Ok(key)
    }

    /// The record of a route. Most names of a release have the same one, and a request then reads it only once.
    fn provide_route(&mut self, route: &[u8]) -> Result<u32, Full> {
        if route.is_empty() {
            return Ok(0);
        }
        let (generation, routes) = (self.generation, &self.generation.header().routes);
        let known = &routes[generation.bucket(route).0 as usize % routes.len()];
        if generation.route_at(known.load(Relaxed)) != route {
            let len = self.record::<AtomicU64>(route)?;
            len.store(route.len() as u64, Relaxed);
            known.store(self.offset_of(len), Release);
        }
        Ok(known.load(Relaxed))
    }

    /// Makes another name lead to a script.
    pub fn alias(&mut self, name: &[u8], variant: u64, script: &Script, route: &[u8], now: u32) -> Result<(), Full> {
        let key = self.provide_key(name, variant)?;
        let target = u64::from(self.provide_route(route)?) << 32 | u64::from(self.offset_of(script));
        key.checked.store(now, Relaxed);
        key.watched.store(0, Relaxed);
        key.target.store(target, Release);
        Ok(())
    }

    /// Commits the code written so far as a script, in place of any that its path led to.
    pub fn publish(&mut self, new: NewScript) -> Result<&'s Script, Full> {
        let generation = self.generation;
        let key = self.provide_key(new.path, new.variant)?;
        let script: &Script = self.record(&[])?;
        script.key.store(self.offset_of(key), Relaxed);
        script.code.store(new.code.map_or(0, |code| code.as_ptr().expose_provenance() as u64), Relaxed);
        script.size.store(self.commit() as u64, Relaxed);
        script.string_bytes.store(self.interned as u64, Relaxed);
        script.stamp.store(new.stamp, Relaxed);
        let Description { device, inode, modified, md5 } = new.description;
        let words = [device, inode, modified as u64, (md5 >> 64) as u64, md5 as u64];
        script.description.iter().zip(words).for_each(|(cell, word)| cell.store(word, Relaxed));
        script.created.store(new.now, Relaxed);
        script.source.store(new.source, Relaxed);
        script.last_used.store(new.now, Relaxed);
        script.reloaded.store(generation.remembers(script).into(), Relaxed);
        script.older.store(generation.header().last_script.load(Relaxed), Relaxed);
        if let Some(old) = generation.follow(key).filter(|old| generation.path_of(old.script) == new.path) {
            old.script.invalidate();
        }
        fault::point();
        generation.header().last_script.store(self.offset_of(script), Release);
        fault::point();
        self.alias(new.path, new.variant, script, &[], new.now).map(|()| script)
    }

    /// Commits the code written so far, which starts at `code`, as dead whenever the code at any of `sources` is.
    pub fn publish_derivative(&mut self, code: usize, sources: impl Iterator<Item = usize>) -> Result<(), Full> {
        let sources: Vec<_> = sources.flat_map(|address| (address as u64).to_ne_bytes()).collect();
        let (derivative, last) = (self.record::<Derivative>(&sources)?, &self.generation.header().last_derivative);
        derivative.sources.store((sources.len() / size_of::<u64>()) as u32, Relaxed);
        derivative.code.store(code as u64, Relaxed);
        derivative.size.store(self.commit() as u64, Relaxed);
        derivative.older.store(last.load(Relaxed), Relaxed);
        last.store(self.offset_of(derivative), Release);
        Ok(())
    }
}
