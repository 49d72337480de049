//! Why a pack could not be read or written.

use std::{fmt, io};

#[derive(Debug)]
pub enum Trouble {
    /// A stranger could have written it. The text names it, and says why.
    Refused(String),
    Damaged,
    System(io::Error),
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        Self::System(error)
    }
}

impl From<nix::Error> for Trouble {
    fn from(error: nix::Error) -> Self {
        Self::System(error.into())
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Refused(why) => out.write_str(why),
            Self::Damaged => out.write_str("its record is damaged"),
            Self::System(error) => error.fmt(out),
        }
    }
}
