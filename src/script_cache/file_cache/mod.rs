//! The file cache: compiled files on disk, from which a process fills its script cache instead of compiling.
//!
//! Whoever asks it about a file sees to that file's permissions and to `open_basedir`, mostly by having opened it.
//! A record is used only if it was made from that very text, whatever the settings on validation, so nothing has to
//! tell the file cache of a deploy.

mod own;
mod pack;
mod saving;
mod scripts;

pub use own::keep;
pub use pack::start;
pub use saving::{is_saving, lay_out, save};
pub use scripts::{forget, read_into, with_code};

/// The engine must have dropped every function, class and string by now.
pub fn end_request() {
    own::drop_all();
    saving::end_request();
    pack::close();
}
