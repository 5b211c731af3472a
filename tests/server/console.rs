//! Who is served the console's files. What they do in a browser is tested in tests/console/.

use crate::support::Relay;

const FILES: [&str; 2] = ["/", "/console/main.js"];

fn from_another_site<'a>(mode: &'a str, destination: &'a str) -> [(&'a str, &'a str); 3] {
    [("sec-fetch-site", "cross-site"), ("sec-fetch-mode", mode), ("sec-fetch-dest", destination)]
}

#[test]
fn the_files_need_no_token_and_confine_the_page() {
    let relay = Relay::with_flags("auto", &["--admin-token", "secret", "--metrics", "127.0.0.1:0"]);
    for (path, kind) in FILES.into_iter().zip(["text/html", "text/javascript"]) {
        let reply = relay.get(path);
        let header = |name| reply.headers[name].to_str().unwrap();
        assert_eq!(reply.status, 200);
        assert!(header("content-type").starts_with(kind));
        assert_eq!(header("x-content-type-options"), "nosniff");
        let policy = header("content-security-policy");
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
        assert!(policy.contains("frame-ancestors 'none'"));

        relay.send("POST", path, &[], b"").problem(401, "Authorization");
        relay.with_token("secret").send("POST", path, &[], b"").problem(405, "");
        relay.monitor().get(path).problem(404, "");
    }
    relay.get("/console/mod.rs").problem(401, "Authorization");
    relay.with_token("secret").get("/console/mod.rs").problem(404, "");
}

#[test]
fn another_site_may_link_to_the_page_and_do_no_more() {
    let relay = Relay::start("auto");
    let link = from_another_site("navigate", "document");
    assert_eq!(relay.send("GET", "/", &link, b"").status, 200);

    for (method, path, headers) in [
        ("POST", "/", link),
        ("GET", "/console/main.js", link),
        ("GET", "/v1/sessions", link),
        ("GET", "/", from_another_site("navigate", "iframe")),
        ("GET", "/", from_another_site("no-cors", "script")),
    ] {
        relay.send(method, path, &headers, b"").problem(403, "Sec-Fetch-Site");
    }
    for path in FILES {
        relay.send("GET", path, &[("host", "rebound.example")], b"").problem(403, "Host");
    }
}
