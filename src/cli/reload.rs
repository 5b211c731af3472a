//! `talkburst reload`.

use std::path::PathBuf;

use super::Outcome;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The running server's hand-over socket
    #[arg(long, value_name = "SOCKET_PATH", env = "TALKBURST_HANDOVER")]
    handover: PathBuf,
}

pub fn run(Arguments { handover }: &Arguments) -> Outcome {
    crate::handover::reload(handover)
        .map_err(|error| format!("{}: {error}", handover.display()))?;
    Ok(())
}
