//! The calls of talkburst's control API that a benchmark needs.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;
use serde_json::{Value, json};
use talkburst::client::Protocol;
use ureq::tls::TlsConfig;
use ureq::{Agent, Body, http};

use crate::interrupt;
use crate::load::{Keys, Suite};

const PATIENCE: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// The server answered 503.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Unavailable(String);

/// One keep-alive connection.
pub struct Api {
    url: String,
    token: Option<String>,
    agent: Agent,
}

/// Where a participant sends.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Ports {
    pub rtp: SocketAddr,
    pub floor: SocketAddr,
}

/// The server's side of a participant.
#[derive(Deserialize)]
struct Local {
    #[serde(flatten)]
    ports: Ports,
    srtp_key: Option<String>,
}

impl Api {
    pub fn new(url: &str, token: Option<String>, tls: TlsConfig) -> Self {
        let config =
            Agent::config_builder().http_status_as_error(false).proxy(None).tls_config(tls);
        // Each step has its own limit. With one for the whole call, ureq starts a thread for each.
        let limit = Some(PATIENCE);
        let config =
            config.timeout_connect(limit).timeout_send_body(limit).timeout_recv_response(limit);
        let agent = config.timeout_recv_body(limit).max_redirects(0).build().into();
        Self { url: url.trim_end_matches('/').to_owned(), token, agent }
    }

    pub fn another_connection(&self) -> Self {
        Self::new(&self.url, self.token.clone(), self.agent.config().tls_config().clone())
    }

    pub fn get(&self, path: &str) -> Result<String> {
        self.call("GET", path, None)
    }

    pub fn create_session(&self, session: &str, settings: &Value) -> Result<()> {
        interrupt::check()?;
        let put = || self.put_session(session, settings);
        // A node that an earlier load drove to its limit takes no session for about a second.
        for _ in 0..2 {
            match put() {
                Err(error) if error.is::<Unavailable>() => interrupt::sleep(RETRY_AFTER)?,
                other => return other,
            }
        }
        put()
    }

    /// With no second try.
    pub fn put_session(&self, session: &str, settings: &Value) -> Result<()> {
        self.call("PUT", &format!("/v1/sessions/{session}"), Some(settings)).map(drop)
    }

    pub fn delete_session(&self, session: &str) -> Result<()> {
        self.call("DELETE", &format!("/v1/sessions/{session}"), None).map(drop)
    }

    /// Joins a member that may queue and pre-empt, with one address for media and floor control.
    pub fn join(&self, session: &str, member: usize, address: SocketAddr) -> Result<Ports> {
        self.join_at(session, member, Ports { rtp: address, floor: address })
    }

    pub fn join_at(&self, session: &str, member: usize, own: Ports) -> Result<Ports> {
        Ok(self.put_member(session, member, own, &json!({}))?.ports)
    }

    /// Like [`join`](Self::join), for a member whose protocol may not be the session's.
    pub fn join_speaking(
        &self,
        session: &str,
        member: usize,
        address: SocketAddr,
        protocol: Protocol,
    ) -> Result<Ports> {
        let max_priority = if protocol == Protocol::Mcptt { u8::MAX } else { 3 };
        let more = json!({"protocol": protocol, "max_priority": max_priority});
        Ok(self.put_member(session, member, Ports { rtp: address, floor: address }, &more)?.ports)
    }

    /// Like [`join`](Self::join), with a new key for each direction.
    pub fn join_protected(
        &self,
        session: &str,
        member: usize,
        address: SocketAddr,
        suite: Suite,
    ) -> Result<(Ports, Keys)> {
        let (own, key) = (Ports { rtp: address, floor: address }, suite.random_key());
        let srtp = json!({"suite": suite.name(), "key": key});
        let local = self.put_member(session, member, own, &json!({"srtp": srtp}))?;
        let relay = local.srtp_key.context("the reply to a join has no SRTP key")?;
        Ok((local.ports, Keys { suite, member: key, relay }))
    }

    /// Joins a member with exactly these settings.
    pub fn join_with(&self, session: &str, member: usize, settings: &Value) -> Result<Ports> {
        Ok(self.put_participant(session, member, settings)?.ports)
    }

