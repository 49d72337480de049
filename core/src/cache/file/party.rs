//! What kinds of process use a segment. Each kind holds a shared lock on a byte of its own, so the kernel keeps the list.

use super::attachment::{ACCEPTED, announce, is_announced};
use std::{fs::File, io};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    /// A server that acts on notices, or that caches no scripts.
    Server = 4,
    /// A server whose scripts lie in a cache that notices do not reach.
    DeafServer = 6,
    Command = 8,
    /// A process of a release that does not say what it is. Any other party hides it.
    Unknown = ACCEPTED as isize,
}

impl Party {
    pub(in crate::cache) fn join(self, file: &File) -> io::Result<()> {
        announce(file, self as i64)
    }

    /// Those of the other holders of this file.
    pub(in crate::cache) fn others(file: &File) -> io::Result<Vec<Self>> {
        let mut present = Vec::new();
        for party in [Self::Server, Self::DeafServer, Self::Command, Self::Unknown] {
            match is_announced(file, party as i64)? {
                Some(true) if party != Self::Unknown || present.is_empty() => present.push(party),
                // A lock on the whole file, behind which nothing can be told.
                Some(false) => return Ok(vec![Self::Unknown]),
                _ => {}
            }
        }
        Ok(present)
    }
}
