//! The network, with the addresses of the examples in deploy/.
//!
//! The test's own namespace is the router between the handsets' and the nodes'. Redis, both
//! balancers and Prometheus run in it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::wait_for;
use crate::support::Process;
use crate::tools::run;
use crate::veth::{Far, near};

pub const ROUTER: &str = "10.0.0.1";
pub const HANDSETS: &str = "192.0.2.2";
pub const STORE: &str = "redis://10.0.0.1:6379/0";
pub const BALANCER: &str = "media-balancer/talkburst-balancer";

pub fn deployed(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy").join(file)
}

pub struct Site {
    pub handsets: Far,
    /// Host `n` is 10.0.0.11 + `n` and fd00::11 + `n`.
    pub hosts: [Far; 3],
    directory: TempDir,
}

impl Site {
    pub fn new() -> Self {
        for switch in ["ipv4/ip_forward", "ipv6/conf/all/forwarding"] {
            std::fs::write(format!("/proc/sys/net/{switch}"), "1").unwrap();
        }
        std::fs::write("/proc/sys/net/ipv6/conf/default/accept_dad", "0").unwrap();
        let handsets = attach("outside", "192.0.2", "2001:db8:2", 2);
        near("link add inside address 02:00:00:00:00:01 type bridge mcast_snooping 0\n");
        let hosts = [11, 12, 13].map(|host| {
            let far = attach(&format!("host{host}"), "10.0.0", "fd00", host);
            near(&format!("link set host{host} master inside\n"));
            far
        });
        near(
            "address add 192.0.2.1/24 dev outside
             address add 2001:db8:2::1/64 dev outside
             address add 10.0.0.1/24 dev inside
             address add fd00::1/64 dev inside
             link set inside up\n",
        );
        Self { handsets, hosts, directory: TempDir::new().unwrap() }
    }

    pub fn path(&self, name: &str) -> String {
        self.directory.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn start_redis(&self, flags: &str) -> Process {
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", ROUTER, "--protected-mode", "no", "--save", ""]);
        command.args(["--dir", &self.path("")]).args(flags.split_whitespace());
        let redis = Process::spawn(command.stdout(Stdio::null()));
        let ping = || Command::new("redis-cli").arg("ping").output().unwrap().stdout;
        wait_for("Redis answers", || ping() == b"PONG\n");
        redis
    }

    pub fn start_balancer(&self, program: &Path, store_flags: &[&str]) -> Process {
        let mut command = Command::new(program);
        command.args(["--public", "198.51.100.0/24,2001:db8:1::/64"]);
        command.args(["--nodes", "10.0.0.0/24,fd00::/64", "--state", &self.path("slots.json")]);
        let mut balancer = Process::spawn(command.args(store_flags));
        balancer.wait_for_line("routing");
        balancer
    }
}

/// A namespace at the far end of `link`, whose gateway is host 1 of its networks.
fn attach(link: &str, ipv4: &str, ipv6: &str, host: u8) -> Far {
    let far = Far::empty();
    near(&format!("link add {link} up type veth peer uplink netns {}\n", far.pid()));
    far.ip(&format!(
        "link set lo up
         address add {ipv4}.{host}/24 dev uplink
         address add {ipv6}::{host}/64 dev uplink nodad
         link set uplink up
         route add default via {ipv4}.1
         route add default via {ipv6}::1\n"
    ));
    far
}

#[track_caller]
pub fn redis(command: &[&str]) -> String {
    let reply = run("redis-cli", &[&["-e"], command].concat(), b"");
    String::from_utf8(reply).unwrap().trim().to_owned()
}

/// The packets that the media balancer has kept from the handsets.
pub fn fenced() -> u64 {
    packets_in(&run("nft", &["--json", "list counter inet talkburst fenced"], b""))
}

pub fn packets_in(counter: &[u8]) -> u64 {
    let listing: serde_json::Value = serde_json::from_slice(counter).unwrap();
    listing["nftables"][1]["counter"]["packets"].as_u64().unwrap()
}
