//! A second network namespace for handsets, joined to the test's own by veth pairs.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::AsFd;
use std::process::Command;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::support::{Handset, Process};
use crate::tools::run;

/// Runs `ip` commands, one a line, in the test's own namespace.
#[track_caller]
pub fn near(commands: &str) -> String {
    String::from_utf8(run("ip", &["-batch", "-"], commands.as_bytes())).unwrap()
}

pub struct Far {
    /// The namespace lasts as long as this does.
    holder: Process,
}

impl Far {
    /// With no link to anywhere.
    pub fn empty() -> Self {
        let hold = ["--net", "sh", "-c", "echo made >&2; exec sleep 600"];
        let mut far = Self { holder: Process::spawn(Command::new("unshare").args(hold)) };
        far.holder.wait_for_line("made");
        far
    }

    /// With two pairs: `nearN` and `farN` are 10.N.0.1 and 10.N.0.2, and fd00:N::1 and fd00:N::2.
    /// The first has two queues.
    pub fn new() -> Self {
        let far = Self::empty();
        let pid = far.pid();
        for (n, queues) in [(1, "numtxqueues 2 numrxqueues 2"), (2, "numtxqueues 1 numrxqueues 1")]
        {
            let set_up = |side: &str, host: u8| {
                format!(
                    "address add 10.{n}.0.{host}/24 dev {side}{n}
                     address add fd00:{n}::{host}/64 dev {side}{n} nodad
                     link set {side}{n} up\n"
                )
            };
            near(&format!(
                "link add near{n} {queues} type veth peer far{n} {queues} netns {pid}\n"
            ));
            near(&set_up("near", 1));
            far.ip(&set_up("far", 2));
        }
        far.ip("link set lo up\n");
        far
    }

    /// Names the namespace to `ip`.
    pub fn pid(&self) -> u32 {
        self.holder.child.id()
    }

    #[track_caller]
    pub fn run(&self, command: &[&str], input: &str) -> String {
        let enter = ["--net", "--target", &self.holder.child.id().to_string()];
        String::from_utf8(run("nsenter", &[&enter, command].concat(), input.as_bytes())).unwrap()
    }

    #[track_caller]
    pub fn ip(&self, commands: &str) -> String {
        self.run(&["ip", "-batch", "-"], commands)
    }

    /// Starts `program` in the namespace, as the very process that is spawned.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.pid().to_string()]).arg(program);
        command
    }

    pub fn handset(&self, ip: &str) -> Handset {
        self.open(|| Handset::bind(ip.parse().unwrap()))
    }

    /// A socket stays in the namespace that it was made in.
    pub fn open<T: Send>(&self, sockets: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/proc/{}/ns/net", self.holder.child.id())).unwrap();
        let bind = || {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            sockets()
        };
        std::thread::scope(|scope| scope.spawn(bind).join().unwrap())
    }
}
