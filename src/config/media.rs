//! The settings that say where media is served: their checks, and what follows from them.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Config, ConfigError, Io};
use crate::reach::{Interface, Reach, is_one_host};

/// What participants know a node by, and which must therefore outlast its process.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MediaAddresses {
    pub media_ip: Vec<IpAddr>,
    /// Empty if it is `media_ip`.
    pub advertise_ip: Vec<IpAddr>,
    pub media_ports: RangeInclusive<u16>,
}

impl MediaAddresses {
    pub fn advertised(&self) -> &[IpAddr] {
        if self.advertise_ip.is_empty() { &self.media_ip } else { &self.advertise_ip }
    }
}

impl Config {
    pub(crate) fn media_addresses(&self) -> MediaAddresses {
        let Self { media_ip, advertise_ip, media_ports, .. } = self.clone();
        MediaAddresses { media_ip, advertise_ip, media_ports }
    }

    pub(crate) fn with_media_addresses(
        &self,
        addresses: MediaAddresses,
    ) -> Result<Self, ConfigError> {
        let MediaAddresses { media_ip, advertise_ip, media_ports } = addresses;
        let config = Self { media_ip, advertise_ip, media_ports, ..self.clone() };
        config.check_media().map(|()| config)
    }

    /// The settings for carrying on with sockets that were opened under `former`.
    pub(crate) fn succeeding(
        &self,
        former: &MediaAddresses,
        are_borrowed: bool,
    ) -> Result<Self, ConfigError> {
        if are_borrowed {
            self.with_media_addresses(former.clone())
        } else if self.media_ip.starts_with(&former.media_ip) {
            Ok(self.clone())
        } else {
            Err(ConfigError(
                "media-ip must begin with the addresses that the running process has".to_owned(),
            ))
        }
    }

    pub(super) fn check_media(&self) -> Result<(), ConfigError> {
        let (pairs, workers) = (self.port_pairs().count(), self.workers());
        let problem = if ![0, self.media_ip.len()].contains(&self.advertise_ip.len()) {
            "advertise-ip must have one address for each of media-ip".to_owned()
        } else if let Some(problem) = self.interfaces().find_map(unusable_because) {
            problem
        } else if self.io == Io::Xdp && self.media_ip[0].is_unspecified() {
            format!(
                "io xdp writes the source address itself, so media-ip cannot be {}",
                self.media_ip[0]
            )
        } else if pairs < workers * self.media_ip.len() {
            format!(
                "media-ports has room for {pairs} pairs of an even port and the next, but each of the {workers} workers needs one for each media-ip"
            )
        } else {
            return Ok(());
        };
        Err(ConfigError(problem))
    }

    fn interfaces(&self) -> impl Iterator<Item = Interface> {
        self.media_ip.iter().enumerate().map(|(index, &local)| Interface {
            local,
            advertised: self.advertise_ip.get(index).copied().unwrap_or(local),
        })
    }

    pub(crate) fn reach(&self) -> std::io::Result<Reach> {
        let has_wildcard = self.media_ip.iter().any(IpAddr::is_unspecified);
        let links = if has_wildcard { if_addrs::get_if_addrs()? } else { Vec::new() };
        Ok(Reach {
            interfaces: self.interfaces().collect(),
            host_addresses: links.iter().map(if_addrs::Interface::ip).collect(),
            ports: self.media_ports.clone(),
            allowed: self.allowed_networks.clone(),
        })
    }

    /// The even port of each pair in `media-ports`.
    pub(crate) fn port_pairs(&self) -> impl Iterator<Item = u16> + use<> {
        (*self.media_ports.start()..*self.media_ports.end()).filter(|port| port % 2 == 0)
    }
}

fn unusable_because(Interface { local, advertised }: Interface) -> Option<String> {
    Some(if !(local.is_unspecified() || is_one_host(local)) || local != local.to_canonical() {
        format!("media-ip {local} must be a plain address of this host")
    } else if !is_one_host(advertised) {
        format!(
            "participants cannot send to {advertised}, so set advertise-ip to an address that they can reach"
        )
    } else if advertised.is_ipv4() != local.is_ipv4() {
        "advertise-ip and media-ip must both be IPv4 or both be IPv6".to_owned()
    } else {
        return None;
    })
}
