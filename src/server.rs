//! A whole node in this process: the workers, and the admin side on a thread of its own.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use socket2::{Domain, Socket, Type};

use crate::admin::{Admin, Listeners};
use crate::handover::{self, Door, Errand, Inheritance};
use crate::node::{Host, Phase};
use crate::{Config, StartError};

/// Connections that may wait to be accepted. The kernel caps it at `net.core.somaxconn`.
const BACKLOG: i32 = 4096;

/// A running server. Dropping it stops it, and returns once all of its ports are free.
///
/// ```
/// let mut config = talkburst::Config::default();
/// config.set("admin", "127.0.0.1:0")?.set("workers", "1")?;
/// let server = talkburst::Server::start(config)?;
/// println!("the API is at http://{}", server.admin_addr());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Server {
    admin_addr: SocketAddr,
    metrics_addr: Option<SocketAddr>,
    host: Arc<Host>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Returns once the workers run and the API takes connections.
    pub fn start(config: Config) -> Result<Self, StartError> {
        config.check()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(StartError::because("cannot start"))?;
        let host = Arc::new(Host::new(config));
        let admin = Admin::new(Arc::clone(&host))?;
        let predecessor =
            host.config.handover.as_deref().map(|path| {
                handover::connect(path, Errand::TakeOver).map_err(unusable_handover(path))
            });
        let listen = |inherited| {
            let _context = runtime.enter();
            listen(&host, inherited)
        };
        let (listeners, door) = match predecessor.transpose()?.flatten() {
            Some(stream) => handover::take_over(&host, stream, listen)?,
            None => listen(Inheritance::default()).and_then(|it| host.start().map(|()| it))?,
        };
        let address_of = |listener: &tokio::net::TcpListener| {
            listener.local_addr().map_err(StartError::because("cannot start"))
        };
        let admin_addr = address_of(&listeners.admin)?;
        let metrics_addr = listeners.metrics.as_ref().map(address_of).transpose()?;

        let thread = std::thread::Builder::new().name("admin".to_owned());
        let thread = thread.spawn(move || runtime.block_on(admin.serve(listeners, door)));
        let thread = Some(thread.map_err(StartError::because("cannot start"))?);
        let server = Self { admin_addr, metrics_addr, host, thread };
        server.log_ready();
        Ok(server)
    }

    fn log_ready(&self) {
        let node = self.host.node().ok();
        let workers = node.as_ref().map_or(0, |node| node.worker_count());
        let config = node.as_ref().map_or(&self.host.config, |node| node.config());
        let addresses = config.media_addresses();
        let media_ip: Vec<_> = addresses.media_ip.iter().map(ToString::to_string).collect();
        let (media_ip, ports) = (media_ip.join(","), addresses.media_ports);
        let media_ports = format!("{}-{}", ports.start(), ports.end());
        let (admin, io) = (self.admin_addr, self.backend());
        let metrics = self.metrics_addr.map(tracing::field::display);
        tracing::info!(%admin, metrics, %media_ip, %media_ports, workers, %io, "ready");
    }

    pub(crate) fn host(&self) -> &Host {
        &self.host
    }

    /// Where the API listens, with the port that the system chose if the setting's was 0.
    pub fn admin_addr(&self) -> SocketAddr {
        self.admin_addr
    }

    /// The same for the `metrics` listener, if there is one.
    pub fn metrics_addr(&self) -> Option<SocketAddr> {
        self.metrics_addr
    }

    /// The I/O back end in use, by its name in the `io` setting. It is `none` while a standby has
    /// no workers.
    pub fn backend(&self) -> &str {
        self.host.node().map_or("none", |node| node.backend())
    }
}

fn listen(
    host: &Arc<Host>,
    mut inherited: Inheritance,
) -> Result<(Listeners, Option<Door>), StartError> {
    let mut bequest = Vec::new();
    let mut open = |key: &str, address: SocketAddr| {
        // Both settings may be the same address with port 0. Then their order tells them apart.
        let kept = inherited.listeners.iter().position(|(setting, _)| *setting == address);
        let listener =
            kept.map_or_else(|| bind(address), |index| Ok(inherited.listeners.remove(index).1));
        let listener = listener.and_then(|listener| {
            listener.set_nonblocking(true)?;
            bequest.push((address, listener.try_clone()?));
            tokio::net::TcpListener::from_std(listener)
        });
        listener.map_err(StartError::because(format!("cannot listen on {key} {address}")))
    };
    let admin = open("admin", host.config.admin)?;
    let metrics = host.config.metrics.map(|address| open("metrics", address)).transpose()?;
    host.join_cluster(admin.local_addr().map_err(StartError::because("cannot start"))?)?;
    let door = host.config.handover.as_deref().map(|path| {
        Door::open(Arc::clone(host), path, inherited.door, &bequest)
            .map_err(unusable_handover(path))
    });
    Ok((Listeners { admin, metrics }, door.transpose()?))
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

fn unusable_handover(path: &Path) -> impl FnOnce(std::io::Error) -> StartError {
    StartError::because(format!("cannot use handover {}", path.display()))
}

impl std::fmt::Debug for Server {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Server");
        fields
            .field("admin_addr", &self.admin_addr)
            .field("backend", &self.backend())
            .finish_non_exhaustive()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.host.phase.send_replace(Phase::Stopping);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
