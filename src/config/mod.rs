//! The server's settings. One table gives each its flag, variable, file key, default and help.

mod access;
mod cluster;
mod file;
mod media;
pub(crate) mod pem;
mod values;

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use ipnet::IpNet;

use crate::spelling;
pub(crate) use cluster::RedisUrl;
pub(crate) use media::MediaAddresses;
pub(crate) use values::{Io, LogFormat, Secret, StoreSetting, port_range};
use values::{host_names, list, media_ips, network, optional, parsed, store, within};

/// Why settings cannot be used, as one sentence that names the setting.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// How one setting is presented.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Setting {
    field: &'static str,
    pub value_name: &'static str,
    /// Empty when the setting is unset by default.
    pub default: &'static str,
    pub help: &'static str,
}

impl Setting {
    /// The key in a file, and the flag without its dashes.
    pub fn key(&self) -> String {
        self.field.replace('_', "-")
    }

    pub fn variable(&self) -> String {
        format!("TALKBURST_{}", self.field.to_uppercase())
    }
}

macro_rules! settings {
    ($($(#[doc = $help:literal])+ $field:ident: $type:ty = $name:literal $default:literal, $parse:expr;)+) => {
        /// The settings of a [`Server`](crate::Server), by the keys in `docs/configuration.md`.
        ///
        /// ```
        /// let mut config = talkburst::Config::default();
        /// config.set("media-ports", "30000-30099")?.set("workers", "2")?;
        /// # Ok::<(), talkburst::ConfigError>(())
        /// ```
        #[derive(Debug, Clone)]
        pub struct Config {
            $(pub(crate) $field: $type,)+
        }

        pub(crate) const SETTINGS: &[Setting] = &[$(Setting {
            field: stringify!($field),
            value_name: $name,
            default: $default,
            help: concat!($($help),+).trim_ascii(),
        },)+];

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: $parse($default).expect("the default is valid"),)+ }
            }
        }

        impl Config {
            /// `None` if there is no such setting.
            fn assign(&mut self, field: &str, text: &str) -> Option<Result<(), String>> {
                match field {
                    $(stringify!($field) => Some($parse(text).map(|value| self.$field = value)),)+
                    _ => None,
                }
            }
        }
    };
}

