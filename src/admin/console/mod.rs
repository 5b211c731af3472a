//! The web console at `/`: static files that hold no data, and call the API like any other client.

use hyper::header::{self, HeaderName, HeaderValue};

use super::reply::{self, Response};

/// The page loads nothing from elsewhere, cannot be framed, and cannot turn text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub struct Asset {
    name: &'static str,
    text: &'static str,
}

macro_rules! assets {
    ($($name:literal),* $(,)?) => { &[$(Asset { name: $name, text: include_str!($name) }),*] };
}

pub static PAGE: Asset = Asset { name: "index.html", text: include_str!("index.html") };

/// What the page loads, from `/console/`.
static PARTS: &[Asset] = assets![
    "actions.js",
    "api.js",
    "ask.js",
    "diagnosis.js",
    "dom.js",
    "floor-panel.js",
    "format.js",
    "icon.svg",
    "journal.js",
    "lanes.js",
    "layout.css",
    "main.js",
    "node-panels.js",
    "notices.js",
    "overview-page.js",
    "pager.js",
    "participant-panel.js",
    "poll.js",
    "roster-panel.js",
    "route.js",
    "session-page.js",
    "session.js",
    "stream.js",
    "theme.css",
    "timeline-panel.js",
    "widgets.js",
    "words.js",
];

pub fn part(name: &str) -> Option<&'static Asset> {
    PARTS.iter().find(|asset| asset.name == name)
}

pub fn serve(asset: &Asset) -> Response {
    let content_type = match asset.name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let mut response = reply::bytes(content_type, asset.text);
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::REFERRER_POLICY, "no-referrer"),
        // A site that opens the console gets no handle with which to steer it under a click.
        (HeaderName::from_static("cross-origin-opener-policy"), "same-origin"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
