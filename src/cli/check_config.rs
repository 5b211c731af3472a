//! `talkburst check-config`.

use std::io::Write;
use std::path::PathBuf;

use super::Outcome;
use super::exit::Failure;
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
    let name = arguments.file.display();
    // As a copy that failed leaves it.
    if arguments.file.metadata().is_ok_and(|file| file.is_file() && file.len() == 0) {
        super::note(&format!("{name} is empty, so it sets nothing"));
    }
    Ok(writeln!(std::io::stdout(), "{name} is valid").map_err(Failure::output)?)
}
