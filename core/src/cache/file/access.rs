//! Who may use a named segment. Whoever can write to it can make the others run any code, so strangers may not.

use super::refusal::Refusal;
use nix::unistd::{Gid, Group, Uid, User};
use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

const GROUP_WRITES: u32 = 0o020;
const OTHERS_WRITE: u32 = 0o002;

#[derive(Clone, Copy, Default)]
pub struct Access {
    pub owner: Option<u32>,
    pub group: Option<u32>,
    pub mode: Option<u32>,
}

/// The id of a user, given by name or by number.
pub fn user_id(name: &str) -> Option<u32> {
    name.parse().ok().or_else(|| Some(User::from_name(name).ok()??.uid.as_raw()))
}

pub fn group_id(name: &str) -> Option<u32> {
    name.parse().ok().or_else(|| Some(Group::from_name(name).ok()??.gid.as_raw()))
}

fn is_member(user: u32, group: u32) -> bool {
    let Ok(Some(user)) = User::from_uid(user.into()) else { return false };
    let is_listed = || Group::from_gid(group.into()).ok().flatten().is_some_and(|group| group.mem.contains(&user.name));
    user.gid.as_raw() == group || is_listed()
}

impl Access {
    fn mode(self) -> u32 {
        self.mode.unwrap_or(if self.group.is_some() { 0o660 } else { 0o600 })
    }

    /// For a new file. Only root can give one away, and anybody else's stays their own.
    pub(in crate::cache) fn grant(self, file: &File) -> io::Result<()> {
        fchown(file, self.owner.filter(|_| Uid::effective().is_root()), self.group)?;
        file.set_permissions(Permissions::from_mode(self.mode()))
    }

    /// Those of a file that is about to be replaced, where the settings do not say otherwise.
    pub(in crate::cache) fn or_those_of(self, file: &Metadata) -> Self {
        let mode = self.mode.or(self.group.is_none().then_some(file.mode() & 0o777));
        Self { owner: self.owner.or(Some(file.uid())), group: self.group.or(Some(file.gid())), mode }
    }

    pub(in crate::cache) fn check(self, file: &Metadata) -> Result<(), Refusal> {
        let (owner, me) = (file.uid(), Uid::effective().as_raw());
        let is_owner_known = [Some(0), Some(me), self.owner].contains(&Some(owner))
            || self.group.is_some_and(|group| is_member(owner, group))
            || self.mode() & OTHERS_WRITE != 0;
        let is_group_known = match self.group {
            Some(group) => group == file.gid(),
            // Either the settings ask for it, or root has given the file to this process's own group.
            None => self.mode() & GROUP_WRITES != 0 || (owner == 0 && me != 0 && Gid::effective() == file.gid().into()),
        };
        let allowed = if is_group_known { GROUP_WRITES } else { 0 } | self.mode() & OTHERS_WRITE;
        match () {
            _ if !file.is_file() => Err(Refusal::NotASegment),
            _ if !is_owner_known => Err(Refusal::Owner(owner)),
            _ if file.mode() & (GROUP_WRITES | OTHERS_WRITE) & !allowed != 0 => Err(Refusal::Mode(file.mode() & 0o777)),
            _ => Ok(()),
        }
    }
}
