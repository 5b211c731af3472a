//! One direction of SRTP, done by libsrtp in a child process.

use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

use crate::support::Process;
use crate::tools::run;

pub const COUNTER_MODE: &str = "AES_CM_128_HMAC_SHA1_80";
pub const GCM: &str = "AEAD_AES_128_GCM";

static FILTER: LazyLock<&str> = LazyLock::new(|| {
    let program = concat!(env!("CARGO_TARGET_TMPDIR"), "/libsrtp-filter");
    let flags = ["-O2", "-Wall", "-Werror", "-x", "c", "-", "-o", program, "-lsrtp2"];
    run("cc", &flags, include_bytes!("filter.c"));
    program
});

/// A master key and salt in base64.
pub fn random_key(suite: &str) -> String {
    let len = if suite == GCM { 28 } else { 30 };
    STANDARD.encode((0..len).map(|_| fastrand::u8(..)).collect::<Vec<_>>())
}

/// The master key and salt of `key`, which is written as in SDES.
pub fn material(key: &str) -> Vec<u8> {
    STANDARD_NO_PAD.decode(key.split(['|', '=']).next().unwrap()).unwrap()
}

pub struct Libsrtp(Process);

impl Libsrtp {
    /// `key` is written as in SDES, and may have an MKI.
    pub fn new(suite: &str, key: &str) -> Self {
        let mki = key.split('|').find_map(|part| part.split_once(':'));
        let mki = mki.map_or_else(String::new, |(number, len)| {
            let digits = 2 * len.parse::<usize>().unwrap();
            format!("{:0digits$x}", number.parse::<u128>().unwrap())
        });
        let mut command = Command::new(*FILTER);
        command.args([suite, &hex::encode(material(key)), &mki]);
        Self(Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped())))
    }

    #[track_caller]
    pub fn protect(&mut self, packet: &[u8]) -> Vec<u8> {
        self.call(b'P', packet)
    }

    /// Fails the test unless `packet` is authentic, and libsrtp has not seen its SSRC and index.
    #[track_caller]
    pub fn unprotect(&mut self, packet: &[u8]) -> Vec<u8> {
        self.call(b'U', packet)
    }

    #[track_caller]
    fn call(&mut self, operation: u8, packet: &[u8]) -> Vec<u8> {
        let is_rtcp = matches!(packet[1], 192..=223);
        let operation = if is_rtcp { operation.to_ascii_lowercase() } else { operation };
        let request = [&[operation][..], &(packet.len() as u16).to_be_bytes(), packet].concat();
        self.0.child.stdin.as_mut().unwrap().write_all(&request).unwrap();
        let (replies, mut head) = (self.0.child.stdout.as_mut().unwrap(), [0; 3]);
        replies.read_exact(&mut head).unwrap();
        let [status, len @ ..] = head;
        assert_eq!(status, 0, "libsrtp's status for {} of {packet:02x?}", char::from(operation));
        let mut reply = vec![0; u16::from_be_bytes(len).into()];
        replies.read_exact(&mut reply).unwrap();
        reply
    }
}
