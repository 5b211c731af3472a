//! The socket at `handover`, and the errands that other processes come to it with.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rustix::process::{Pid, geteuid};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::spawn_blocking;

use super::predecessor::Predecessor;
use crate::node::{Host, Phase, StartError};

const CHILD_POLL: Duration = Duration::from_millis(10);
const RELOADED: &str = "reloaded";

/// The first byte on a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub enum Errand {
    TakeOver = b'T',
    /// Start a successor, and say how that went.
    Reload = b'R',
    /// HTTP follows: a call that the predecessor has admitted.
    Call = b'C',
}

pub struct Door {
    host: Arc<Host>,
    listener: UnixListener,
    listeners: Vec<(SocketAddr, TcpListener)>,
    /// Held during a hand-over. It has the cause of the last one's failure.
    turn: Mutex<Option<String>>,
}

/// `None` if no process is at `path`.
pub fn connect(path: &Path, errand: Errand) -> io::Result<Option<UnixStream>> {
    use io::ErrorKind::{ConnectionRefused, NotFound};
    match UnixStream::connect(path) {
        Ok(mut stream) => stream.write_all(&[errand as u8]).map(|()| Some(stream)),
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Has the process at `path` start its successor, and waits for the outcome.
pub fn reload(path: &Path) -> io::Result<()> {
    let stream = connect(path, Errand::Reload)?;
    let mut outcome = String::new();
    stream.ok_or_else(|| io::Error::other("no server is there"))?.read_to_string(&mut outcome)?;
    match &*outcome {
        RELOADED => Ok(()),
        "" => Err(io::Error::other("the server hung up; it serves only its own user and root")),
        _ => Err(io::Error::other(outcome)),
    }
}

impl Door {
    /// Binds `path` unless a listener was inherited. Whoever comes in gets the keys of every call.
    pub fn open(
        host: Arc<Host>,
        path: &Path,
        inherited: Option<UnixListener>,
        listeners: &[(SocketAddr, TcpListener)],
    ) -> io::Result<Self> {
        let bind = || {
            if path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket()) {
                std::fs::remove_file(path)?;
            }
            let listener = UnixListener::bind(path)?;
            std::fs::set_permissions(path, PermissionsExt::from_mode(0o600)).map(|()| listener)
        };
        let listener = inherited.map_or_else(bind, Ok)?;
        listener.set_nonblocking(true)?;
        let copy = |(setting, it): &(_, TcpListener)| Ok((*setting, it.try_clone()?));
        let listeners = listeners.iter().map(copy).collect::<io::Result<_>>()?;
        Ok(Self { host, listener, listeners, turn: Mutex::default() })
    }

    /// Runs until it fails. `serve` takes each connection that brings a call.
    pub async fn attend(
        self,
        serve: impl Fn(tokio::net::UnixStream) + Clone + Send + Sync + 'static,
    ) -> io::Error {
        let door = Arc::new(self);
        let listener = match door.listener.try_clone().and_then(tokio::net::UnixListener::from_std)
        {
            Ok(listener) => listener,
            Err(error) => return error,
        };
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(CHILD_POLL).await;
                continue;
            };
            let (door, serve) = (Arc::clone(&door), serve.clone());
            tokio::spawn(async move {
                if let Err(error) = door.receive(stream, serve).await {
                    tracing::warn!("a call to the handover socket failed: {error}");
                }
            });
        }
    }

    async fn receive(
        self: Arc<Self>,
        mut stream: tokio::net::UnixStream,
        serve: impl Fn(tokio::net::UnixStream),
    ) -> io::Result<()> {
        let _visit = self.host.visitors.subscribe();
        let peer = stream.peer_cred()?;
        if ![0, geteuid().as_raw()].contains(&peer.uid()) {
            return Err(io::Error::other(format!("user {} is not ours", peer.uid())));
        }
        match Errand::from_repr(stream.read_u8().await?) {
            Some(Errand::Call) => serve(stream),
            Some(Errand::Reload) => {
                let outcome = self
                    .start_successor()
                    .await
                    .map_or_else(|it| it.to_string(), |()| RELOADED.to_owned());
                stream.write_all(outcome.as_bytes()).await?;
            }
            Some(Errand::TakeOver) => {
                let stream = stream.into_std()?;
                stream.set_nonblocking(false)?;
                spawn_blocking(move || self.hand_over(stream, peer.pid().and_then(Pid::from_raw)))
                    .await?;
            }
            None => return Err(io::Error::other("it is not talkburst's")),
        }
        Ok(())
    }

    fn hand_over(&self, stream: UnixStream, successor: Option<Pid>) {
        let mut failure = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        tracing::info!("handing over");
        let Self { host, listener: door, listeners, .. } = self;
        *failure = Predecessor { host, door, listeners }
            .hand_over(stream, successor)
            .err()
            .map(|it| it.to_string());
        match &*failure {
            Some(cause) => tracing::error!("carrying on, since the hand-over failed: {cause}"),
            None => tracing::info!("handed over"),
        }
    }

    /// Runs the command line that this process was started with, which finds the program anew.
    async fn start_successor(&self) -> Result<(), StartError> {
        let mut arguments = Vec::from_iter(std::env::args_os()).into_iter();
        let mut command = Command::new(arguments.next().unwrap_or_default());
        // With it, systemd's watchdog would be for this process alone.
        let started = command.args(arguments).env_remove("WATCHDOG_PID").spawn();
        let mut child = started.map_err(StartError::because("cannot start the new process"))?;
        let status = loop {
            if tokio::time::timeout(CHILD_POLL, self.host.reaches(Phase::Succeeded)).await.is_ok() {
                let has_succeeded = self.host.node().is_err();
                return has_succeeded
                    .then_some(())
                    .ok_or_else(|| StartError::new("the server is stopping"));
            } else if let Some(status) = child.try_wait().map_err(StartError::new)? {
                break status;
            }
        };
        let cause = self.turn.try_lock().ok().and_then(|mut failure| failure.take());
        let cause = cause.unwrap_or_else(|| "see its log".to_owned());
        Err(StartError::new(format_args!(
            "the new process ended with {status}, and the old one carries on: {cause}"
        )))
    }
}
