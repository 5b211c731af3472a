//! One RTP stream: our line for it, and what that and the participant's line agree on.

use serde::{Deserialize, Serialize};

use super::crypto::{self, Crypto};
use super::description::Section;
use super::formats::{self, Format};
use super::local::Writer;
use super::{Dialog, StreamAgreement, StreamTerms, Terms, refusal};
use crate::model::{Codec, Id, Protocol, Refusal};

const PROFILES: [&str; 4] = ["RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF"];
/// PoC handsets put up to 20 AMR frames in a packet.
const LONGEST_AMR_PACKET_MS: u16 = 400;
/// G.711 for this long still fits a datagram, and it is Opus's limit.
const LONGEST_PACKET_MS: u16 = 120;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MediaLine {
    pub stream: Id,
    pub media_type: Box<str>,
    pub label: Option<Box<str>>,
    transport: Box<str>,
    formats: Box<[Format]>,
    ptime: Option<u16>,
    maxptime: Option<u16>,
    /// From our side.
    sends: bool,
    receives: bool,
    rtcp_mux: bool,
    pub crypto: Option<Crypto>,
}

impl MediaLine {
    /// Our offer for a stream, which keeps what `dialog` has settled.
    pub fn offer(index: usize, terms: &Terms, dialog: &Dialog) -> Self {
        let stream = &terms.streams[index];
        let former = dialog.media_line(&stream.name);
        let agreed = dialog.stream(index);
        let media_type = terms.media_type(index).or(former.map(|line| &*line.media_type));
        let media_type = media_type.unwrap_or("video");
        let codec = stream.codec.as_ref().or(agreed.map(|agreed| &agreed.codec));
        let mut formats =
            formats::offer(media_type, codec, former.map_or(&[], |line| &line.formats));
        if let Some(numbers) = stream.numbers {
            formats = numbers.impose(formats);
        }
        if dialog.preferred_protocol(terms) == Protocol::Mcptt {
            // The codec that every MCPTT client has. Its number is the same in all our offers.
            formats.sort_by_key(|format| !format.codec.is("AMR-WB"));
        }

        // A call that is encrypted stays so.
        let in_force = |index| Some(dialog.stream(index)?.srtp.as_ref()?.suite);
        let suite = terms.suite.or_else(|| in_force(if agreed.is_some() { index } else { 0 }));
        let tag = former.and_then(|line| line.crypto.as_ref()).map_or(1, |crypto| crypto.tag);
        let crypto =
            suite.map(|suite| Crypto { tag, suite, keys: dialog.keys(index, stream, suite) });
        let unchanged = former.filter(|line| line.crypto.is_some() == crypto.is_some());
        let usual = if crypto.is_some() || terms.end_to_end { "RTP/SAVP" } else { "RTP/AVP" };
        Self {
            stream: stream.name.clone(),
            media_type: media_type.into(),
            label: former.and_then(|line| line.label.clone()).or_else(|| Some(label(stream))),
            transport: unchanged.map_or(usual, |line| &line.transport).into(),
            ptime: former.and_then(|line| line.ptime).map(|ms| ms.min(longest_packet(&formats))),
            maxptime: (media_type == "audio").then(|| longest_packet(&formats)),
            formats: formats.into(),
            sends: true,
            receives: true,
            rtcp_mux: true,
            crypto,
        }
    }

