//! The settings that participants know a node by, and which must therefore outlast its process.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Config, ConfigError};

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
}
