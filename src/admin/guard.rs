//! Who may call: the bearer tokens, and defences against a foreign web page in an operator's browser.

use std::net::IpAddr;

use hyper::header::{AUTHORIZATION, AsHeaderName, HOST, ORIGIN, WWW_AUTHENTICATE};
use hyper::http::uri::Authority;
use hyper::{Method, StatusCode};

use super::reply::Problem;
use crate::config::{Config, ConfigError, Secret};

type Request = hyper::Request<hyper::body::Incoming>;

/// Who is at the other end of a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// On the `admin` listener.
    Anyone,
    /// On the `metrics` listener.
    Monitor,
    /// It has admitted the call already.
    Predecessor,
}

/// What a path asks of its caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// A health check, which load balancers make without a token.
    Probe,
    /// The console, which holds no data, and so can be loaded before it asks for the token.
    Page,
    PagePart,
    Metrics,
    Api,
    /// A call that gives what people say, which the read-only token may not make.
    Speech,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// Anybody may make this call.
    Public,
    Trusted,
}

pub struct Guard {
    token: Option<Secret>,
    read_token: Option<Secret>,
    /// Whether the TLS handshake has turned away everyone without a certificate.
    is_mutual: bool,
    hosts: Vec<String>,
}

/// A value that is not ASCII reads as empty, and so matches nothing.
fn header(request: &Request, name: impl AsHeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or(""))
}

fn forbidden(header: &str, cause: &str) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, cause).in_field(header)
}

impl Guard {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        Ok(Self {
            token: config.token()?,
            read_token: config.read_token()?,
            is_mutual: config.admin_tls_client_ca.is_some(),
            hosts: config.admin_hosts.clone(),
        })
    }

    pub fn admit(
        &self,
        caller: Caller,
        request: &Request,
        need: Need,
    ) -> Result<Admission, Problem> {
        if caller == Caller::Predecessor {
            return Ok(Admission::Trusted);
        }
        if need != Need::Page || !follows_link(request) {
            refuse_foreign_pages(request)?;
        }
        match (caller, need, &self.token) {
            (Caller::Monitor, Need::Probe | Need::Metrics, _) => Ok(Admission::Public),
            (Caller::Monitor, ..) => {
                let cause = "this listener serves only /metrics, /healthz and /readyz";
                Err(Problem::new(StatusCode::NOT_FOUND, cause))
            }
            (_, Need::Probe | Need::Page | Need::PagePart, Some(_)) => Ok(Admission::Public),
            (.., Some(token)) => self.authorize(token, request, need).map(|()| Admission::Trusted),
            _ if self.is_mutual => Ok(Admission::Trusted),
            // A page whose name was made to point here counts as our own, but it keeps that name.
            _ if header(request, HOST).is_none_or(|host| self.answers_to(host)) => {
                Ok(Admission::Trusted)
            }
            _ => Err(forbidden("Host", "must be localhost, a loopback address, or in admin-hosts")),
        }
    }

    fn authorize(&self, token: &Secret, request: &Request, need: Need) -> Result<(), Problem> {
        let credentials = header(request, AUTHORIZATION).and_then(|value| value.split_once(' '));
        let bearer = credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let cause = match bearer.map(|(_, offered)| offered.trim()) {
            Some(offered) if token.matches(offered) => return Ok(()),
            Some(offered) if self.read_token.as_ref().is_some_and(|it| it.matches(offered)) => {
                return match *request.method() {
                    _ if need == Need::Speech => {
                        Err(forbidden("Authorization", "a capture needs the read-write token"))
                    }
                    Method::GET | Method::HEAD => Ok(()),
                    _ => Err(forbidden("Authorization", "this token allows only GET and HEAD")),
                };
            }
            Some(_) => "the token is wrong",
            None => "a bearer token is required",
        };
        let problem = Problem::new(StatusCode::UNAUTHORIZED, cause).in_field("Authorization");
        Err(problem.with_header(WWW_AUTHENTICATE, "Bearer"))
    }

    fn answers_to(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host();
        let ip = name.trim_matches(['[', ']']).parse::<IpAddr>();
        ip.is_ok_and(|ip| ip.to_canonical().is_loopback())
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
    }
}

/// The reply fills a window of its own, where the page that had the link cannot read it.
fn follows_link(request: &Request) -> bool {
    header(request, "sec-fetch-mode") == Some("navigate")
        && header(request, "sec-fetch-dest") == Some("document")
}

fn refuse_foreign_pages(request: &Request) -> Result<(), Problem> {
    let is_ours = |origin: &str| {
        let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
        authority
            .zip(header(request, HOST))
            .is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
    };
    let cause = "requests from other web pages are refused";
    if header(request, ORIGIN).is_some_and(|origin| !is_ours(origin)) {
        return Err(forbidden("Origin", cause));
    }
    // A browser sends no Origin when a page loads us as an image or a script.
    if header(request, "sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"))
    {
        return Err(forbidden("Sec-Fetch-Site", cause));
    }
    Ok(())
}
