//! Why a file is not used as a segment. It is left as it was.

use crate::cache::memory::CreateError;
use std::{fmt, io};

#[derive(Debug)]
pub enum Refusal {
    Symlink,
    Owner(u32),
    Mode(u32),
    NotASegment,
    Version(u64),
    Flavour,
    Truncated,
    Damaged,
    Interrupted,
    Busy,
    Create(CreateError),
    System(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::System(error)
    }
}

impl From<CreateError> for Refusal {
    fn from(error: CreateError) -> Self {
        Self::Create(error)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Symlink => write!(f, "it is a symlink"),
            Self::Owner(user) => write!(f, "its owner is a stranger, user {user}"),
            Self::Mode(mode) => write!(f, "its mode, {mode:04o}, lets strangers write to it"),
            Self::NotASegment => write!(f, "the file is not a Hearth segment"),
            Self::Version(version) => write!(f, "its format version, {version}, is unknown to this release"),
            Self::Flavour => write!(f, "it was made by a build that lays out memory differently"),
            Self::Truncated => write!(f, "the file is truncated"),
            Self::Damaged => write!(f, "the file is damaged: its checksum does not match"),
            Self::Interrupted => {
                write!(f, "it was in use when it was copied or when the machine stopped, and may be half-written")
            }
            Self::Busy => write!(f, "another process keeps it locked"),
            Self::Create(CreateError::Size) => write!(f, "the size is out of range: {}", CreateError::Size),
            Self::Create(error) => error.fmt(f),
            Self::System(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Refusal {}
