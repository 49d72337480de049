//! The file cache: compiled files on disk, from which a process fills its script cache instead of compiling.
//!
//! It is asked only about a file that is open already, so the file's permissions and `open_basedir` have had their say.
//! A record is used only if it was made from that very text, whatever the settings on validation, so nothing has to
//! tell the file cache of a deploy.

mod own;
mod pack;
mod saving;
mod scripts;

pub use own::keep;
pub use pack::start;
pub use saving::{is_saving, save};
pub use scripts::{forget, with_code};

/// The engine must have dropped every function, class and string by now.
pub fn end_request() {
    own::drop_all();
    saving::end_request();
    pack::close();
}
