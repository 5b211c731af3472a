//! Start-up: ports, the choice of back end, and the workers.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::thread::{CpuSet, sched_getaffinity};
use tokio::sync::Semaphore;

use super::capture::MAX_CAPTURES;
use super::directory::Directory;
use super::events::Chronicle;
use super::keeper::Keeper;
use super::{Capacity, Node, PortPool};
use crate::config::{Config, ConfigError, Io, StoreSetting};
use crate::io::{BackendKind, Reports, SocketPair, WorkerSettings, WorkerThread, XdpSettings};
use crate::media::Ssrcs;
use crate::model::millis;
use crate::shard::{self, Rate};

/// Why a server did not start, as one sentence.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

impl StartError {
    pub(crate) fn new(cause: impl std::fmt::Display) -> Self {
        Self(cause.to_string())
    }

    pub(crate) fn because(what: impl std::fmt::Display) -> impl FnOnce(io::Error) -> Self {
        move |error| Self(format!("{what}: {error}"))
    }
}

impl From<ConfigError> for StartError {
    fn from(error: ConfigError) -> Self {
        Self(error.to_string())
    }
}

impl Node {
    pub fn start(config: &Config) -> Result<Self, StartError> {
        let node = Self::launch(config, fastrand::u32(..))?;
        node.open_first_pairs().map(|()| node)
    }

    /// Starts the workers, with no ports yet. `ssrc_serial` is that of the first SSRC to be made.
    pub fn launch(config: &Config, ssrc_serial: u32) -> Result<Self, StartError> {
        Self::launch_workers(config, ssrc_serial, false)
    }

    /// The same while the process that is to be taken over from still runs.
    pub fn launch_as_successor(config: &Config, ssrc_serial: u32) -> Result<Self, StartError> {
        Self::launch_workers(config, ssrc_serial, true)
    }

    fn launch_workers(
        config: &Config,
        ssrc_serial: u32,
        has_predecessor: bool,
    ) -> Result<Self, StartError> {
        let ssrcs = Ssrcs::starting_at(ssrc_serial);
        let reports = Arc::new(Reports::new().map_err(StartError::because("cannot start"))?);
        let spawn = |backend: &dyn Fn(usize) -> BackendKind| {
            spawn_workers(config, backend, &reports, &ssrcs)
                .map(|workers| (backend(0).into(), workers))
        };
        let with_uring = || spawn(&|_| BackendKind::Uring);
        let with_mmsg = || {
            spawn(&|_| BackendKind::Mmsg).map_err(StartError::because("cannot start the workers"))
        };
        let (backend, workers) = match config.io {
            Io::Mmsg => with_mmsg()?,
            Io::Uring => with_uring().map_err(StartError::because("cannot use io_uring"))?,
            Io::Xdp => spawn(&|worker| xdp(config, worker, has_predecessor))
                .map_err(StartError::because("cannot use AF_XDP"))?,
            Io::Auto => with_uring().or_else(|error| {
                tracing::warn!(
                    "falling back to epoll and sendmmsg (mmsg), since io_uring cannot be used: \
                     {error}"
                );
                with_mmsg()
            })?,
        };

        Ok(Self {
            config: config.clone(),
            directory: Mutex::new(Directory::new(workers.len())),
            workers,
            backend,
            capacity: Capacity::new(config),
            ports: PortPool::new(config),
            reports,
            chronicle: Chronicle::new(config),
            ssrcs,
            captures: Arc::new(Semaphore::new(MAX_CAPTURES)),
            keeper: (config.store != StoreSetting::Memory).then(Keeper::default),
        })
    }

    /// Gives each worker a pair on each interface, unless it has one.
    pub fn open_first_pairs(&self) -> Result<(), StartError> {
        for interface in 0..self.config.media_ip.len() {
            for worker in 0..self.workers.len() {
                if self.wait_for(worker, move |worker| worker.shard.has_ports_on(interface))? {
                    continue;
                }
                match first_pair(&self.ports, &self.config, interface) {
                    Ok(pair) => {
                        if (interface, worker) == (0, 0) {
                            warn_of_small_buffers(&pair, &self.config);
                        }
                        self.go_live(worker, vec![pair], Vec::new())?;
                    }
                    // Restored participants may have every pair, and matter more than a spare one.
                    Err(error) if self.loads().any(|load| load.participants > 0) => {
                        tracing::warn!("{error}")
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }
}

fn first_pair(
    ports: &PortPool,
    config: &Config,
    interface: usize,
) -> Result<SocketPair, StartError> {
    let (ip, first, last) =
        (config.media_ip[interface], config.media_ports.start(), config.media_ports.end());
    match ports.bind(interface) {
        Ok(Some(pair)) => Ok(pair),
        Ok(None) => Err(StartError(format!(
            "media-ports {first}-{last} on {ip} are in use: each of the {} workers needs a free pair",
            config.workers()
        ))),
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => Err(StartError(format!(
            "media-ip {ip} is not an address of this host; a public address that is translated \
             belongs in advertise-ip"
        ))),
        Err(error) => {
            Err(StartError(format!("cannot bind media-ports {first}-{last} on {ip}: {error}")))
        }
    }
}

fn warn_of_small_buffers(pair: &SocketPair, config: &Config) {
    let Ok((receive, send)) = pair.buffer_sizes() else { return };
    for (key, wanted, allowed, sysctl) in [
        ("socket-receive-bytes", config.socket_receive_bytes, receive, "net.core.rmem_max"),
        ("socket-send-bytes", config.socket_send_bytes, send, "net.core.wmem_max"),
    ] {
        if allowed < wanted {
            tracing::warn!(
                "{key} is {wanted} but {sysctl} allows {allowed}, so a burst may be dropped"
            );
        }
    }
}

fn xdp(config: &Config, worker: usize, has_predecessor: bool) -> BackendKind {
    BackendKind::Xdp(XdpSettings {
        source: config.media_ip[0],
        interface: config.xdp_interface.clone(),
        queue: worker as u32,
        zero_copy: config.xdp_zero_copy,
        dscp: config.media_dscp,
        send_buffer: config.socket_send_bytes,
        has_predecessor,
    })
}

fn spawn_workers(
    config: &Config,
    backend: &dyn Fn(usize) -> BackendKind,
    reports: &Arc<Reports>,
    ssrcs: &Ssrcs,
) -> io::Result<Vec<WorkerThread>> {
    let usable = sched_getaffinity(None).ok().filter(|_| config.pin_workers);
    let cores = (0..CpuSet::MAX_CPU).filter(|&core| usable.is_some_and(|set| set.is_set(core)));
    let mut cores = cores.cycle();
    let reach = config.reach()?;
    let spawn = |worker| {
        let shard = shard::Settings {
            worker,
            reach: reach.clone(),
            ssrcs: ssrcs.clone(),
            max_participants: config.max_participants,
            media_rate: Rate::new(config.media_rate, config.media_burst),
            floor_rate: Rate::new(config.floor_rate, config.floor_burst),
            max_media_delay: millis(config.max_media_delay_ms),
            early_media_bytes: config.early_media_bytes,
            session_expiry_s: config.session_expiry_s,
            keeps_journal: config.store != StoreSetting::Memory,
            buffers: config.receive_buffers,
            seed: fastrand::u64(..),
        };
        let settings = WorkerSettings {
            shard,
            backend: backend(worker),
            core: cores.next(),
            max_datagram_bytes: config.max_datagram_bytes,
            batch_window: Duration::from_micros(config.batch_window_us),
        };
        WorkerThread::spawn(settings, Arc::clone(reports))
    };
    (0..config.workers()).map(spawn).collect()
}
