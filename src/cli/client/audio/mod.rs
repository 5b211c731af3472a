//! Between WAV and G.711 packets, in both directions.

mod library;
mod recorder;
mod resample;
mod wav;

use std::path::Path;

pub use library::Library;
pub use recorder::Recorder;

/// Samples a second in G.711.
const RATE: u32 = 8000;

/// Whether `path` stands for standard input or output.
fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}
