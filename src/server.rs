//! A whole node in this process: the workers, and the admin side on a thread of its own.

use std::net::{SocketAddr, TcpListener};
use std::thread::JoinHandle;

use tokio::sync::watch;

use crate::admin::Admin;
use crate::node::Node;
use crate::{Config, StartError};

/// A running server. Dropping it stops it, and returns once all of its ports are free.
///
/// ```
/// let mut config = talkburst::Config::default();
/// config.set("admin", "127.0.0.1:0")?.set("workers", "1")?;
/// let server = talkburst::Server::start(config)?;
/// println!("the API is at http://{}", server.admin_addr());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Server {
    admin_addr: SocketAddr,
    backend: &'static str,
    stop: watch::Sender<bool>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Returns once the workers run and the API takes connections.
    pub fn start(config: Config) -> Result<Self, StartError> {
        config.check()?;
        let cannot_listen =
            || StartError::because(format!("cannot listen on admin {}", config.admin));
        let listener = TcpListener::bind(config.admin).map_err(cannot_listen())?;
        let admin_addr = listener.local_addr().map_err(cannot_listen())?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(StartError::because("cannot start"))?;
        let listener = listener.set_nonblocking(true).and_then(|()| {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(listener)
        });
        let listener = listener.map_err(cannot_listen())?;

        let node = Node::start(&config)?;
        let (backend, workers) = (node.backend(), node.worker_count());
        let media_ip: Vec<_> = config.media_ip.iter().map(ToString::to_string).collect();
        let (media_ip, ports) = (media_ip.join(","), &config.media_ports);
        let media_ports = format!("{}-{}", ports.start(), ports.end());
        let (stop, stopping) = watch::channel(false);
        let admin = Admin::new(node, config, stopping)?;
        let thread = std::thread::Builder::new().name("admin".to_owned());
        let thread = thread.spawn(move || runtime.block_on(admin.serve(listener)));
        let thread = Some(thread.map_err(StartError::because("cannot start"))?);
        tracing::info!(admin = %admin_addr, %media_ip, %media_ports, workers, io = %backend, "ready");
        Ok(Self { admin_addr, backend, stop, thread })
    }

    /// Where the API listens, with the port that the system chose if the setting's was 0.
    pub fn admin_addr(&self) -> SocketAddr {
        self.admin_addr
    }

    /// The I/O back end in use, by its name in the `io` setting.
    pub fn backend(&self) -> &str {
        self.backend
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.send_replace(true);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
