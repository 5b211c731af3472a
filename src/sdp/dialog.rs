//! Where one participant's exchange of offers and answers stands.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::local::{self, Line, Setting};
use super::media_line::MediaLine;
use super::text::fingerprint;
use super::{
    Agreement, Description, Outcome, StreamAgreement, StreamTerms, Terms, answering, formats,
    offering, refusal, without_keys,
};
use crate::model::{Keys, Protocol, Refusal, SdpType, Suite, is_default};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dialog {
    id: u32,
    version: u32,
    phase: Phase,
    /// Our latest offer or answer.
    pub(super) lines: Box<[Line]>,
    local: Text,
    /// The participant's latest SDP, tidied.
    remote: Text,
    /// Recognises that SDP when it comes back from a GET.
    remote_keyless: u64,
    agreement: Option<Agreement>,
    /// The participant held the floor when we first answered its latest offer.
    granted: bool,
    /// Or its request was waiting.
    #[serde(default, skip_serializing_if = "is_default")]
    waiting: bool,
    is_repeat: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Phase {
    New,
    AwaitingAnswer,
    /// The exchange is complete, and this was the participant's part in it.
    Took(SdpType),
}

/// SDP with keys in it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Text(Box<str>);

impl fmt::Debug for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        without_keys(&self.0).fmt(formatter)
    }
}

impl Dialog {
    /// `id` is the session id in our `o=` line.
    pub fn new(id: u32) -> Self {
        Self {
            id,
            version: 0,
            phase: Phase::New,
            lines: Box::default(),
            local: Text::default(),
            remote: Text::default(),
            remote_keyless: 0,
            agreement: None,
            granted: false,
            waiting: false,
            is_repeat: false,
        }
    }

    /// The state after one PUT. With no `remote` we offer, and a former agreement stays in force.
    ///
    /// Unless `kind` says, `remote` is the answer if our offer is open, plays the part it played if
    /// it is the same as last time, and is otherwise an offer.
    pub fn step(
        &self,
        remote: Option<&Description>,
        kind: Option<SdpType>,
        terms: &Terms,
    ) -> Result<Dialog, Refusal> {
        let Some(remote) = remote else { return Ok(self.offer(terms)) };
        let (repeated, remote_keyless) = (self.repeated(remote), remote.keyless);
        let kind = kind.unwrap_or(match self.phase {
            Phase::AwaitingAnswer => SdpType::Answer,
            Phase::Took(kind) if repeated.is_some() => kind,
            _ => SdpType::Offer,
        });
        let remote = repeated.as_ref().unwrap_or(remote);
        let is_repeat = repeated.is_some() && self.phase == Phase::Took(kind);
        let held = is_repeat.then(|| self.with_agreed_codecs(terms));
        let terms = held.as_ref().unwrap_or(terms);
        let (lines, agreement) = match (kind, self.phase) {
            (SdpType::Offer, _) => answering::answer(remote, terms, self)?,
            (SdpType::Answer, Phase::AwaitingAnswer | Phase::Took(SdpType::Answer)) => {
                (self.lines.to_vec(), offering::conclude(remote, terms, self)?)
            }
            (SdpType::Answer, _) => {
                return Err(refusal(
                    "is an answer, but there is no offer: PUT without SDP for one",
                ));
            }
        };
        Ok(Self {
            phase: Phase::Took(kind),
            lines: lines.into(),
            local: self.local.clone(),
            remote: Text(remote.text.clone()),
            remote_keyless,
            agreement: Some(agreement),
            granted: self.granted && is_repeat,
            waiting: self.waiting && is_repeat,
            is_repeat,
            ..*self
        })
    }

    /// The participant may never see our reply to a repeat, so that must not choose afresh.
    fn with_agreed_codecs(&self, terms: &Terms) -> Terms {
        let mut terms = terms.clone();
        for (index, stream) in terms.streams.iter_mut().enumerate() {
            let agreed = self.stream(index).map(|agreed| agreed.codec.clone());
            // A codec also gives the stream its media type, which must still be the line's.
            let media_type = self.media_line(&stream.name).map(|line| &*line.media_type);
            let agreed = agreed.filter(|codec| Some(formats::media_type(codec)) == media_type);
            stream.codec = stream.codec.take().or(agreed);
        }
        terms
    }

