//! The engine, behind safe types.
//!
//! Almost any engine call can bail out: a `longjmp` to the end of the request. So the owned types here have no
//! destructors and are released by hand (the request's heap goes as a whole after a bailout), and anything that has one
//! is kept across an engine call only through [`bailout::holding`].
//!
//! PHP is not thread-safe here: every function runs on the one thread that runs PHP.

pub mod array;
pub mod bailout;
pub mod call;
pub mod class;
pub mod date;
pub mod error;
pub mod fork;
pub mod ini;
pub mod local;
pub mod module;
pub mod pcre;
pub mod request;
pub mod script;
pub mod serialize;
pub mod signature;
pub mod string;
pub mod sys;
pub mod zval;

pub use array::{ArrayBuilder, ZArray};
pub use call::{Call, Outcome, Thrown};
pub use local::{Local, LocalCell};
pub use string::{OwnedStr, ZStr};
pub use zval::{View, Zval};
