#[allow(dead_code)]
#[path = "../../../tests/support/authority.rs"]
mod authority;

use hyper::StatusCode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use self::authority::{Authority, Identity};
use super::*;
use crate::Server;

fn config(settings: &[(&str, &str)]) -> Config {
    let mut config = Config::default();
    let media_ip = format!("127.{}.{}.1", fastrand::u8(1..), fastrand::u8(..));
    let own = [("admin", "127.0.0.1:0"), ("workers", "1"), ("io", "mmsg"), ("media-ip", &media_ip)];
    for (key, value) in own.iter().chain(settings) {
        config.set(key, value).unwrap();
    }
    config
}

fn node(trusted: &Authority, own: &Identity, token: &str) -> Config {
    config(&[
        ("admin-tls-cert", &own.cert),
        ("admin-tls-key", &own.key),
        ("admin-tls-client-ca", &trusted.ca()),
        ("peer-ca", &trusted.ca()),
        ("admin-token", token),
    ])
}

/// As it came to the first node, from a page of that node's behind a balancer.
fn admitted_call() -> Request<Bytes> {
    let request = Request::put("http://balancer.invalid/v1/sessions/crew?x=1")
        .header("host", "balancer.invalid")
        .header("origin", "https://balancer.invalid")
        .header("sec-fetch-site", "same-origin")
        .header("authorization", "Bearer the-callers")
        .header("cookie", "a=b")
        .header("connection", "close")
        .header("transfer-encoding", "chunked")
        .header("content-type", "application/json")
        .header("if-none-match", "*")
        .header("talkburst-hops", "1");
    request.body("{}".into()).unwrap()
}

async fn status(from: &Config, url: &str) -> Result<StatusCode, PeerError> {
    Peers::new(from).unwrap().send(url, admitted_call()).await.map(|reply| reply.status())
}

async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, url)
}

async fn read_call(stream: &mut TcpStream) -> String {
    let mut text = String::new();
    while !text.ends_with("\r\n\r\n{}") {
        text.push(stream.read_u8().await.unwrap().into());
    }
    text
}

#[tokio::test]
async fn a_node_is_admitted_by_its_certificate_and_token() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let server = Server::start(node(&ours, &ours.issue("b"), "shared")).unwrap();
    let (url, a) = (format!("https://{}", server.admin_addr()), ours.issue("a"));

    assert_eq!(status(&node(&ours, &a, "other"), &url).await.unwrap(), 401);
    assert!(status(&node(&ours, &theirs.issue("a"), "shared"), &url).await.is_err());
    assert_eq!(status(&node(&ours, &a, "shared"), &url).await.unwrap(), 201);
    assert_eq!(status(&node(&ours, &a, "shared"), &url).await.unwrap(), 412);
}

#[tokio::test]
async fn nothing_is_sent_to_a_node_that_is_not_trusted() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    let (trusting, untrusting) = (node(&ours, &ours.issue("a"), "shared"), config(&[]));
    for (from, identity) in [
        (&trusting, theirs.issue("b")),
        (&trusting, ours.issue_expired("expired")),
        (&trusting, ours.issue_for_host("other.invalid")),
        (&untrusting, ours.issue("b")),
    ] {
        let server = Server::start(node(&ours, &identity, "shared")).unwrap();
        let error = status(from, &format!("https://{}", server.admin_addr())).await.unwrap_err();
        assert!(
            matches!(&error, PeerError::NeverSent(why) if why.contains("certificate")),
            "{error}"
        );
    }
}

#[tokio::test]
async fn only_the_meaning_of_a_call_is_passed_on_and_the_connection_is_reused() {
    let (listener, url) = listen().await;
    let peers = Peers::new(&config(&[("admin-token", "ours")])).unwrap();
    let calls = async {
        for _ in 0..2 {
            assert_eq!(peers.send(&url, admitted_call()).await.unwrap().status(), 204);
            tokio::task::yield_now().await;
        }
    };
    let other_node = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        let host = format!("host: {}", listener.local_addr().unwrap());
        for _ in 0..2 {
            let call = read_call(&mut stream).await;
            let mut lines: Vec<_> = call.lines().take_while(|line| !line.is_empty()).collect();
            lines.sort_unstable();
            let expected = [
                "PUT /v1/sessions/crew?x=1 HTTP/1.1",
                "authorization: Bearer ours",
                "content-length: 2",
                "content-type: application/json",
                &host,
                "if-none-match: *",
                "talkburst-hops: 1",
            ];
            assert_eq!(lines, expected);
            stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await.unwrap();
        }
    };
    tokio::join!(calls, other_node);
}

#[tokio::test]
async fn an_error_says_whether_the_call_may_have_arrived() {
    let (from, closed) = (config(&[]), TcpSocket::new_v4().unwrap());
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let refusing = format!("http://{}", closed.local_addr().unwrap());
    let (_silent, silent_url) = listen().await;
    for url in [&refusing, &silent_url.replace("http", "https"), "no url", "/", ""] {
        assert!(matches!(status(&from, url).await, Err(PeerError::NeverSent(_))), "{url}");
    }

    let (listener, url) = listen().await;
    let hang_up = async { read_call(&mut listener.accept().await.unwrap().0).await };
    let (outcome, _) = tokio::join!(status(&from, &url), hang_up);
    assert!(matches!(outcome, Err(PeerError::MayHaveArrived(_))), "{outcome:?}");
    let outcome = status(&from, &silent_url).await;
    assert!(matches!(outcome, Err(PeerError::MayHaveArrived(_))), "{outcome:?}");
}