    /// Our answer to `offer`, as the stream at `index`.
    pub fn answer(
        offer: &Section,
        index: usize,
        terms: &Terms,
        dialog: &Dialog,
    ) -> Result<(Self, StreamAgreement), Refusal> {
        check_transport(offer)?;
        let stream = &terms.streams[index];
        let mut theirs = formats::read(offer, &[]);
        let fits = |it: &&Format| {
            it.is_codec() && stream.codec.as_ref().is_none_or(|c| c.is_compatible(&it.codec))
        };
        if let Some((numbers, first)) = stream.numbers.zip(theirs.iter().find(fits)) {
            if !theirs.iter().filter(fits).any(|it| numbers.admit(it)) {
                return Err(formats::unmappable(first, numbers.codec));
            }
            theirs.retain(|it| numbers.admit(it));
        }
        let Some(chosen) = theirs.iter().find(fits) else {
            let wanted = stream.codec.as_ref().map(|codec| formats::in_use(stream, codec));
            let wanted = wanted.as_deref().unwrap_or("a dynamic payload type needs an a=rtpmap");
            return Err(formats::mismatch(wanted, &theirs));
        };
        let codec = stream.codec.as_ref().unwrap_or(&chosen.codec);
        let ours = Format { number: chosen.number, codec: codec.clone() };
        let events = formats::events(&theirs, codec).cloned();
        let formats: Box<[_]> = [ours].into_iter().chain(events).collect();

        let their_crypto = match terms.end_to_end {
            true => crypto::check_keyless(offer).map(|()| None)?,
            false => Crypto::choose(offer, terms.suite)?,
        };
        let crypto = their_crypto.as_ref().map(|&Crypto { tag, suite, .. }| Crypto {
            tag,
            suite,
            keys: dialog.keys(index, stream, suite),
        });
        let is_audio = offer.media_type() == "audio";
        let longest = longest_packet(&formats);
        let longest = milliseconds(offer, "maxptime").map_or(longest, |ms| ms.min(longest));
        let mut line = Self {
            stream: stream.name.clone(),
            media_type: offer.media_type().into(),
            label: offer.token("label").map(Box::from),
            transport: offer.transport().into(),
            formats,
            ptime: milliseconds(offer, "ptime").filter(|_| is_audio).map(|ms| ms.min(longest)),
            maxptime: is_audio.then_some(longest),
            sends: true,
            receives: true,
            rtcp_mux: offer.value("rtcp-mux").is_some(),
            crypto,
        };
        let numbers = [chosen.number; 2];
        let agreed = line.agree(offer, &theirs, codec, numbers, their_crypto)?;
        (line.sends, line.receives) = (agreed.receives, agreed.sends);
        Ok((line, agreed))
    }

    /// What this offer of ours and `answer` agree on.
    pub fn conclude(
        &self,
        answer: &Section,
        stream: &StreamTerms,
        terms: &Terms,
    ) -> Result<StreamAgreement, Refusal> {
        check_transport(answer)?;
        let theirs = formats::read(answer, &self.formats);
        let offered = || self.formats.iter().filter(|it| it.is_codec());
        let pair = theirs.iter().find_map(|their| {
            let our = offered().find(|our| answers(&our.codec, &their.codec, stream))?;
            Some((our, their))
        });
        let Some((our, their)) = pair else {
            let wanted = match &stream.codec {
                Some(codec) => formats::in_use(stream, codec),
                None => {
                    let names: Vec<_> = offered().map(formats::quoted).collect();
                    format!("the offer has {}", names.join(", "))
                }
            };
            return Err(formats::mismatch(&wanted, &theirs));
        };

        let codec = stream.codec.as_ref().unwrap_or(&their.codec);
        if terms.end_to_end {
            crypto::check_keyless(answer)?;
            let agreed = self.agree(answer, &theirs, codec, [our.number, their.number], None)?;
            return unmapped(agreed, their, stream);
        }

        let suite = self.crypto.as_ref().map(|crypto| crypto.suite);
        let secure = [&*self.transport, answer.transport()].into_iter().any(crypto::is_secure);
        if terms.suite.is_some_and(|wanted| Some(wanted) != suite) || secure && suite.is_none() {
            return Err(refusal("answers an offer with other SRTP settings: ask for a new offer"));
        }
        let required = secure || terms.suite.is_some();
        let their_crypto = match suite {
            Some(_) if required || answer.value("crypto").is_some() => {
                Crypto::choose(answer, suite)?
            }
            _ => None,
        };
        self.agree(answer, &theirs, codec, [our.number, their.number], their_crypto)
    }

    fn agree(
        &self,
        section: &Section,
        theirs: &[Format],
        codec: &Codec,
        [sent_payload_type, payload_type]: [u8; 2],
        their_crypto: Option<Crypto>,
    ) -> Result<StreamAgreement, Refusal> {
        let rtp = section.address()?;
        let muxed = self.rtcp_mux && section.value("rtcp-mux").is_some();
        let (sends, receives) = section.direction();
        let events = formats::events(&self.formats, codec).zip(formats::events(theirs, codec));
        let srtp = self.crypto.as_ref().zip(their_crypto).map(|(ours, theirs)| ours.agree(theirs));
        Ok(StreamAgreement {
            rtp,
            rtcp: if muxed { rtp } else { section.rtcp_address(rtp) },
            sends,
            receives: receives && !rtp.ip().is_unspecified(),
            codec: codec.clone(),
            payload_type,
            event_payload_type: events.map(|(_, theirs)| theirs.number),
            sent_payload_type,
            sent_event_payload_type: events.map(|(ours, _)| ours.number),
            ssrc: section.token("ssrc").and_then(|ssrc| ssrc.parse().ok()),
            srtp: srtp.transpose()?,
        })
    }

