//! Between WAV and G.711 packets, in both directions.

mod library;
mod mixer;
mod recorder;
mod recordings;
mod resample;
mod wav;

use std::path::Path;

pub use library::Library;
pub use recordings::Recordings;

/// Samples a second in G.711.
const RATE: u32 = 8000;

/// Whether `path` stands for standard input or output.
fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}
