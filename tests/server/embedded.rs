//! A server in the caller's own process, through the library's API.

use std::net::{TcpListener, UdpSocket};

use talkburst::{Config, Server};

use crate::support::{Api, private_loopback};

#[test]
fn a_server_says_where_it_listens_and_frees_its_ports_when_dropped() {
    let (ip, mut config) = (private_loopback(), Config::default());
    let (media_ip, any_port) = (ip.to_string(), format!("{ip}:0"));
    config.set("admin", &any_port).unwrap().set("metrics", &any_port).unwrap();
    config.set("media-ip", &media_ip).unwrap().set("media-ports", "20000-20001").unwrap();
    config.set("workers", "1").unwrap().set("io", "mmsg").unwrap();
    let server = Server::start(config).unwrap();

    let (admin, metrics) = (server.admin_addr(), server.metrics_addr().unwrap());
    assert_eq!(server.backend(), "mmsg");
    Api::new(admin).get("/v1/sessions").expect(200);
    assert_eq!(Api::new(metrics).get("/healthz").status, 200);
    Api::new(metrics).get("/v1/sessions").expect(404);
    assert!(UdpSocket::bind((ip, 20000)).is_err());

    drop(server);
    UdpSocket::bind((ip, 20000)).unwrap();
    for address in [admin, metrics] {
        TcpListener::bind(address).unwrap();
    }
}