    pub fn write(&self, out: &mut Writer, port: u16, title: Option<&str>) {
        out.line(format_args!("m={}", self.heading(port)));
        if let Some(title) = title {
            out.line(format_args!("i={title}"));
        }
        for Format { number, codec } in &self.formats {
            out.line(format_args!("a=rtpmap:{number} {}", codec.encoding()));
            if !codec.parameters.is_empty() {
                out.line(format_args!("a=fmtp:{number} {}", codec.parameters));
            }
        }
        out.attribute("ptime", self.ptime);
        out.attribute("maxptime", self.maxptime);
        out.attribute("label", self.label.as_ref());
        if self.rtcp_mux {
            out.line("a=rtcp-mux");
        }
        if let Some(crypto) = &self.crypto {
            out.line(crypto.reveal());
        }
        out.line(match (self.sends, self.receives) {
            (true, true) => "a=sendrecv",
            (true, false) => "a=sendonly",
            (false, true) => "a=recvonly",
            (false, false) => "a=inactive",
        });
    }

    /// The value of the `m=` line.
    pub fn heading(&self, port: u16) -> String {
        let numbers: Vec<_> = self.formats.iter().map(|it| it.number.to_string()).collect();
        format!("{} {port} {} {}", self.media_type, self.transport, numbers.join(" "))
    }
}

/// Whether `theirs` accepts `ours`, in a way that suits the stream. An answer may narrow the offer.
/// The stream may have been decided since, and then one of the two must keep the sender within it.
fn answers(ours: &Codec, theirs: &Codec, stream: &StreamTerms) -> bool {
    (ours.is_compatible(theirs) || theirs.is_compatible(ours))
        && stream.codec.as_ref().is_none_or(|codec| {
            codec.is_compatible(theirs)
                && (ours.is_compatible(codec) || theirs.is_compatible(codec))
        })
}

/// What is left of an answer's agreement if each number must be the same both ways, and for all.
fn unmapped(
    agreed: StreamAgreement,
    theirs: &Format,
    stream: &StreamTerms,
) -> Result<StreamAgreement, Refusal> {
    let offered = agreed.sent_payload_type;
    if stream.numbers.is_some_and(|numbers| numbers.codec != offered) {
        return Err(refusal(
            "answers an offer whose payload type is no longer the session's: ask for a new offer",
        ));
    } else if theirs.number != offered {
        return Err(formats::unmappable(theirs, offered));
    }
    let event = agreed.event_payload_type.filter(|&number| {
        agreed.sent_event_payload_type == Some(number)
            && stream.numbers.is_none_or(|numbers| numbers.event == Some(number))
    });
    Ok(StreamAgreement { event_payload_type: event, sent_event_payload_type: event, ..agreed })
}

fn check_transport(section: &Section) -> Result<(), Refusal> {
    match section.transport() {
        transport if PROFILES.contains(&transport) => Ok(()),
        transport if transport.contains("TLS/RTP") => Err(crypto::no_dtls()),
        _ => Err(refusal(format_args!("needs one of the transports {}", PROFILES.join(", ")))),
    }
}

/// The stream's name, as one word.
fn label(stream: &StreamTerms) -> Box<str> {
    stream.name.replace(|letter: char| !letter.is_ascii_graphic(), "_").into()
}

fn longest_packet(formats: &[Format]) -> u16 {
    let only_amr = formats.iter().all(|it| it.codec.is_amr() || !it.is_codec());
    if only_amr { LONGEST_AMR_PACKET_MS } else { LONGEST_PACKET_MS }
}

fn milliseconds(section: &Section, name: &'static str) -> Option<u16> {
    section.token(name)?.split('.').next()?.parse().ok().filter(|&ms| ms > 0)
}
