//! The file of a named segment: who may use it, who is using it, and whether it can be trusted.

mod access;
mod attachment;
mod label;
mod refusal;

pub use access::{Access, group_id, user_id};
pub use attachment::{Attachment, Company, is_at, lock, open};
pub use label::{Label, MAGIC, flavour, incarnation};
pub use refusal::Refusal;
