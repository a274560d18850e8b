//! What a machine keeps on disk, and in which form. Whoever calls this must be able to wait for a
//! disk, so the scan never does.

mod folder;
mod switches;
pub(crate) mod trace;

pub(crate) use folder::{Folder, replace};
pub(crate) use switches::Switches;
