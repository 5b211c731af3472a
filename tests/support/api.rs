//! The control API, from outside.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde_json::{Value, json};
use talkburst::cli::ApiTls;
use ureq::http::{HeaderMap, Request, Response};
use ureq::tls::TlsConfig;
use ureq::{Agent, Body};

use super::{Authority, Events, Identity, PATIENCE, wait_until};

#[derive(Clone)]
pub struct Api {
    pub address: SocketAddr,
    scheme: &'static str,
    token: Option<String>,
    agent: Agent,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    /// The JSON body, or null if there is none, of a reply that must have `status`.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        if self.text.is_empty() { Value::Null } else { serde_json::from_str(&self.text).unwrap() }
    }

    /// The `detail` of what must be a problem document with `status`, about `field` unless that is
    /// empty.
    #[track_caller]
    pub fn problem(&self, status: u16, field: &str) -> String {
        let problem = self.expect(status);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(problem["status"], status);
        assert_eq!(problem["field"].as_str().unwrap_or(""), field, "{problem}");
        let detail = problem["detail"].as_str().unwrap();
        assert!(detail.starts_with(field) && problem["title"].is_string(), "{problem}");
        detail.to_owned()
    }
}

/// A session in which no timer runs out, however slowly the test runs.
pub fn patient_session() -> Value {
    let hour = 3_600_000;
    json!({"timers": {
        "t1_ms": hour, "t2_ms": 0, "t3_ms": hour, "t4_ms": 0,
        "t7_ms": 0, "t8_ms": hour, "t9_ms": 0, "t20_ms": 0,
    }})
}

fn agent(tls: TlsConfig) -> Agent {
    let config = Agent::config_builder().http_status_as_error(false).proxy(None).tls_config(tls);
    config.timeout_global(Some(PATIENCE)).build().into()
}

impl Api {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, scheme: "http", token: None, agent: agent(TlsConfig::default()) }
    }

    /// On connections of its own.
    pub fn over_tls(&self, trusted: &Authority, own: Option<&Identity>) -> Self {
        let files = ApiTls {
            tls_ca: Some(trusted.ca().into()),
            tls_cert: own.map(|own| own.cert.clone().into()),
            tls_key: own.map(|own| own.key.clone().into()),
        };
        let tls = files.load(&format!("https://{}", self.address)).unwrap();
        Self { scheme: "https", agent: agent(tls), ..self.clone() }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self { token: Some(format!("Bearer {token}")), ..self.clone() }
    }

    /// Whether a request gets any reply.
    pub fn connects(&self) -> bool {
        self.agent.get(self.url("/healthz")).call().is_ok()
    }

    fn url(&self, path: &str) -> String {
        format!("{}://{}{path}", self.scheme, self.address)
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
        let (head, mut body) = self.start(method, path, headers, body).into_parts();
        Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            text: body.read_to_string().unwrap(),
        }
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], b"")
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, &[], b"")
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.send_json("PUT", path, &body)
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send_json("POST", path, &body)
    }

    #[track_caller]
    pub fn create_session(&self, id: &str, settings: Value) -> Value {
        self.put(&format!("/v1/sessions/{id}"), settings).expect(201)
    }

    #[track_caller]
    pub fn floor(&self, session: &str) -> Value {
        self.get(&format!("/v1/sessions/{session}/floors/speech")).expect(200)
    }

    pub fn metrics(&self) -> Metrics {
        let text = self.get("/metrics").text;
        let samples = text.lines().filter(|line| !line.starts_with('#')).map(|line| {
            let (series, value) = line.rsplit_once(' ').unwrap();
            (series.strip_prefix("talkburst_").unwrap().to_owned(), value.parse().unwrap())
        });
        Metrics(samples.collect())
    }

    #[track_caller]
    pub fn wait_for_metric(&self, series: &str, value: u64) {
        wait_until(&format!("{series} is {value}"), || self.metrics().count(series) == value);
    }

    pub fn events(&self) -> Events {
        self.follow("", "")
    }

    /// The event stream with `query`, behind `last_id`. Either may be empty.
    #[track_caller]
    pub fn follow(&self, query: &str, last_id: &str) -> Events {
        let resumed = [("last-event-id", last_id)];
        let headers = if last_id.is_empty() { &[][..] } else { &resumed };
        let path = format!("/v1/events?{query}");
        let response = self.start("GET", path.trim_end_matches('?'), headers, b"");
        assert_eq!(response.status(), 200);
        Events::new(response.into_body().into_reader())
    }

    #[track_caller]
    pub fn history(&self, session: &str) -> Vec<Value> {
        let page = self.get(&format!("/v1/sessions/{session}/history")).expect(200);
        assert_eq!(page.get("next"), Some(&Value::Null));
        page["items"].as_array().unwrap().clone()
    }

    fn send_json(&self, method: &str, path: &str, body: &Value) -> Reply {
        self.send(
            method,
            path,
            &[("content-type", "application/json")],
            body.to_string().as_bytes(),
        )
    }

    pub(super) fn start(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Response<Body> {
        let request = Request::builder().method(method).uri(self.url(path));
        let request =
            self.token.iter().fold(request, |it, token| it.header("authorization", token));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = match method {
            "PUT" | "POST" => self.agent.run(request.body(body).unwrap()),
            _ => self.agent.run(request.body(()).unwrap()),
        };
        response.unwrap()
    }
}

/// Each series, such as `packets_dropped_total{reason="late"}`, without the `talkburst_` prefix.
#[derive(Debug)]
pub struct Metrics(pub BTreeMap<String, f64>);

impl Metrics {
    #[track_caller]
    pub fn count(&self, series: &str) -> u64 {
        *self.0.get(series).unwrap_or_else(|| panic!("there is no series {series}")) as u64
    }

    /// Over all of a metric's labels.
    #[track_caller]
    pub fn sum(&self, metric: &str) -> f64 {
        let matching = self.0.iter().filter(|(series, _)| series.split('{').next() == Some(metric));
        matching.map(|(_, value)| *value).reduce(|a, b| a + b).expect("the metric exists")
    }
}

/// A document, or a page of them, without the ages that grow from one reading to the next.
pub fn timeless(mut document: Value) -> Value {
    let parts: Vec<_> = match &mut document {
        Value::Object(fields) => {
            fields.retain(|name, _| !["last_heard_ms", "ago_ms"].contains(&name.as_str()));
            fields.values_mut().collect()
        }
        Value::Array(items) => items.iter_mut().collect(),
        _ => Vec::new(),
    };
    parts.into_iter().for_each(|part| *part = timeless(part.take()));
    document
}
