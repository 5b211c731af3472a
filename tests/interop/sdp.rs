//! SDP for a test's handset.

use std::net::SocketAddr;

use crate::support::Handset;

/// G.711 and floor control at the handset's own addresses.
pub fn describe(handset: &Handset) -> String {
    let (media, floor) = (handset.media.local_addr().unwrap(), handset.floor.local_addr().unwrap());
    let (ip, media, floor) = (media.ip(), media.port(), floor.port());
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {media} RTP/AVP 0\r\na=rtcp:{floor}\r\n\
         m=application {floor} udp TBCP\r\na=fmtp:TBCP queuing=1; tb_priority=2\r\n"
    )
}

/// The media and floor addresses in the server's description.
#[track_caller]
pub fn addresses(sdp: &str) -> (SocketAddr, SocketAddr) {
    let word_after = |start: &str| {
        let rest = sdp.lines().find_map(|line| line.strip_prefix(start));
        rest.unwrap_or_else(|| panic!("no {start} in {sdp}")).split(' ').next().unwrap()
    };
    let address = |line| format!("{}:{}", word_after("c=IN IP4 "), word_after(line));
    (address("m=audio ").parse().unwrap(), address("m=application ").parse().unwrap())
}
