//! From the flags to a handset that is in a session.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use serde_json::{Map, Value, json};
use ureq::http::StatusCode;

use super::arguments::{Addresses, Arguments};
use crate::cli::api::{Api, session_path};
use crate::cli::handset::{self, Handset, Kind, Link, Membership, Report, protocol_in};
use crate::client::Protocol;
use crate::client::udp::Sockets;

pub struct Connection {
    pub handset: Handset,
    /// Absent when someone else does the signalling.
    pub membership: Option<Membership>,
    pub joined: Report,
}

/// What is known before the server is told anything.
pub struct Plan<'a> {
    pub protocol: Protocol,
    arguments: &'a Arguments,
    way: Way<'a>,
}

enum Way<'a> {
    Direct(Addresses),
    Api(Entry<'a>),
}

struct Entry<'a> {
    api: Api,
    sockets: Sockets,
    session: &'a str,
    /// The session's document.
    settings: Value,
    /// A session that exists keeps its settings, which a plain PUT would replace.
    exists: bool,
}

impl<'a> Plan<'a> {
    pub fn new(arguments: &'a Arguments) -> Result<Self, Box<dyn Error>> {
        let (way, usual) = match (arguments.direct, &arguments.joining.session) {
            (Some(server), _) => (Way::Direct(server), None),
            (None, Some(session)) => {
                let entry = look_up(arguments, session)?;
                let usual = protocol_in(&entry.settings);
                (Way::Api(entry), usual)
            }
            (None, None) => return Err("give --session or --direct".into()),
        };
        let extra = protocol_in(&json!(arguments.joining.extra));
        let protocol = extra.or(arguments.protocol).or(usual).unwrap_or(Protocol::Poc);
        Ok(Self { protocol, arguments, way })
    }

    pub fn connect(self) -> Result<Connection, Box<dyn Error>> {
        match self.way {
            Way::Direct(server) => directly(self.arguments, server, self.protocol),
            Way::Api(entry) => through_api(self.arguments, entry, self.protocol),
        }
    }
}

fn directly(
    arguments: &Arguments,
    server: Addresses,
    protocol: Protocol,
) -> Result<Connection, Box<dyn Error>> {
    let link = Link {
        rtp: server.rtp,
        floor: server.floor.unwrap_or(server.rtp),
        ssrc: arguments.ssrc.unwrap_or_else(handset::random_ssrc),
        protocol,
        pre_emption_priority: None,
        t1: None,
        queuing: arguments.queuing,
        timestamps: arguments.timestamps,
        implicit_request: arguments.implicit_request,
    };
    let handset = Handset::new(bind(arguments.bind, || route_to(server.rtp))?, &link)?;
    let joined = joined(&handset, &format!("using the server at {}", server.rtp), None);
    Ok(Connection { handset, membership: None, joined })
}

fn through_api(
    arguments: &Arguments,
    entry: Entry,
    protocol: Protocol,
) -> Result<Connection, Box<dyn Error>> {
    let Entry { api, sockets, session, mut settings, exists } = entry;
    if !exists {
        let path = session_path(session);
        settings = match api.create(&path, &settings) {
            // Another client has just made it, and its settings stay.
            Err(error) if error.has_status(StatusCode::PRECONDITION_FAILED) => api.get(&path)?,
            created => created?,
        };
    }
    let is_usual = protocol == protocol_in(&settings).unwrap_or(Protocol::Poc);
    let id = arguments.joining.id.clone();
    let id = id.unwrap_or_else(|| format!("client-{:08x}", fastrand::u32(..)));
    let mut settings = participant(arguments, &id);
    if !is_usual {
        settings.entry("protocol").or_insert(json!(protocol));
    }
    // This client reads all that later releases added, and mixes talkers.
    if protocol == Protocol::Mcptt
        && let Value::Object(options) = settings.entry("mcptt").or_insert(json!({}))
    {
        options.entry("extended").or_insert(json!(true));
    }
    let (handset, membership) = handset::join(&api, session, &id, settings, sockets)?;
    let joined = joined(&handset, &format!("joined {session} as {id}"), Some((session, &id)));
    Ok(Connection { handset, membership: Some(membership), joined })
}

