//! Between PHP values and stored bytes.
//!
//! | Value | Stored as | Fetched by |
//! | --- | --- | --- |
//! | null, bool, int, float | a word | copying it |
//! | string | the engine's own layout | lending it |
//! | array of those | a compact stream, expanded into an image when it is read | lending the image |
//! | objects without hooks, and arrays of them | a template, itself such an array | building them around its parts |
//! | anything else | a serializer's output | that serializer |
//!
//! Whatever cannot be lent is copied into the request's heap.

mod copies;
mod encode;
mod heap;
mod image;
mod keys;
pub mod lending;
mod likeness;
mod load;
pub mod portable;
mod refusal;
mod relocate;
mod save;
mod sizes;
mod string;
mod survey;
mod template;
mod thaw;

pub use image::{LAYOUT, expand};
pub use load::{Loaded, Want, copy_again, detach, end_request, lend, lend_again, load, release_copies};
pub use refusal::Refusal;
pub use relocate::compact_image;
pub use save::{Serializer, save};
