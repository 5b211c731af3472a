//! The settings of a node in a cluster.

use std::fmt;
use std::net::SocketAddr;

use hyper::Uri;
use redis::IntoConnectionInfo;

use super::values::must_be;
use super::{Config, ConfigError, StoreSetting};

const MAX_NAME_BYTES: usize = 253;

/// It may hold a password, so it is never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct RedisUrl(String);

impl RedisUrl {
    pub fn parse(text: &str) -> Option<Self> {
        let is_redis = text.starts_with("redis://") || text.starts_with("rediss://");
        // Behind these marks the client would take options that change its protocol or its checks.
        let is_plain = !text.contains(['?', '#']);
        (is_redis && is_plain && text.into_connection_info().is_ok()).then(|| Self(text.to_owned()))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for RedisUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("(hidden)")
    }
}

/// A name goes into keys, headers and lists with commas.
pub fn name(text: &str) -> Result<String, String> {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]".contains(c));
    let is_fit = is_plain && (1..=MAX_NAME_BYTES).contains(&text.len());
    is_fit
        .then(|| text.to_owned())
        .ok_or_else(|| must_be("a name of letters, digits and -._:", text))
}

pub fn base_url(text: &str) -> Result<String, String> {
    let is_bare = |uri: Uri| {
        matches!(uri.scheme_str(), Some("http" | "https"))
            && uri.path_and_query().is_none_or(|rest| rest == "/")
            && !text.contains(['@', '#'])
    };
    let url = text.parse().is_ok_and(is_bare).then(|| text.trim_end_matches('/').to_owned());
    url.ok_or_else(|| "must be a URL such as http://10.0.0.5:8780, with no path or user".to_owned())
}

pub fn command(text: &str) -> Result<Vec<String>, String> {
    shlex::split(text).ok_or_else(|| must_be("a command whose quotes are closed", text))
}

impl Config {
    pub(super) fn check_cluster(&self) -> Result<(), ConfigError> {
        let problem = match &self.store {
            StoreSetting::Redis(url) => {
                if self.peer_url.is_none() && self.admin.ip().is_unspecified() {
                    format!("other nodes cannot call admin {}, so set peer-url", self.admin)
                } else if self.store_ca.is_some() && !url.0.starts_with("rediss:") {
                    "store-ca needs a store that begins with rediss://".to_owned()
                } else {
                    return Ok(());
                }
            }
            _ => {
                let needy = [
                    ("standby", self.standby),
                    ("store-password-file", self.store_password_file.is_some()),
                    ("store-ca", self.store_ca.is_some()),
                    ("takeover-command", !self.takeover_command.is_empty()),
                ];
                let Some((key, _)) = needy.iter().find(|(_, is_set)| *is_set) else {
                    return Ok(());
                };
                format!("{key} needs a store in Redis")
            }
        };
        Err(ConfigError(problem))
    }

    /// `admin` is where the API really listens.
    pub(crate) fn peer_url_at(&self, admin: SocketAddr) -> String {
        let scheme = if self.admin_tls_cert.is_some() { "https" } else { "http" };
        self.peer_url.clone().unwrap_or_else(|| format!("{scheme}://{admin}"))
    }

    /// A standby's media settings need not be its own, so it is named after its API.
    pub(crate) fn node_name(&self, peer_url: &str) -> String {
        let ip = self.media_addresses().advertised()[0];
        match (&self.node, peer_url.split_once("://")) {
            (Some(name), _) => name.clone(),
            (None, Some((_, authority))) if self.standby => authority.to_owned(),
            _ => SocketAddr::new(ip, *self.media_ports.start()).to_string(),
        }
    }
}
