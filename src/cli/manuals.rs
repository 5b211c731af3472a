//! `talkburst completions` and `talkburst man`, both made from the definitions of the flags.

use std::io::Write;
use std::path::PathBuf;

use clap::{Command, CommandFactory};
use clap_complete::Shell;

use super::Cli;
use super::exit::Failure;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  source <(talkburst completions bash)\n  talkburst completions fish | source"
)]
pub struct Completions {
    /// The shell that is to read them
    shell: Shell,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  talkburst man ctl | man -l -")]
pub struct Man {
    /// The page of this command, such as ctl, or ctl show [default: that of talkburst]
    command: Vec<String>,
    /// Write every page into this folder, such as /usr/local/share/man/man1
    #[arg(long, value_name = "FOLDER", conflicts_with = "command")]
    out: Option<PathBuf>,
}

pub fn completions(Completions { shell }: &Completions) -> Result<(), Failure> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(*shell, &mut Cli::command(), "talkburst", &mut script);
    std::io::stdout().write_all(&script).map_err(Failure::output)
}

pub fn man(Man { command: names, out }: &Man) -> Result<(), Failure> {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    if let Some(folder) = out {
        let written = std::fs::create_dir_all(folder).and_then(|()| write_pages(&root, folder));
        return written.map_err(|error| Failure::other(format!("{}: {error}", folder.display())));
    }
    let command = names.iter().try_fold(&root, |command, name| command.find_subcommand(name));
    let unknown = || Failure::input(format!("there is no command {}", names.join(" ")));
    page(command.ok_or_else(unknown)?).render(&mut std::io::stdout()).map_err(Failure::output)
}

fn write_pages(command: &Command, folder: &std::path::Path) -> std::io::Result<()> {
    page(command).generate_to(folder)?;
    command.get_subcommands().try_for_each(|command| write_pages(command, folder))
}

fn page(command: &Command) -> clap_mangen::Man {
    let source = concat!("talkburst ", env!("CARGO_PKG_VERSION"));
    clap_mangen::Man::new(command.clone()).source(source)
}