settings! {
    /// Where the control API and the metrics are served. Beyond loopback it needs a token or mutual TLS
    admin: SocketAddr = "IP:PORT" "127.0.0.1:8780", parsed("an address such as 127.0.0.1:8780");
    /// The bearer token of the API. Other users can read a flag, so prefer the variable or a file
    admin_token: Option<Secret> = "TOKEN" "", optional(Secret::parse);
    /// A file that holds the bearer token
    admin_token_file: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// A file that holds a second bearer token, which allows only GET and HEAD
    admin_read_token_file: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// A PEM file with the API's certificate and then its chain. With it, the API is HTTPS only
    admin_tls_cert: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// A PEM file with the private key of that certificate
    admin_tls_key: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// A PEM file of authorities. Every caller must have a certificate from one of them
    admin_tls_client_ca: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// A PEM file of the authorities that the certificates of other nodes are from
    peer_ca: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// Open connections to the API. At the limit, one that is idle gives way to a new one
    admin_max_connections: usize = "N" "1024", within(8..=16_384);
    /// How long a caller may take over its first request, over a body, or to read on in a reply
    admin_timeout_ms: u32 = "MS" "10000", within(100..=60_000);
    /// Where /metrics, /healthz and /readyz are also served, in plain HTTP and with no token
    metrics: Option<SocketAddr> = "IP:PORT" "", optional(parsed("an address such as 127.0.0.1:9780"));
    /// Host names that the API answers to without a token, besides localhost and loopback addresses
    admin_hosts: Vec<String> = "NAMES" "", host_names;
    /// The local address that media and floor control use, or several with commas between
    media_ip: Vec<IpAddr> = "IP" "127.0.0.1", media_ips;
    /// The address that participants are told to send to, for each media-ip, if that is another
    advertise_ip: Vec<IpAddr> = "IP" "", list(parsed("an IP address"));
    /// The only networks that media and floor messages are sent to; by default any
    allowed_networks: Vec<IpNet> = "NETWORKS" "", list(network);
    /// The UDP ports, used in pairs: one pair a worker, and more for participants that share an address
    media_ports: RangeInclusive<u16> = "FIRST-LAST" "20000-20999", port_range;
    /// Where sessions are kept: memory, a directory, or for a cluster redis://HOST:PORT/DB or rediss://
    store: StoreSetting = "STORE" "memory", store;
    /// A file that holds the password for Redis
    store_password_file: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// A PEM file of the authorities that Redis's certificate is from; by default the system's
    store_ca: Option<PathBuf> = "FILE" "", optional(parsed("a path"));
    /// What every key in Redis begins with. Nodes with the same one are a cluster
    store_prefix: String = "NAME" "talkburst", cluster::name;
    /// This node's name in the cluster; by default its advertised address and first port
    node: Option<String> = "NAME" "", optional(cluster::name);
    /// Whether this node starts with no sessions of its own, and waits to take over another's
    standby: bool = "BOOL" "false", parsed("true or false");
    /// A node that has not been heard from for this long is taken over
    lease_ms: u32 = "MS" "1000", within(100..=600_000);
    /// How other nodes reach this one's API; by default from admin
    peer_url: Option<String> = "URL" "", optional(cluster::base_url);
    /// Run when this node takes a slot or gives it up, to move a floating address
    takeover_command: Vec<String> = "COMMAND" "", cluster::command;
    /// A Unix socket through which the next process with this setting takes over, with no gap
    handover: Option<PathBuf> = "SOCKET_PATH" "", optional(parsed("a path"));
    /// How long either process waits for any one step of a hand-over
    handover_timeout_ms: u32 = "MS" "5000", within(100..=600_000);
    /// A session ends after this long with no packet and no change; 0 is never
    session_expiry_s: u32 = "SECONDS" "0", within(0..=u32::MAX);
    /// The events that each session keeps as its history; 0 is none
    history_events: usize = "N" "128", within(0..=4096);
    /// Worker threads; by default one for each usable core
    workers: Option<usize> = "N" "", optional(within(1..=1024));
    /// Whether each worker stays on one core
    pin_workers: bool = "BOOL" "true", parsed("true or false");
    /// uring, mmsg, xdp, or auto, which is uring where that works and mmsg elsewhere
    io: Io = "BACKEND" "auto", parsed("auto, uring, mmsg or xdp");
    /// The interface that xdp sends on; by default the one that has media-ip
    xdp_interface: Option<String> = "NAME" "", optional(parsed("a name"));
    /// Whether xdp sends without copying where the driver can
    xdp_zero_copy: bool = "BOOL" "true", parsed("true or false");
    /// A busy worker lets media gather for this long, which saves CPU and delays it by up to as much
    batch_window_us: u64 = "MICROSECONDS" "750", within(0..=10_000);
    /// The DSCP of media; 46 is Expedited Forwarding
    media_dscp: u8 = "DSCP" "46", within(0..=63);
    /// The DSCP of floor messages; 40 is CS5, for signalling
    floor_dscp: u8 = "DSCP" "40", within(0..=63);
    /// The least severe messages that are logged: error, warn, info or debug
    log_level: tracing::Level = "LEVEL" "info", parsed("error, warn, info or debug");
    /// text, or json for one object a line
    log_format: LogFormat = "FORMAT" "text", parsed("text or json");
    /// Sessions on the node
    max_sessions: usize = "N" "200000", within(1..=100_000_000);
    /// Participants in one session
    max_participants: usize = "N" "5000", within(1..=65_535);
    /// Participants on the node
    max_node_participants: usize = "N" "2000000", within(1..=1_000_000_000);
    /// Packets in and media out, a second, at which a worker gets no new session
    max_worker_packet_rate: Option<u64> = "N" "", optional(within(1..=1_000_000_000));
    /// The body of a request
    max_body_bytes: usize = "BYTES" "65536", within(64..=1 << 26);
    /// The id of a session, participant, floor or stream
    max_id_bytes: usize = "BYTES" "256", within(1..=4096);
    /// A URI, name or reason. A floor message holds no more than 255
    max_text_bytes: usize = "BYTES" "255", within(1..=255);
    /// A UDP payload
    max_datagram_bytes: usize = "BYTES" "2048", within(128..=65_507);
    /// RTP packets a second from one participant
    media_rate: u32 = "N" "2000", within(1..=10_000_000);
    /// RTP packets at once from one participant
    media_burst: u32 = "N" "2000", within(1..=10_000_000);
    /// Floor messages a second from one participant
    floor_rate: u32 = "N" "50", within(1..=10_000_000);
    /// Floor messages at once from one participant
    floor_burst: u32 = "N" "100", within(1..=10_000_000);
    /// How long a packet may wait on an overloaded worker before it is shed
    max_media_delay_ms: u32 = "MS" "1000", within(1..=60_000);
    /// Speech that is kept for the first invitee of an unconfirmed session
    early_media_bytes: usize = "BYTES" "262144", within(0..=1 << 26);
    /// Datagrams that one worker can hold at a time
    receive_buffers: usize = "N" "4096", within(2..=32_768);
    /// The kernel's receive buffer for each port. Without CAP_NET_ADMIN, net.core.rmem_max caps it
    socket_receive_bytes: usize = "BYTES" "4194304", within(4096..=1 << 29);
    /// The kernel's send buffer for each port. Without CAP_NET_ADMIN, net.core.wmem_max caps it
    socket_send_bytes: usize = "BYTES" "4194304", within(4096..=1 << 29);
}

impl Config {
    /// Sets one setting from its text, as a flag would.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self, ConfigError> {
        match self.assign(&key.replace('-', "_"), value.trim()) {
            Some(Ok(())) => Ok(self),
            Some(Err(cause)) => Err(ConfigError(format!("{key} {cause}"))),
            None => {
                let hint = spelling::suggestion(key, SETTINGS.iter().map(Setting::key));
                let hint = hint.unwrap_or_default();
                Err(ConfigError(format!("there is no setting {key:?}{hint}")))
            }
        }
    }

    /// Checks that the settings fit together. [`Server::start`](crate::Server::start) does so too.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.check_access().and_then(|()| self.check_cluster()).and_then(|()| self.check_media())
    }

    pub(crate) fn workers(&self) -> usize {
        self.workers.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    }
}
