//! `talkburst serve`.

use std::path::PathBuf;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::exit::Failure;
use super::settings::Overrides;
use super::{Outcome, logging, variables};
use crate::Server;
use crate::config::{Config, LogFormat};
use crate::node::{Host, Phase};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A TOML file whose keys are the flags below. Variables beat it, and flags beat both
    #[arg(long, value_name = "FILE", env = "TALKBURST_CONFIG")]
    config: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let config = arguments.overrides.on_top_of(arguments.config.as_deref())?;
    logging::start(&config);
    variables::warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    let format = config.log_format;
    serve(config).map_err(|error| match format {
        LogFormat::Text => error,
        // A collector that reads JSON must get the line that matters most.
        LogFormat::Json => {
            tracing::error!("{error}");
            Failure::other("").into()
        }
    })
}

fn serve(config: Config) -> Outcome {
    // The usual soft limit of 1,024 descriptors is less than the default media-ports can need.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut terminate, mut interrupt) = {
        let _context = runtime.enter();
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?)
    };
    let server = Server::start(config)?;
    // Without systemd, these go nowhere.
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    runtime.block_on(async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = server.host().reaches(Phase::Stopping) => {}
            () = feed_watchdog(server.host()) => {}
        }
    });
    tracing::info!("stopping");
    drop(server);
    Ok(())
}

/// Tells systemd, for as long as it is so, that every worker's loop is turning.
async fn feed_watchdog(host: &Host) {
    let Some(limit) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        if host.check_health().await.is_ok() {
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(limit / 3).await;
    }
}
