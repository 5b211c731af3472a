//! `talkburst check-config`.

use std::path::PathBuf;

use super::Outcome;
use super::settings::Overrides;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The TOML file. Variables and flags apply on top of it, as they do for `serve`
    file: PathBuf,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn run(arguments: &Arguments) -> Outcome {
    arguments.overrides.on_top_of(Some(&arguments.file))?.check()?;
    println!("{} is valid", arguments.file.display());
    Ok(())
}