    pub fn leave(&self, session: &str, member: usize) -> Result<()> {
        let path = format!("/v1/sessions/{session}/participants/{member}");
        self.call("DELETE", &path, None).map(drop)
    }

    fn put_member(&self, session: &str, member: usize, own: Ports, more: &Value) -> Result<Local> {
        let mut settings = json!({
            "uri": format!("sip:member-{member}@{session}.invalid"),
            "name": format!("Member {member}"),
            "rtp": own.rtp, "floor": own.floor, "queuing": true, "max_priority": 3,
        });
        for (name, value) in more.as_object().into_iter().flatten() {
            settings[name] = value.clone();
        }
        self.put_participant(session, member, &settings)
    }

    fn put_participant(&self, session: &str, member: usize, settings: &Value) -> Result<Local> {
        #[derive(Deserialize)]
        struct Joined {
            local: Local,
        }
        interrupt::check()?;
        let path = format!("/v1/sessions/{session}/participants/{member}");
        let reply = self.call("PUT", &path, Some(settings))?;
        Ok(serde_json::from_str::<Joined>(&reply).context("the reply to a join is odd")?.local)
    }

    pub fn grant(&self, session: &str, member: usize) -> Result<()> {
        let path = format!("/v1/sessions/{session}/floors/speech/grant");
        self.call("POST", &path, Some(&json!({"participant": member.to_string()}))).map(drop)
    }

    pub fn metrics(&self) -> Result<Metrics> {
        self.get("/metrics").map(Metrics)
    }

    /// A reply that has no end. Dropping it closes its connection.
    pub fn follow(&self, path: &str) -> Result<Box<dyn BufRead>> {
        Ok(Box::new(BufReader::new(self.send("GET", path, None)?.into_reader())))
    }

    fn call(&self, method: &str, path: &str, body: Option<&Value>) -> Result<String> {
        Ok(self.send(method, path, body)?.read_to_string()?)
    }

    fn send(&self, method: &str, path: &str, body: Option<&Value>) -> Result<Body> {
        let mut request = http::Request::builder().method(method).uri(self.url.clone() + path);
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let response = match body {
            Some(body) => {
                let request = request.header("content-type", "application/json");
                self.agent.run(request.body(body.to_string())?)
            }
            None => self.agent.run(request.body(())?),
        };
        let response = response.with_context(|| format!("cannot reach {}", self.url))?;
        let (status, mut reply) = (response.status(), response.into_body());
        if status == 401 {
            bail!("the server wants its token: give --token-file or TALKBURST_ADMIN_TOKEN");
        }
        if !status.is_success() {
            let text = reply.read_to_string()?;
            let problem: Value = serde_json::from_str(&text).unwrap_or_default();
            let detail = problem["detail"].as_str().unwrap_or(&text);
            let message = format!("{method} {path}: {status}: {detail}");
            return Err(if status == 503 {
                anyhow!(Unavailable(message))
            } else {
                anyhow!(message)
            });
        }
        Ok(reply)
    }
}

/// One scrape.
pub struct Metrics(pub String);

impl Metrics {
    /// The values of the series whose name and labels begin with `talkburst_` and then `prefix`.
    pub fn values(&self, prefix: &str) -> impl Iterator<Item = f64> {
        let series = self.0.lines().filter_map(|line| line.strip_prefix("talkburst_"));
        let matching = series.filter(move |line| line.starts_with(prefix));
        matching.filter_map(|line| line.rsplit(' ').next()?.parse().ok())
    }

    pub fn sum(&self, prefix: &str) -> f64 {
        self.values(prefix).sum()
    }

    pub fn growth_since(&self, earlier: &Self, prefix: &str) -> f64 {
        self.sum(prefix) - earlier.sum(prefix)
    }

    /// The name and labels of each series.
    pub fn series(&self) -> impl Iterator<Item = &str> {
        let samples = self.0.lines().filter(|line| !line.starts_with('#'));
        samples.filter_map(|line| Some(line.rsplit_once(' ')?.0))
    }
}
