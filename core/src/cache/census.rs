//! What an operator's tools ask of a named segment: which namespaces it has, and who else uses it.

use super::file::Party;
use super::handle::Cache;
use super::memory::{HashKeys, Namespace, hasher};
use std::collections::HashMap;
use std::hash::{BuildHasher, Hasher};
use std::io;

/// What tells a namespace from the others, in any cache.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Identity {
    /// Empty for the default namespace.
    Name(Vec<u8>),
    /// For one whose name was never recorded: a name can be tried against its digest.
    Digest(HashKeys, u64),
}

impl Cache {
    /// The namespaces besides the default one. A private cache cannot identify its own.
    pub fn namespaces(&self) -> io::Result<Vec<(Namespace, Identity)>> {
        let Some(attachment) = &self.attachment else { return Ok(Vec::new()) };
        let (keys, names) = (attachment.label()?.keys, attachment.names()?);
        let mut names: HashMap<_, _> = names.into_iter().map(|name| (self.digest(&name).max(1), name)).collect();
        let mut identify = |digest| names.remove(&digest).map_or(Identity::Digest(keys, digest), Identity::Name);
        Ok(self.segment.tables().namespaces.taken().map(|(namespace, digest)| (namespace, identify(digest))).collect())
    }

    /// The name that this cache knows for it, among the recorded ones and `own`.
    pub fn name_of(&self, identity: &Identity, own: &[u8]) -> Option<Vec<u8>> {
        match identity {
            Identity::Name(name) => Some(name.clone()),
            &Identity::Digest(keys, digest) => {
                let (hasher, recorded) = (hasher(keys), self.attachment.iter().flat_map(|file| file.names()).flatten());
                let matches = |name: &Vec<u8>| {
                    let mut state = hasher.build_hasher();
                    state.write(name);
                    state.finish().max(1) == digest
                };
                std::iter::once(own.to_vec()).chain(recorded).find(matches)
            }
        }
    }

    /// Tells the others what this process and its children are, for as long as any of them lives.
    pub fn announce(&self, party: Party) -> io::Result<()> {
        self.attachment.as_ref().map_or(Ok(()), |attachment| party.join(attachment.file()?))
    }

    pub fn other_parties(&self) -> io::Result<Vec<Party>> {
        self.attachment.as_ref().map_or(Ok(Vec::new()), |attachment| Party::others(attachment.file()?))
    }
}
