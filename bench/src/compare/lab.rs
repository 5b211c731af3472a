//! Two network namespaces joined by a veth: the relay's, and the far one that the caller moves to.
//!
//! They have no names. Only this process and its children hold them, so the kernel removes them
//! however it ends, and nothing that is sent in them has a way out.

use std::ffi::OsStr;
use std::fs::File;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sched::{CloneFlags, unshare};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::interrupt;
use crate::load::{Media, Suite};

pub const RELAY_IP: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 1));
/// The address of members that have sockets.
pub const MEMBER_IP: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 64, 0, 1));
const SINK_NETWORK: Ipv4Addr = Ipv4Addr::new(10, 128, 0, 0);
const SINK_PREFIX_LEN: u32 = 9;
pub const SINKS: usize = (1 << (32 - SINK_PREFIX_LEN)) - 2;

const VISITOR_NETWORK: Ipv4Addr = Ipv4Addr::new(10, 65, 0, 0);
const STRANGER_NETWORK: Ipv4Addr = Ipv4Addr::new(10, 66, 0, 0);

/// An address for the socket of a member that does not stay.
pub fn visitor(number: u16) -> IpAddr {
    Ipv4Addr::from_bits(VISITOR_NETWORK.to_bits() + u32::from(number)).into()
}

/// An address for a socket that the relay is never told of.
pub fn stranger(number: u16) -> IpAddr {
    Ipv4Addr::from_bits(STRANGER_NETWORK.to_bits() + u32::from(number)).into()
}

/// The address of a listener that has no socket: its packets are counted and dropped on arrival.
pub fn sink(number: usize) -> SocketAddr {
    assert!(number < SINKS, "the options allow no more listeners than there are addresses");
    (Ipv4Addr::from_bits(SINK_NETWORK.to_bits() + 1 + number as u32), 5004).into()
}

pub struct Lab {
    relay_network: File,
    pub relay_core: usize,
    pub generator_core: usize,
}

impl Lab {
    /// Moves the calling thread, and with it the threads and programs that it starts from now on.
    pub fn enter() -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
        // The first core tends to take the host's interrupts, so the relay gets the last.
        let [generator_core, .., relay_core] = cores[..] else {
            bail!("the relay and the generator need a core each");
        };
        let (relay_network, far_network) = (new_network()?, new_network()?);
        eprintln!(
            "relay in net:[{}] on core {relay_core}, generator in net:[{}] on core {generator_core}",
            relay_network.metadata()?.ino(),
            far_network.metadata()?.ino(),
        );
        pin(generator_core)?;
        let lab = Self { relay_network, relay_core, generator_core };
        lab.wire()?;
        Ok(lab)
    }

    fn wire(&self) -> Result<()> {
        let network = self.relay_network_path();
        let far = [
            "link set lo up",
            &format!("link add far type veth peer name relay netns {network}"),
            "address add 10.0.0.2/30 dev far",
            &format!("address add {MEMBER_IP}/32 dev lo"),
            &format!("route add local {VISITOR_NETWORK}/16 dev lo"),
            &format!("route add local {STRANGER_NETWORK}/16 dev lo"),
            "link set far up",
        ];
        for line in far {
            output(Command::new("ip").args(line.split(' ')))?;
        }
        let near = [
            "link set lo up",
            &format!("address add {RELAY_IP}/30 dev relay"),
            "link set relay up",
            "route add 10.0.0.0/8 via 10.0.0.2",
        ];
        for line in near {
            output(self.relay_command("ip", &[self.generator_core]).args(line.split(' ')))?;
        }
        self.count_only(Media::G711)
    }

    /// From now on, the sinks count the packets that have the size of `media`.
    pub fn count_only(&self, media: Media) -> Result<()> {
        let sinks = format!("{SINK_NETWORK}/{SINK_PREFIX_LEN}");
        let udp_len = 8 + media.bytes + media.srtp.map_or(0, Suite::overhead);
        let rules = format!(
            "add table netdev sinks
            flush table netdev sinks
            table netdev sinks {{
                counter media {{ }}
                chain arrivals {{
                    type filter hook ingress device far priority 0;
                    ip daddr {sinks} udp length {udp_len} counter name media drop
                    ip daddr {sinks} drop
                }}
            }}"
        );
        output(Command::new("nft").arg(rules)).map(drop)
    }

    fn relay_network_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.relay_network.as_raw_fd())
    }

    /// Runs `program` in the relay's namespace. Each wrapper execs the next, so the child's id is
    /// the program's, and it dies with this process.
    pub fn relay_command(&self, program: impl AsRef<OsStr>, cores: &[usize]) -> Command {
        let cores: Vec<_> = cores.iter().map(usize::to_string).collect();
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", self.relay_network_path()));
        command.args(["taskset", "--cpu-list", &cores.join(",")]);
        command.args(["setpriv", "--pdeathsig", "KILL"]).arg(program);
        command.stdin(Stdio::null()).process_group(0);
        command
    }

    /// Packets of the chosen size that have reached the sinks.
    pub fn counted(&self) -> Result<u64> {
        let listing = output(Command::new("nft").arg("list counter netdev sinks media"))?;
        let count = listing.split_whitespace().skip_while(|&word| word != "packets").nth(1);
        count.and_then(|count| count.parse().ok()).context("nft shows no count of packets")
    }

    /// The count once it has reached `expected`, or has stopped short of it.
    pub fn settled_count(&self, expected: u64) -> Result<u64> {
        let (mut count, give_up) = (self.counted()?, Instant::now() + Duration::from_secs(10));
        while count < expected && Instant::now() < give_up {
            interrupt::sleep(Duration::from_millis(200))?;
            if std::mem::replace(&mut count, self.counted()?) == count {
                break;
            }
        }
        Ok(count)
    }
}

fn new_network() -> Result<File> {
    unshare(CloneFlags::CLONE_NEWNET)
        .context("cannot make a network namespace, which takes root")?;
    Ok(File::open("/proc/thread-self/ns/net")?)
}

/// Moves the calling thread.
pub fn pin(core: usize) -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core);
    Ok(sched_setaffinity(None, &cores)?)
}

/// What a program prints, on both streams. It must succeed.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().to_owned();
    let output = command.output().with_context(|| format!("cannot run {}", program.display()))?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned();
    ensure!(output.status.success(), "{command:?} failed: {text}");
    Ok(text)
}
