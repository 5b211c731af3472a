//! A SIP caller that sends exactly what a test says, for what SIPp and baresip cannot be made to do.

use std::net::UdpSocket;

use super::kamailio::ADDRESS;
use crate::support::PATIENCE;

pub struct Dialog {
    pub socket: UdpSocket,
    pub call_id: String,
    /// Without the tag.
    pub from: String,
    /// Further header lines of each request.
    pub headers: String,
    pub content_type: &'static str,
    /// What follows the address in Contact.
    pub feature: &'static str,
    target: String,
    to: String,
    sequence: u32,
}

#[derive(Debug, PartialEq)]
pub struct Response(pub String);

impl Response {
    pub fn status(&self) -> u16 {
        self.0["SIP/2.0 ".len()..][..3].parse().unwrap()
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status(), status, "{}", self.0);
        self
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let value = self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }

    pub fn body(&self) -> &str {
        self.0.split_once("\r\n\r\n").unwrap().1
    }
}

impl Dialog {
    pub fn new(group: &str, user: &str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            socket,
            call_id: format!("{user}-{}", fastrand::u32(..)),
            from: format!("<sip:{user}@example.org>"),
            headers: String::new(),
            content_type: "application/sdp",
            feature: "",
            target: format!("sip:{group}@{ADDRESS}"),
            to: format!("<sip:{group}@example.org>"),
            sequence: 0,
        }
    }

    /// Sends a new request, and returns its final response.
    #[track_caller]
    pub fn request(&mut self, method: &str, body: &str) -> Response {
        self.sequence += 1;
        self.repeat(method, body)
    }

    /// The same with the last request's branch and number, as a retransmission or a CANCEL has.
    #[track_caller]
    pub fn repeat(&self, method: &str, body: &str) -> Response {
        self.send(method, "", body);
        self.response(method)
    }

    /// The next final response to the last request of `method`.
    #[track_caller]
    pub fn response(&self, method: &str) -> Response {
        let mut buffer = [0; 65_536];
        loop {
            let len = self.socket.recv(&mut buffer).expect("a response from Kamailio");
            let response = Response(String::from_utf8_lossy(&buffer[..len]).into());
            let is_ours = response.header("CSeq") == format!("{} {method}", self.sequence);
            if is_ours && response.status() >= 200 {
                return response;
            }
        }
    }

    /// An INVITE and its ACK.
    #[track_caller]
    pub fn invite(&mut self, offer: &str) -> Response {
        let response = self.request("INVITE", offer);
        self.acknowledge(&response, "");
        response
    }

    pub fn acknowledge(&mut self, response: &Response, answer: &str) {
        let before = std::mem::replace(&mut self.to, response.header("To").into());
        if response.status() == 200 {
            self.target = response.header("Contact").split(['<', '>']).nth(1).unwrap().into();
            self.send("ACK", "-ack", answer);
        } else {
            self.send("ACK", "", "");
            self.to = before;
        }
    }

    fn send(&self, method: &str, branch_suffix: &str, body: &str) {
        let Self { target, from, to, call_id, sequence, headers, content_type, feature, .. } = self;
        let address = self.socket.local_addr().unwrap();
        let (port, length) = (address.port(), body.len());
        let content_type = if body.is_empty() {
            String::new()
        } else {
            format!("Content-Type: {content_type}\r\n")
        };
        let request = format!(
            "{method} {target} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {address};branch=z9hG4bK-{port}-{sequence}{branch_suffix}\r\n\
             Max-Forwards: 70\r\nFrom: {from};tag=ours\r\nTo: {to}\r\nCall-ID: {call_id}\r\n\
             CSeq: {sequence} {method}\r\nContact: <sip:{address}>{feature}\r\n\
             {headers}{content_type}Content-Length: {length}\r\n\r\n{body}"
        );
        self.socket.send_to(request.as_bytes(), ADDRESS).unwrap();
    }
}
