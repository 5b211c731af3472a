//! A flag and a variable for every setting.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};

use crate::Config;
use crate::config::{SETTINGS, Setting};

/// The settings that the command line and the environment give. A flag has beaten its variable.
#[derive(Debug)]
pub struct Overrides(Vec<(&'static Setting, String, ValueSource)>);

impl Overrides {
    /// The defaults, then the file, then these.
    pub fn on_top_of(&self, file: Option<&Path>) -> Result<Config, String> {
        let mut config = Config::default();
        if let Some(file) = file {
            config.load(file).map_err(|error| error.to_string())?;
        }
        for (setting, value, source) in &self.0 {
            config.set(&setting.key(), value).map_err(|error| match source {
                ValueSource::EnvVariable => format!("{}: {error}", setting.variable()),
                _ => format!("--{error}"),
            })?;
        }
        Ok(config)
    }
}

impl Args for Overrides {
    fn augment_args(command: Command) -> Command {
        command.args(SETTINGS.iter().map(|setting| {
            let help = match setting.default {
                "" => setting.help.to_owned(),
                default => format!("{} [default: {default}]", setting.help),
            };
            Arg::new(setting.key())
                .long(setting.key())
                .env(setting.variable())
                // One of them is a secret.
                .hide_env_values(true)
                .allow_negative_numbers(true)
                .value_name(setting.value_name)
                .help(help)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Overrides {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |setting: &'static Setting| {
            let key = setting.key();
            Some((setting, matches.get_one::<String>(&key)?.clone(), matches.value_source(&key)?))
        };
        Ok(Self(SETTINGS.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| self.0.extend(given.0))
    }
}