    fn offer(&self, terms: &Terms) -> Self {
        let lines = offering::offer(terms, self).into();
        let mut next = Self { phase: Phase::AwaitingAnswer, lines, ..self.clone() };
        if let Some(agreement) = &mut next.agreement {
            agreement.streams.resize(terms.streams.len(), None);
            agreement.floors.resize(terms.floors.len(), None);
        }
        next
    }

    /// The participant's last SDP, if `remote` is that with or without its keys.
    fn repeated(&self, remote: &Description) -> Option<Description> {
        let last = &self.remote.0;
        if remote.text == *last {
            return Some(remote.clone());
        }
        (fingerprint(&remote.text) == self.remote_keyless).then(|| Description::parse(last).ok())?
    }

    /// Whether the participant's latest SDP answers an offer of ours.
    pub fn is_answered(&self) -> bool {
        self.phase == Phase::Took(SdpType::Answer)
    }

    pub fn agreement(&self) -> Option<&Agreement> {
        self.agreement.as_ref()
    }

    /// Writes our side. RTCP is taken to be on the port after `rtp_port`.
    pub fn publish(&mut self, ip: IpAddr, rtp_port: u16, floor_port: u16, outcome: Outcome) {
        if !self.is_repeat {
            (self.granted, self.waiting) =
                (outcome == Outcome::Granted, outcome == Outcome::Waiting);
        }
        let outcome = match (self.granted, self.waiting) {
            (true, _) => Outcome::Granted,
            (_, true) => Outcome::Waiting,
            _ => Outcome::Nothing,
        };
        let setting = Setting { id: self.id, ip, rtp_port, floor_port, outcome };
        if local::write(&self.lines, &setting, self.version) != *self.local.0 {
            self.version = self.version.wrapping_add(1);
            self.local = Text(local::write(&self.lines, &setting, self.version).into());
        }
    }

    /// What was last published, with our keys.
    pub fn local(&self) -> &str {
        &self.local.0
    }

    /// What we offer, and take from an offer that has both.
    pub(super) fn preferred_protocol(&self, terms: &Terms) -> Protocol {
        let former = self.lines.iter().find_map(Line::floor).filter(|_| self.agreement.is_some());
        terms.protocol.or(former.map(|line| line.protocol())).unwrap_or(terms.usual_protocol)
    }

    pub(super) fn stream(&self, index: usize) -> Option<&StreamAgreement> {
        self.agreement.as_ref()?.streams.get(index)?.as_ref()
    }

    pub(super) fn media_line(&self, stream: &str) -> Option<&MediaLine> {
        self.lines.iter().filter_map(Line::media).find(|line| *line.stream == *stream)
    }

    /// Our keys for a stream: those in use or on offer, else new ones. A key that has gone out of
    /// use never returns, as its packet indexes would start again.
    pub(super) fn keys(&self, index: usize, stream: &StreamTerms, suite: Suite) -> Keys {
        let in_use = self.stream(index).and_then(|agreed| agreed.srtp.as_ref());
        let on_offer = self.media_line(&stream.name).and_then(|line| line.crypto.as_ref());
        let on_offer = on_offer.filter(|_| self.phase == Phase::AwaitingAnswer);
        let known =
            [in_use.map(|it| (it.suite, &it.local)), on_offer.map(|it| (it.suite, &it.keys))];
        let kept = known.into_iter().flatten().find(|known| known.0 == suite);
        kept.map_or_else(|| Keys::random(suite), |(_, keys)| keys.clone())
    }

    /// The audio stream when `remote` has no live line for it. Port 0 in a running call makes it
    /// inactive, since a participant cannot be without one.
    pub(super) fn suspended(
        &self,
        remote: &[Section],
        terms: &Terms,
    ) -> Result<StreamAgreement, Refusal> {
        let declines = remote.iter().any(|it| it.media_type() == "audio" && it.is_declined());
        let former = self.stream(0).filter(|former| {
            let suite = former.srtp.as_ref().map(|srtp| srtp.suite);
            declines && (terms.suite.is_none() || terms.suite == suite)
        });
        let former = former.ok_or_else(|| refusal("needs an m=audio line with a port above 0"))?;
        let codec = terms.streams[0].codec.as_ref().unwrap_or(&former.codec).clone();
        Ok(StreamAgreement { sends: false, receives: false, codec, ..former.clone() })
    }
}
