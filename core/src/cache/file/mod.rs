//! The file of a named segment: who may use it, who is using it, and whether it can be trusted.

mod access;
mod attachment;
mod blank;
mod boot;
mod label;
mod names;
mod party;
mod refusal;

pub use access::{Access, group_id, user_id};
pub use attachment::{Attachment, Company, is_at, is_in_use, lock, open};
pub use blank::blank;
pub use boot::Boot;
pub use label::{Label, MAGIC, VERSION, flavour};
pub use names::read as read_names;
pub use party::Party;
pub use refusal::Refusal;
