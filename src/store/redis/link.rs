//! A connection to Redis, with a time limit on every step, that is made again when it breaks.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use redis::io::tcp::TcpSettings;
use redis::{Client, Connection, ConnectionAddr, IntoConnectionInfo, RedisResult, TlsCertificates};

use crate::config::{Config, RedisUrl, pem};
use crate::store::StoreError;
use crate::text_file;

/// Where Redis is, and how to be let in.
pub struct Endpoint {
    client: Client,
    password: Option<String>,
    pub(super) prefix: String,
}

impl Endpoint {
    /// Reads the files that the settings name, but does not connect.
    pub fn new(config: &Config, url: &RedisUrl) -> Result<Arc<Self>, StoreError> {
        let read = |key: &str, path| {
            text_file::read(path).map_err(|cause| StoreError(format!("{key} {cause}")))
        };
        let unusable = |_| StoreError("store is not a usable Redis URL".to_owned());
        let info = url.reveal().into_connection_info().map_err(unusable)?;
        let mut login = info.redis_settings().clone().set_skip_set_lib_name();
        if let Some(path) = &config.store_password_file {
            login = login.set_password(read("store-password-file", path)?.trim_end_matches('\n'));
        }
        let password = login.password().filter(|it| !it.is_empty()).map(str::to_owned);
        let tcp = TcpSettings::default().set_nodelay(true);
        let info = info.set_redis_settings(login).set_tcp_settings(tcp);

        if matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
            // The client uses the process's provider. An error means that it has one already.
            let _ = Arc::unwrap_or_clone(pem::provider()).install_default();
        }
        let client = match &config.store_ca {
            Some(path) => {
                let root_cert = Some(read("store-ca", path)?.into_bytes());
                Client::build_with_tls(info, TlsCertificates { client_tls: None, root_cert })
                    .map_err(|error| StoreError(format!("store-ca cannot be used: {error}")))?
            }
            None => Client::open(info).map_err(unusable)?,
        };
        Ok(Arc::new(Self { client, password, prefix: config.store_prefix.clone() }))
    }

    /// It connects at its first use.
    pub fn link(self: &Arc<Self>, timeout: Duration) -> Link {
        Link { endpoint: Arc::clone(self), timeout, connection: None }
    }

    fn explain(&self, error: &redis::RedisError) -> StoreError {
        let mut cause = match error.is_timeout() {
            true => "it does not answer in time".to_owned(),
            false => error.to_string().replace('\n', " "),
        };
        // A server may quote the command that it refuses.
        if let Some(password) = &self.password {
            cause = cause.replace(password, "(hidden)");
        }
        StoreError(format!("Redis at {}: {cause}", self.client.get_connection_info().addr()))
    }
}

pub struct Link {
    pub(super) endpoint: Arc<Endpoint>,
    timeout: Duration,
    connection: Option<(Connection, Instant)>,
}

impl Link {
    pub fn connected_at(&self) -> Option<Instant> {
        self.connection.as_ref().map(|(_, since)| *since)
    }

    pub(super) fn key(&self, name: impl std::fmt::Display) -> String {
        format!("{}:{name}", self.endpoint.prefix)
    }

    /// `call` must be safe to repeat: a connection that was closed while idle is only found out by it.
    pub(super) fn call<T>(
        &mut self,
        call: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T, StoreError> {
        let was_connected = self.connection.is_some();
        let outcome = match self.attempt(&call) {
            Err(error) if was_connected && error.is_io_error() && !error.is_timeout() => {
                self.attempt(&call)
            }
            outcome => outcome,
        };
        outcome.map_err(|error| self.endpoint.explain(&error))
    }

    /// Any error ends the connection. A late reply would be taken for the next call's, and a primary
    /// that has become a replica is left behind only by connecting again.
    fn attempt<T>(&mut self, call: impl Fn(&mut Connection) -> RedisResult<T>) -> RedisResult<T> {
        let (mut connection, since) = self.connection.take().map_or_else(|| self.connect(), Ok)?;
        let result = call(&mut connection)?;
        self.connection = Some((connection, since));
        Ok(result)
    }

    fn connect(&self) -> RedisResult<(Connection, Instant)> {
        let connection = self.endpoint.client.get_connection_with_timeout(self.timeout)?;
        connection.set_read_timeout(Some(self.timeout))?;
        connection.set_write_timeout(Some(self.timeout))?;
        Ok((connection, Instant::now()))
    }

    /// What Redis's own settings can lose. Nothing, if it keeps them to itself as hosted ones do.
    pub fn risks(&mut self) -> Vec<&'static str> {
        let mut get = |name: &str| {
            let found = self.call(|it| redis::cmd("CONFIG").arg("GET").arg(name).query(it));
            found.ok().and_then(|mut found: HashMap<String, String>| found.remove(name))
        };
        let mut differs = |name, wanted| get(name).is_some_and(|value| value != wanted);
        let mut risks = Vec::new();
        if differs("appendonly", "yes") || differs("appendfsync", "always") {
            risks.push(
                "Redis lacks appendonly yes and appendfsync always, so acknowledged changes can be \
                 lost if it and a node crash together",
            );
        }
        if differs("maxmemory-policy", "noeviction") && differs("maxmemory", "0") {
            risks
                .push("Redis lacks maxmemory-policy noeviction, so it may drop sessions or leases");
        }
        risks
    }
}
