//! Why a value cannot be stored.

use crate::zend::Thrown;

pub enum Refusal {
    Resource,
    TooDeep,
    TooLarge,
    /// A serializer has thrown, or has failed and said why.
    Reported,
}

impl From<Thrown> for Refusal {
    fn from(_: Thrown) -> Self {
        Self::Reported
    }
}
