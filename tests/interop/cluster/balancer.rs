//! The media balancer alone, with records that the test writes and plain sockets for nodes.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use super::site::{BALANCER, HANDSETS, STORE, Site, deployed, fenced, redis};
use super::wait_for;
use crate::support::{PATIENCE, Process};
use crate::tools::{in_own_network, run};
use crate::veth::Far;

fn publish(slot: &str, host: u8, epoch: u8, changes: &[&str]) {
    let record = format!(
        "hset talkburst:slot:{slot} holder host-{host} epoch {epoch} media_ports 20000-20999 \
         advertise_ip 198.51.100.1,2001:db8:1::1 media_ip 10.0.0.{host},fd00::{host}"
    );
    redis(&[&record.split(' ').collect::<Vec<_>>(), changes].concat());
    redis(&["sadd", "talkburst:slots", slot]);
}

fn socket(far: &Far, address: &str) -> UdpSocket {
    let socket = far.open(|| UdpSocket::bind(address).unwrap());
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Checks both ways, with a datagram that fits a frame and with one that does not.
#[track_caller]
fn assert_routed(handset: &UdpSocket, public: &str, node: &UdpSocket) {
    let (public, own): (SocketAddr, _) = (public.parse().unwrap(), handset.local_addr().unwrap());
    let mut buffer = [0; 2048];
    for len in [45, 2000] {
        handset.send_to(&buffer[..len], public).unwrap();
        assert_eq!(node.recv_from(&mut buffer).unwrap(), (len, own));
        node.send_to(&buffer[..len], own).unwrap();
        assert_eq!(handset.recv_from(&mut buffer).unwrap(), (len, public));
    }
}

/// Handsets, and the hosts 11 and 12, in both families.
struct Ends([(UdpSocket, &'static str, [UdpSocket; 2]); 2]);

impl Ends {
    fn new(site: &Site) -> Self {
        let [first, second, _] = &site.hosts;
        let ipv4 = [socket(first, "10.0.0.11:20999"), socket(second, "10.0.0.12:20999")];
        let ipv6 = [socket(first, "[fd00::11]:20000"), socket(second, "[fd00::12]:20000")];
        Self([
            (socket(&site.handsets, &format!("{HANDSETS}:0")), "198.51.100.1:20999", ipv4),
            (socket(&site.handsets, "[2001:db8:2::2]:0"), "[2001:db8:1::1]:20000", ipv6),
        ])
    }

    #[track_caller]
    fn assert_holder(&self, host: usize) {
        for (handset, public, nodes) in &self.0 {
            let before = fenced();
            nodes[12 - host].send_to(b"stale", handset.local_addr().unwrap()).unwrap();
            wait_for("the other host is fenced", || fenced() == before + 1);
            assert_routed(handset, public, &nodes[host - 11]);
        }
    }
}

fn start(site: &Site) -> Process {
    site.start_balancer(&deployed(BALANCER), &["--store", STORE])
}

#[test]
fn follows_the_holder_and_never_goes_back() {
    in_own_network(|| {
        let site = Site::new();
        let (ends, store) = (Ends::new(&site), site.start_redis(""));
        publish("a", 11, 1, &[]);
        let mut balancer = start(&site);
        ends.assert_holder(11);
        publish("a", 12, 2, &[]);
        balancer.wait_for_line("routing");
        ends.assert_holder(12);

        drop(store);
        balancer.wait_for_line("keeping the rules");
        ends.assert_holder(12);
        let _empty = site.start_redis("");
        balancer.wait_for_line("following Redis");
        ends.assert_holder(12);
        publish("a", 11, 1, &[]);
        balancer.wait_for_line("its epoch is below 2");
        ends.assert_holder(12);

        drop(balancer);
        ends.assert_holder(12);
        run("nft", &["flush ruleset"], b"");
        let _after_a_reboot = start(&site);
        ends.assert_holder(12);
    });
}

#[test]
fn a_bad_record_changes_nothing() {
    in_own_network(|| {
        let site = Site::new();
        let (ends, _store) = (Ends::new(&site), site.start_redis(""));
        publish("a", 11, 1, &[]);
        let mut balancer = start(&site);
        for (field, value, complaint) in [
            ("epoch", "two", "invalid literal"),
            ("media_ports", "20999-20000", "no range of ports"),
            ("media_ports", "1-65536", "no range of ports"),
            ("media_ip", "10.0.0.12", "do not pair up"),
            ("media_ip", "10.0.0.12,fd00::12%uplink", "is not in"),
            ("media_ip", "192.0.2.2,fd00::12", "is not in"),
            ("advertise_ip", "10.0.0.1,2001:db8:1::1", "is not in"),
            ("advertise_ip", "", "does not appear"),
        ] {
            publish("a", 12, 2, &[field, value]);
            balancer.wait_for_line(complaint);
        }
        redis(&["set", "talkburst:slot:a", "no hash"]);
        balancer.wait_for_line("a field is missing");
        ends.assert_holder(11);
    });
}

#[test]
fn slots_share_an_address_by_ports_and_the_leased_one_wins_a_collision() {
    in_own_network(|| {
        let site = Site::new();
        let (ends, _store) = (Ends::new(&site), site.start_redis(""));
        publish("abandoned", 11, 5, &[]);
        publish("beside", 13, 1, &["media_ports", "21000-21999"]);
        publish("live", 12, 1, &[]);
        redis(&["set", "talkburst:lease:live", "host-12"]);
        let _balancer = start(&site);
        ends.assert_holder(12);
        let third = socket(&site.hosts[2], "10.0.0.13:21000");
        assert_routed(&ends.0[0].0, "198.51.100.1:21000", &third);
    });
}

#[test]
fn reads_over_tls_as_a_user_who_may_only_read() {
    in_own_network(|| {
        let site = Site::new();
        let [key, certificate, password] = ["key", "certificate", "password"].map(|n| site.path(n));
        let make = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis \
             -addext subjectAltName=IP:10.0.0.1 -keyout {key} -out {certificate}"
        );
        run("openssl", &make.split(' ').collect::<Vec<_>>(), b"");
        std::fs::write(&password, "secret\n").unwrap();
        let _store = site.start_redis(&format!(
            "--tls-port 6380 --tls-auth-clients no --tls-key-file {key} --tls-cert-file {certificate}"
        ));
        let user = "acl setuser balancer on >secret ~talkburst:slot* ~talkburst:lease:* \
                    +smembers +hmget +exists +multi +exec +select";
        redis(&user.split(' ').collect::<Vec<_>>());
        publish("a", 11, 1, &[]);

        let first_line = |host: &str, trust: &[&str]| {
            let mut command = Command::new(deployed(BALANCER));
            command.args(["--public", "198.51.100.0/24", "--nodes", "10.0.0.0/24"]).args(trust);
            command.args(["--store", &format!("rediss://{host}:6380"), "--state", &site.path("x")]);
            Process::spawn(&mut command).wait_for_line("Redis")
        };
        let trust = ["--store-ca", &certificate];
        assert!(first_line("10.0.0.1", &[]).contains("certificate verify failed"));
        assert!(first_line("127.0.0.1", &trust).contains("mismatch"));

        let store = ["--store", "rediss://balancer@10.0.0.1:6380/0"];
        let flags = [store, trust, ["--store-password-file", &password]].concat();
        let _balancer = site.start_balancer(&deployed(BALANCER), &flags);
        Ends::new(&site).assert_holder(11);
    });
}
