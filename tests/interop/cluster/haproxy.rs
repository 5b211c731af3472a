//! HAProxy's configuration, and which calls it repeats when a node closes without an answer.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc::{Sender, channel};

use serde_json::json;

use super::site::{ROUTER, Site, deployed};
use super::{call, nodes, wait_for};
use crate::support::Process;
use crate::tools::in_own_network;

pub fn start() -> Process {
    let mut command = Command::new("haproxy");
    let haproxy = Process::spawn(command.arg("-f").arg(deployed("haproxy/haproxy.cfg")));
    wait_for("HAProxy listens", || TcpStream::connect((ROUTER, 8780)).is_ok());
    haproxy
}

/// Passes its health checks, and notes every other call but does not answer it.
fn mute_node(listener: &TcpListener, node: usize, calls: &Sender<usize>) {
    for stream in listener.incoming().flatten() {
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        match head.first() {
            Some(line) if line.contains("/v1/") => calls.send(node).unwrap(),
            _ => _ = (&stream).write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n"),
        }
    }
}

#[test]
fn repeats_only_what_is_safe_to_repeat() {
    in_own_network(|| {
        let (site, (sender, calls)) = (Site::new(), channel());
        for (node, host) in site.hosts.iter().enumerate() {
            let listener = host.open(|| TcpListener::bind(nodes::api(node)).unwrap());
            let sender = sender.clone();
            std::thread::spawn(move || mute_node(&listener, node, &sender));
        }
        let _haproxy = start();
        for (method, path, status, tries) in [
            ("GET", "/v1/sessions/crew", 502, 4),
            ("PUT", "/v1/sessions/crew", 502, 4),
            ("DELETE", "/v1/sessions/crew", 502, 4),
            ("POST", "/v1/sessions/crew/floors/speech/revoke", 502, 1),
            ("PUT", "/v1/drain", 404, 0),
        ] {
            assert_eq!(call(method, path, &json!({})).status, status, "{method} {path}");
            let tried: Vec<_> = calls.try_iter().collect();
            assert_eq!(tried.len(), tries, "{method} {path}");
            assert!(tried.windows(2).all(|pair| pair[0] != pair[1]), "{tried:?}");
        }
    });
}