fn joined(handset: &Handset, what: &str, place: Option<(&str, &str)>) -> Report {
    let ((rtp, floor), ssrc, (session, id)) = (handset.address(), handset.ssrc(), place.unzip());
    let fields = json!({
        "session": session, "participant": id, "ssrc": ssrc, "rtp": rtp, "floor": floor,
        "protocol": handset.protocol(),
    });
    Report::new(Kind::Joined, format!("{what}, from {rtp} with SSRC {ssrc}"), fields)
}

fn look_up<'a>(arguments: &Arguments, session: &'a str) -> Result<Entry<'a>, Box<dyn Error>> {
    let joining = &arguments.joining;
    let api = arguments.access.open()?;
    let sockets = bind(arguments.bind, || route_to_api(&api))?;
    let (settings, exists) = match api.get(&session_path(session)) {
        Err(error) if error.has_status(StatusCode::NOT_FOUND) => {
            let missing = || format!("{error}; --create makes the session");
            let mut settings = joining.create.clone().ok_or_else(missing)?;
            if let Some(protocol) = arguments.protocol {
                settings.entry("protocol").or_insert(json!(protocol));
            }
            (settings.into(), false)
        }
        other => (other?, true),
    };
    Ok(Entry { api, sockets, session, settings, exists })
}

fn participant(arguments: &Arguments, id: &str) -> Map<String, Value> {
    let joining = &arguments.joining;
    let uri = joining.uri.clone().unwrap_or_else(|| format!("sip:{id}@localhost"));
    let fields = [
        ("uri", json!(uri)),
        ("name", json!(joining.name)),
        ("ssrc", json!(arguments.ssrc)),
        ("max_priority", json!(joining.max_priority)),
        ("queuing", json!(arguments.queuing)),
        ("timestamps", json!(arguments.timestamps)),
        ("privacy", json!(joining.privacy)),
        ("implicit_request", json!(arguments.implicit_request)),
        ("request_for_others", json!(joining.request_for_others)),
    ];
    let given = fields.into_iter().filter(|(_, value)| !value.is_null());
    let extra = joining.extra.clone().unwrap_or_default();
    given.map(|(name, value)| (name.to_owned(), value)).chain(extra).collect()
}

/// The server knows a participant by its address, so a wildcard becomes the IP that `route` gives.
fn bind(
    wanted: Option<Addresses>,
    route: impl Fn() -> Result<IpAddr, String>,
) -> Result<Sockets, String> {
    let definite = |address: SocketAddr| match address.ip().is_unspecified() {
        true => route().map(|ip| SocketAddr::new(ip, address.port())),
        false => Ok(address),
    };
    let rtp = definite(wanted.map_or((Ipv4Addr::UNSPECIFIED, 0).into(), |wanted| wanted.rtp))?;
    match wanted.and_then(|wanted| wanted.floor).map(definite).transpose()? {
        Some(floor) => Sockets::bind(rtp, floor)
            .map_err(|error| format!("cannot bind {rtp} and {floor}: {error}")),
        None => Sockets::bind_shared(rtp).map_err(|error| format!("cannot bind {rtp}: {error}")),
    }
}

fn route_to_api(api: &Api) -> Result<IpAddr, String> {
    let (host, port) = api.authority().ok_or("--server names no host")?;
    let found = (host.as_str(), port).to_socket_addrs();
    let found = found.map_err(|error| format!("cannot find {host}: {error}"))?;
    // A name such as localhost has both kinds of address, and media is on IPv4 by default.
    route_to(found.min_by_key(SocketAddr::is_ipv6).ok_or(format!("{host} has no address"))?)
}

/// Connecting a UDP socket sends nothing, but makes the kernel choose the source address.
fn route_to(server: SocketAddr) -> Result<IpAddr, String> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let source = UdpSocket::bind((any, 0)).and_then(|probe| {
        probe.connect(server)?;
        Ok(probe.local_addr()?.ip())
    });
    source.map_err(|error| format!("there is no route to {}: {error}", server.ip()))
}
