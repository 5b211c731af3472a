//! Negotiation, through the interface that the rest of the server uses. In the SDP of these tests,
//! ` | ` stands for the end of a line.

mod answers;
mod end_to_end;
mod floors;
mod keys;
mod mcptt;
mod offers;
mod syntax;

use super::*;
use crate::model::SdpType;

const HEAD: &str = "v=0 | o=- 1 1 IN IP4 127.0.0.1 | s=- | c=IN IP4 127.0.0.1 | t=0 0";
const PCMU: &str = "m=audio 5004 RTP/AVP 0";
const AMR: &str = "m=audio 5004 RTP/AVP 97 | a=rtpmap:97 AMR/8000 | a=fmtp:97 octet-align=1";
const VP8: &str = "m=video 5006 RTP/AVP 100 | a=rtpmap:100 VP8/90000";
const TBCP: &str = "m=application 5009 udp TBCP";

fn crlf(lines: &str) -> String {
    lines.replace(" | ", "\r\n") + "\r\n"
}

fn sdp(media: &str) -> String {
    crlf(&format!("{HEAD} | {media}"))
}

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

/// One stream and one floor, with everything allowed.
fn terms() -> Terms {
    Terms {
        streams: vec![StreamTerms { name: "audio".into(), floor: 0, codec: None, numbers: None }],
        floors: vec!["speech".into()],
        queuing: true,
        timestamps: true,
        max_priority: 3,
        speech_only: false,
        suite: None,
        protocol: None,
        usual_protocol: Protocol::Poc,
        cut_in: false,
        talks_by_audio: false,
        ssrc: None,
        end_to_end: false,
    }
}

fn using(codec: &str) -> Terms {
    let mut terms = terms();
    terms.streams[0].codec = Some(codec.parse().unwrap());
    terms
}

/// Each further stream has a floor of its own.
fn with_streams(names: &[&str]) -> Terms {
    let mut terms = terms();
    for &name in names {
        let floor = terms.floors.len();
        terms.streams.push(StreamTerms { name: name.into(), floor, codec: None, numbers: None });
        terms.floors.push(format!("{name}-floor").into());
    }
    terms
}

fn new() -> Dialog {
    Dialog::new(7)
}

impl Dialog {
    fn put(&self, text: &str, kind: Option<SdpType>, terms: &Terms) -> Result<Self, Refusal> {
        Ok(self.step(Some(&Description::parse(text)?), kind, terms)?.published(Outcome::Nothing))
    }

    fn published(mut self, outcome: Outcome) -> Self {
        self.publish([127, 0, 0, 9].into(), 20000, 20001, outcome);
        self
    }

    #[track_caller]
    fn takes(&self, media: &str, terms: &Terms) -> Self {
        self.put(&sdp(media), None, terms).unwrap()
    }

    #[track_caller]
    fn refuses(&self, media: &str, terms: &Terms, cause: &str) {
        let refusal = self.put(&sdp(media), None, terms).unwrap_err();
        assert_eq!(refusal.field.as_deref(), Some("sdp"));
        assert!(refusal.cause.contains(cause), "{media}: {}", refusal.cause);
    }

    fn offers(&self, terms: &Terms) -> Self {
        self.step(None, None, terms).unwrap().published(Outcome::Nothing)
    }

    fn audio(&self) -> &StreamAgreement {
        self.stream(0).unwrap()
    }

    fn speech(&self) -> Option<&FloorAgreement> {
        self.agreement().unwrap().floors[0].as_ref()
    }

    /// The participant's port for each stream and each floor, or 0.
    fn ports(&self) -> (Vec<u16>, Vec<u16>) {
        let Agreement { streams, floors } = self.agreement().unwrap();
        (
            streams.iter().map(|it| it.as_ref().map_or(0, |it| it.rtp.port())).collect(),
            floors.iter().map(|it| it.as_ref().map_or(0, |it| it.address.port())).collect(),
        )
    }

    /// Our lines that start so, without that start.
    fn says(&self, start: &str) -> Vec<&str> {
        self.local().lines().filter_map(|line| line.strip_prefix(start)).collect()
    }

    fn version(&self) -> &str {
        self.says("o=talkburst 7 ")[0].split(' ').next().unwrap()
    }
}
