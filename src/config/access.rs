//! The settings that say who may call the API: tokens, certificates and keys, read from their files.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::pem::{self, authorities, provider};
use super::{Config, ConfigError, Secret};
use crate::text_file;

const CERT: &str = "admin-tls-cert";
const KEY: &str = "admin-tls-key";
const CLIENT_CA: &str = "admin-tls-client-ca";
const HAS_VERSIONS: &str = "ring has cipher suites for TLS 1.2 and 1.3";

impl Config {
    pub(super) fn check_access(&self) -> Result<(), ConfigError> {
        let is_guarded = self.token()?.is_some() || self.admin_tls_client_ca.is_some();
        self.read_token()?;
        self.admin_tls()?;
        self.peer_tls()?;
        let admin = self.admin;
        if !is_guarded && !admin.ip().to_canonical().is_loopback() {
            return Err(ConfigError(format!(
                "admin {admin} is not a loopback address, so it needs admin-token-file or admin-token, or {CLIENT_CA} for mutual TLS"
            )));
        } else if self.metrics == Some(admin) && admin.port() != 0 {
            return Err(ConfigError("metrics must be another address than admin".to_owned()));
        }
        Ok(())
    }

    /// The read-write token.
    pub(crate) fn token(&self) -> Result<Option<Secret>, ConfigError> {
        match (&self.admin_token_file, &self.admin_token) {
            (None, token) => Ok(token.clone()),
            (Some(path), None) => token_in("admin-token-file", path).map(Some),
            (Some(_), Some(_)) => {
                Err(ConfigError("set admin-token or admin-token-file, but not both".to_owned()))
            }
        }
    }

    pub(crate) fn read_token(&self) -> Result<Option<Secret>, ConfigError> {
        let key = "admin-read-token-file";
        let Some(path) = &self.admin_read_token_file else { return Ok(None) };
        let token = token_in(key, path)?;
        match self.token()? {
            None => Err(ConfigError(format!("{key} needs admin-token-file or admin-token too"))),
            Some(other) if other.matches(token.reveal()) => {
                Err(unusable(key, path, "holds the read-write token, and must hold another"))
            }
            Some(_) => Ok(Some(token)),
        }
    }

    /// `None` if the API is plain HTTP.
    pub(crate) fn admin_tls(&self) -> Result<Option<ServerConfig>, ConfigError> {
        let Some(identity) = self.identity()? else {
            return match self.admin_tls_client_ca {
                Some(_) => Err(ConfigError(format!("{CLIENT_CA} needs {CERT} and {KEY}"))),
                None => Ok(None),
            };
        };
        let clients = match &self.admin_tls_client_ca {
            Some(path) => {
                let roots = Arc::new(authorities(CLIENT_CA, path)?);
                let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider());
                verifier.build().map_err(|error| unusable(CLIENT_CA, path, error))?
            }
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let builder = ServerConfig::builder_with_provider(provider());
        let builder = builder.with_safe_default_protocol_versions().expect(HAS_VERSIONS);
        let mut tls = builder.with_client_cert_verifier(clients).with_cert_resolver(identity);
        // A resumed session would outlive the certificate that it began with.
        (tls.session_storage, tls.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
        Ok(Some(tls))
    }

    /// For calls to other nodes. Without `peer-ca` it trusts nobody.
    pub(crate) fn peer_tls(&self) -> Result<ClientConfig, ConfigError> {
        let roots = self.peer_ca.as_deref().map(|path| authorities("peer-ca", path)).transpose()?;
        let builder = ClientConfig::builder_with_provider(provider());
        let builder = builder.with_safe_default_protocol_versions().expect(HAS_VERSIONS);
        let builder = builder.with_root_certificates(roots.unwrap_or_else(RootCertStore::empty));
        Ok(match self.identity()? {
            Some(identity) => builder.with_client_cert_resolver(identity),
            None => builder.with_no_client_auth(),
        })
    }

    fn identity(&self) -> Result<Option<Arc<SingleCertAndKey>>, ConfigError> {
        match (&self.admin_tls_cert, &self.admin_tls_key) {
            (None, None) => Ok(None),
            (Some(cert), Some(key)) => {
                Ok(Some(Arc::new(pem::identity((CERT, cert), (KEY, key))?.into())))
            }
            _ => Err(ConfigError(format!("set both {CERT} and {KEY}, or neither"))),
        }
    }
}

pub(super) fn unusable(key: &str, path: &Path, cause: impl Display) -> ConfigError {
    ConfigError(format!("{key} {} {cause}", path.display()))
}

pub(super) fn read(key: &str, path: &Path) -> Result<String, ConfigError> {
    text_file::read(path).map_err(|cause| ConfigError(format!("{key} {cause}")))
}

fn token_in(key: &str, path: &Path) -> Result<Secret, ConfigError> {
    Secret::parse(read(key, path)?.trim()).map_err(|cause| unusable(key, path, cause))
}
