//! `takeover-command`, with which an operator moves a floating address.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::config::Config;
use crate::node::StartError;
use crate::store::redis::{Tenure, with_commas};

const TIME_LIMIT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(2);

/// Before the slot's ports are bound.
pub fn bring_up(config: &Config, tenure: &Tenure) -> Result<(), StartError> {
    run(config, tenure, "up")
}

/// After its media has stopped.
pub fn take_down(config: &Config, tenure: &Tenure) -> Result<(), StartError> {
    run(config, tenure, "down")
}

fn run(config: &Config, tenure: &Tenure, action: &str) -> Result<(), StartError> {
    let Some((program, arguments)) = config.takeover_command.split_first() else { return Ok(()) };
    let ports = &tenure.addresses.media_ports;
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::null()).env_remove("NOTIFY_SOCKET");
    command.env("SLOT_ACTION", action).env("SLOT_NAME", &tenure.slot);
    command.env("SLOT_ADVERTISE_IP", with_commas(tenure.addresses.advertised()));
    command.env("SLOT_MEDIA_IP", with_commas(&tenure.addresses.media_ip));
    command.env("SLOT_MEDIA_PORTS", format!("{}-{}", ports.start(), ports.end()));
    let mut child = command.spawn().map_err(StartError::because("cannot run takeover-command"))?;

    let deadline = Instant::now() + TIME_LIMIT;
    let cause = loop {
        match child.try_wait().map_err(StartError::because("cannot run takeover-command"))? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => break format!("ended with {status}"),
            None if Instant::now() < deadline => std::thread::sleep(POLL),
            None => {
                let _ = child.kill().and_then(|()| child.wait());
                break format!("did not end within {TIME_LIMIT:?}");
            }
        }
    };
    Err(StartError::new(format_args!("takeover-command {cause} for {action}")))
}
