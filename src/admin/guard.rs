//! Who may call: the bearer token, and defences against a foreign web page in an operator's browser.

use std::net::IpAddr;

use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, AsHeaderName, HOST, ORIGIN, WWW_AUTHENTICATE};
use hyper::http::uri::Authority;

use super::reply::Problem;
use crate::config::{Config, ConfigError, Secret};

type Request = hyper::Request<hyper::body::Incoming>;

pub struct Guard {
    token: Option<Secret>,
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
        Ok(Self { token: config.token()?, hosts: config.admin_hosts.clone() })
    }

    /// A probe is a health check, which load balancers make without a token.
    pub fn admit(&self, request: &Request, is_probe: bool) -> Result<(), Problem> {
        let host = header(request, HOST);
        let is_ours = |origin: &str| {
            let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
            authority
                .zip(host)
                .is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
        };
        let cause = "requests from other web pages are refused";
        if header(request, ORIGIN).is_some_and(|origin| !is_ours(origin)) {
            return Err(forbidden("Origin", cause));
        }
        // A browser sends no Origin when a page loads us as an image or a script.
        if header(request, "sec-fetch-site")
            .is_some_and(|site| !matches!(site, "same-origin" | "none"))
        {
            return Err(forbidden("Sec-Fetch-Site", cause));
        }
        match &self.token {
            Some(_) if is_probe => Ok(()),
            Some(token) => authorize(token, request),
            // A page whose name was made to point here counts as our own, but it keeps that name.
            None if host.is_none_or(|host| self.answers_to(host)) => Ok(()),
            None => {
                Err(forbidden("Host", "must be localhost, a loopback address, or in admin-hosts"))
            }
        }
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

fn authorize(token: &Secret, request: &Request) -> Result<(), Problem> {
    let cause = match header(request, AUTHORIZATION).and_then(|value| value.split_once(' ')) {
        Some((scheme, offered)) if scheme.eq_ignore_ascii_case("bearer") => {
            if token.matches(offered.trim()) {
                return Ok(());
            }
            "the token is wrong"
        }
        _ => "a bearer token is required",
    };
    let problem = Problem::new(StatusCode::UNAUTHORIZED, cause).in_field("Authorization");
    Err(problem.with_header(WWW_AUTHENTICATE, "Bearer"))
}
