//! Messages over a Unix socket: a length, JSON, and descriptors beside them.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

use super::Message;
use crate::node::StartError;

const MAX_DESCRIPTORS: usize = 8;
const CONTROL_LEN: usize = rustix::cmsg_space!(ScmRights(MAX_DESCRIPTORS));

pub struct Channel(UnixStream);

impl Channel {
    /// `patience` is how long the other side may take over any one step.
    pub fn new(stream: UnixStream, patience: Duration) -> Result<Self, StartError> {
        let limited = stream
            .set_read_timeout(Some(patience))
            .and_then(|()| stream.set_write_timeout(Some(patience)));
        limited.map(|()| Self(stream)).map_err(broken)
    }

    pub fn send(&mut self, message: &Message) -> Result<(), StartError> {
        self.send_with(message, &[])
    }

    pub fn send_with(
        &mut self,
        message: &Message,
        descriptors: &[BorrowedFd],
    ) -> Result<(), StartError> {
        // The other side may have hung up behind a message that says why.
        self.write(message, descriptors).map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => self.receive().err().unwrap_or_else(|| broken(error)),
            _ => broken(error),
        })
    }

    pub fn receive(&mut self) -> Result<(Message, Vec<OwnedFd>), StartError> {
        match self.read().map_err(broken)? {
            (Message::Failed(cause), _) => {
                Err(StartError::new(format_args!("the other process says: {cause}")))
            }
            received => Ok(received),
        }
    }

    /// Receives a message that carries nothing.
    pub fn expect(&mut self, expected: &Message) -> Result<(), StartError> {
        let (message, _) = self.receive()?;
        let is_expected = std::mem::discriminant(&message) == std::mem::discriminant(expected);
        is_expected.then_some(()).ok_or_else(out_of_turn)
    }

    /// Tells the other side of a failure, if it still listens.
    pub fn report(&mut self, error: &StartError) {
        let _ = self.0.set_nonblocking(true);
        let _ = self.write(&Message::Failed(error.to_string()), &[]);
    }

    fn write(&mut self, message: &Message, descriptors: &[BorrowedFd]) -> io::Result<()> {
        let json = serde_json::to_vec(message)?;
        let len = (json.len() as u64).to_be_bytes();
        let mut space = [MaybeUninit::uninit(); CONTROL_LEN];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if !descriptors.is_empty() && !control.push(SendAncillaryMessage::ScmRights(descriptors)) {
            return Err(io::Error::other("too many descriptors"));
        }
        let send = || sendmsg(&self.0, &[IoSlice::new(&len)], &mut control, SendFlags::NOSIGNAL);
        let sent = rustix::io::retry_on_intr(send)?;
        self.0.write_all(&len[sent..])?;
        self.0.write_all(&json)
    }

    fn read(&mut self) -> io::Result<(Message, Vec<OwnedFd>)> {
        let (mut len, mut space) = ([0; 8], [MaybeUninit::uninit(); CONTROL_LEN]);
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let receive = || {
            recvmsg(
                &self.0,
                &mut [IoSliceMut::new(&mut len)],
                &mut control,
                RecvFlags::CMSG_CLOEXEC,
            )
        };
        let received = rustix::io::retry_on_intr(receive)?.bytes;
        let mut descriptors = Vec::new();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(some) = message {
                descriptors.extend(some);
            }
        }
        self.0.read_exact(&mut len[received..])?;
        let mut json = Vec::new();
        (&self.0).take(u64::from_be_bytes(len)).read_to_end(&mut json)?;
        // The parser's own words could quote a key.
        let unreadable = |error: serde_json::Error| match error.is_eof() {
            true => io::ErrorKind::UnexpectedEof.into(),
            false => io::Error::other("a message cannot be read"),
        };
        Ok((serde_json::from_slice(&json).map_err(unreadable)?, descriptors))
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub fn out_of_turn() -> StartError {
    StartError::new("the other process sent a message out of turn")
}

fn broken(error: io::Error) -> StartError {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof, WouldBlock};
    match error.kind() {
        WouldBlock => {
            StartError::new("the other process did not answer within handover-timeout-ms")
        }
        UnexpectedEof | BrokenPipe | ConnectionReset => {
            StartError::new("the other process has gone")
        }
        _ => StartError::new(error),
    }
}
