//! The node's own addresses, and where it may send from each.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

/// One entry of `media-ip`, with the address that participants know it by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Interface {
    pub local: IpAddr,
    pub advertised: IpAddr,
}

#[derive(Debug, Clone)]
pub struct Reach {
    pub interfaces: Vec<Interface>,
    /// Further addresses that lead here, because an interface is a wildcard.
    pub host_addresses: Vec<IpAddr>,
    pub ports: RangeInclusive<u16>,
    /// Empty allows every network.
    pub allowed: Vec<IpNet>,
}

/// Why the node does not send to an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Obstacle {
    #[error("must be the address and port of one host")]
    NotOneHost,
    #[error("must be {}, as media-ip is", if .0.is_ipv4() { "IPv4" } else { "IPv6" })]
    Family(IpAddr),
    #[error("may name an interface only if it is link-local")]
    Zone,
    #[error("cannot be reached from media-ip {0}, which is a loopback address")]
    Loopback(IpAddr),
    #[error("is one of this server's own media-ports")]
    OwnPort,
    #[error("is outside allowed-networks")]
    NotAllowed,
}

pub fn is_one_host(ip: IpAddr) -> bool {
    !(ip.is_unspecified() || ip.is_multicast() || ip == Ipv4Addr::BROADCAST)
}

impl Interface {
    fn obstacle(self, ip: IpAddr) -> Option<Obstacle> {
        if ip.is_ipv4() != self.local.is_ipv4() || ip != ip.to_canonical() {
            Some(Obstacle::Family(self.local))
        } else {
            (self.local.is_loopback() && !ip.is_loopback())
                .then_some(Obstacle::Loopback(self.local))
        }
    }
}

impl Reach {
    /// One address, ports that nobody uses, and no allow-list.
    #[cfg(test)]
    pub fn from_ip(ip: impl Into<IpAddr>) -> Self {
        let ip = ip.into();
        let interfaces = vec![Interface { local: ip, advertised: ip }];
        Self { interfaces, host_addresses: vec![], ports: 1..=1, allowed: vec![] }
    }

    /// The interface that has `ip` as its local or advertised address.
    pub fn interface_named(&self, ip: IpAddr) -> Option<usize> {
        self.interfaces.iter().position(|it| it.local == ip || it.advertised == ip)
    }

    /// The first interface that can send to `ip`. If none can, the one that comes nearest.
    pub fn interface_towards(&self, ip: IpAddr) -> usize {
        let first = |fits: &dyn Fn(&Interface) -> bool| self.interfaces.iter().position(fits);
        first(&|it| it.obstacle(ip).is_none())
            .or_else(|| first(&|it| it.local.is_ipv4() == ip.is_ipv4()))
            .unwrap_or(0)
    }

    pub fn check(&self, interface: usize, to: SocketAddr) -> Result<(), Obstacle> {
        let ip = to.ip();
        // Datagrams come without it, so it would make two addresses of what is one.
        let has_idle_zone = matches!(to, SocketAddr::V6(v6)
            if v6.scope_id() != 0 && !v6.ip().is_unicast_link_local());
        Err(if !is_one_host(ip) || to.port() == 0 {
            Obstacle::NotOneHost
        } else if let Some(obstacle) = self.interfaces[interface].obstacle(ip) {
            obstacle
        } else if has_idle_zone {
            Obstacle::Zone
        } else if self.ports.contains(&to.port()) && self.is_own(ip) {
            Obstacle::OwnPort
        } else if !self.allows(ip.into()) {
            Obstacle::NotAllowed
        } else {
            return Ok(());
        })
    }

    /// Whether any address could be learned from `source`. Each is checked when it is.
    pub fn check_source(&self, interface: usize, source: IpNet) -> Result<(), Obstacle> {
        match self.interfaces[interface].obstacle(source.addr()) {
            Some(Obstacle::Loopback(own)) if source.contains(&own) => {}
            Some(obstacle) => return Err(obstacle),
            None => {}
        }
        self.allows(source).then_some(()).ok_or(Obstacle::NotAllowed)
    }

    /// Whether any part of `network` is allowed.
    fn allows(&self, network: IpNet) -> bool {
        let overlaps = |allowed: &IpNet| allowed.contains(&network) || network.contains(allowed);
        self.allowed.is_empty() || self.allowed.iter().any(overlaps)
    }

    fn is_own(&self, ip: IpAddr) -> bool {
        let has_wildcard = || self.interfaces.iter().any(|it| it.local.is_unspecified());
        self.interface_named(ip).is_some()
            || self.host_addresses.contains(&ip)
            || (ip.is_loopback() && has_wildcard())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reach(media_ips: &str) -> Reach {
        let interface = |ip: &str| {
            let ip = ip.parse().unwrap();
            Interface { local: ip, advertised: ip }
        };
        let interfaces = media_ips.split(',').map(interface).collect();
        let host_addresses = vec!["192.0.2.9".parse().unwrap()];
        Reach { interfaces, host_addresses, ports: 20_000..=20_999, allowed: vec![] }
    }

    /// These are tried here, where no mistake can make a server send to them.
    #[test]
    fn an_address_must_be_one_that_a_media_ip_can_reach() {
        for (media_ips, address, cause) in [
            ("127.0.0.1", "0.0.0.0:5004", "one host"),
            ("192.0.2.1", "239.1.1.1:5004", "one host"),
            ("192.0.2.1", "255.255.255.255:5004", "one host"),
            ("::1", "[ff02::1]:5004", "one host"),
            ("127.0.0.1", "[::1]:5004", "must be IPv4"),
            ("::1", "[::ffff:127.0.0.1]:5004", "must be IPv6"),
            ("127.0.0.1", "192.0.2.2:5004", "is a loopback address"),
            ("::1,127.0.0.1", "192.0.2.2:5004", "is a loopback address"),
            ("0.0.0.0", "127.0.0.9:20000", "own media-ports"),
            ("0.0.0.0", "192.0.2.9:20999", "own media-ports"),
            ("192.0.2.1,192.0.2.3", "192.0.2.3:20001", "own media-ports"),
            ("192.0.2.1", "192.0.2.2:20000", ""),
            ("127.0.0.1,::1,192.0.2.1", "192.0.2.2:5004", ""),
            ("127.0.0.1,::1", "[::1]:5004", ""),
            ("::", "[fe80::1%2]:5004", ""),
        ] {
            let (reach, address) = (reach(media_ips), address.parse::<SocketAddr>().unwrap());
            let checked = reach.check(reach.interface_towards(address.ip()), address);
            let said = checked.err().map(|obstacle| obstacle.to_string()).unwrap_or_default();
            assert!(
                said.contains(cause) && said.is_empty() == cause.is_empty(),
                "{address}: {said}"
            );
        }
    }

    #[test]
    fn the_allow_list_bounds_addresses_and_sources() {
        let reach = Reach { allowed: vec!["192.0.2.0/25".parse().unwrap()], ..reach("192.0.2.1") };
        let address = |text: &str| reach.check(0, text.parse().unwrap());
        let source = |text: &str| reach.check_source(0, text.parse().unwrap());
        assert_eq!(address("192.0.2.127:5004"), Ok(()));
        assert_eq!(address("192.0.2.128:5004"), Err(Obstacle::NotAllowed));
        assert_eq!([source("192.0.2.7/32"), source("0.0.0.0/0")], [Ok(()), Ok(())]);
        assert_eq!(source("192.0.2.128/25"), Err(Obstacle::NotAllowed));
    }
}
