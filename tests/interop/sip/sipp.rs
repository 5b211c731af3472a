//! A handset whose signalling is SIPp's, and whose media and floor control are the test's.

use std::net::{Ipv4Addr, UdpSocket};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use talkburst::wire::poc::subtype;
use talkburst::wire::rtp;

use super::kamailio::ADDRESS;
use crate::sdp;
use crate::support::{Handset, Process};

const SCENARIO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/sip/poc-caller.xml");
pub const FRAME_SAMPLES: usize = 160;
const FRAME: Duration = Duration::from_millis(20);

pub struct PocCaller {
    pub handset: Handset,
    sipp: Process,
    number: u16,
    sequence: u16,
    started: Instant,
}

impl PocCaller {
    /// Joins as `sip:NUMBER@example.org`.
    pub fn dial(group: &str, number: u16) -> Self {
        let parameters = "queuing=1; tb_priority=2; timestamp=1";
        Self::dial_with(group, number, ["+g.poc.talkburst", "TBCP", parameters])
    }

    /// The same with a feature tag, and the format and parameters of a floor line.
    pub fn dial_with(group: &str, number: u16, [feature, format, parameters]: [&str; 3]) -> Self {
        let mut handset = Handset::bind(Ipv4Addr::LOCALHOST.into());
        let port = |socket: &UdpSocket| socket.local_addr().unwrap().port().to_string();
        let user = number.to_string();
        let mut sipp = Process::spawn(
            Command::new("sipp")
                .args([ADDRESS, "-sf", SCENARIO, "-s", group, "-m", "1", "-nostdin"])
                .args(["-i", "127.0.0.1", "-ci", "127.0.0.1", "-p", &sip_port(number).to_string()])
                .args(["-mp", &(6000 + 10 * number).to_string()])
                .args(["-cid_str", &format!("call-{number}"), "-key", "user", &user])
                .args(["-key", "audio_at", &port(&handset.media)])
                .args(["-key", "floor_at", &port(&handset.floor)])
                .args(["-key", "feature", feature, "-key", "floor_format", format])
                .args(["-key", "floor_parameters", parameters])
                .args(["-trace_logs", "-log_file", "/dev/stderr"])
                .args(["-trace_err", "-error_file", "/dev/stderr"])
                .stdout(Stdio::null()),
        );
        handset.server = Some(sdp::addresses(&sipp.wait_for_line("answer|").replace('|', "\n")));
        // Far apart, and the second caller's soon wrap.
        let sequence = number.wrapping_mul(32_750);
        Self { handset, sipp, number, sequence, started: Instant::now() }
    }

    /// Takes the floor, sends G.711 in real time, and lets go.
    pub fn say(&mut self, speech: &[u8]) {
        self.handset.take_floor();
        let start = Instant::now();
        let first_sample = (start - self.started).as_millis() as u32 * 8;
        let first_sample = first_sample.wrapping_add(u32::from(self.number) << 30);
        for (index, frame) in (0..).zip(speech.chunks(FRAME_SAMPLES)) {
            self.sequence = self.sequence.wrapping_add(1);
            let header = rtp::Header {
                marker: index == 0,
                payload_type: 0,
                sequence: self.sequence,
                timestamp: first_sample.wrapping_add(index * FRAME_SAMPLES as u32),
                ssrc: self.handset.ssrc,
            };
            self.handset.send_to_media_port(&header.to_vec(frame).unwrap());
            std::thread::sleep((FRAME * (index + 1)).saturating_sub(start.elapsed()));
        }
        self.handset.release(Some(self.sequence));
        self.handset.wait_for(subtype::IDLE);
    }

    /// SIPp succeeds only if its BYE gets 200.
    pub fn hang_up(mut self) {
        let number = self.number;
        let cue = format!(
            "INFO sip:{number}@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK-cue\r\n\
             From: <sip:test@example.org>\r\nTo: <sip:{number}@example.org>\r\n\
             Call-ID: call-{number}\r\nCSeq: 1 INFO\r\nContent-Length: 0\r\n\r\n"
        );
        self.handset.media.send_to(cue.as_bytes(), ("127.0.0.1", sip_port(number))).unwrap();
        assert!(self.sipp.wait().success());
    }
}

fn sip_port(number: u16) -> u16 {
    5100 + number
}
