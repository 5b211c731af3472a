//! A participant that joins by SDP: the session's terms for it, and what the agreement means here.

use super::plan::{Special, keying, without_keys};
use super::roster::{Participant, is_nowhere};
use super::session::Session;
use crate::floor::Seat;
use crate::media::{Keying, PayloadTypes, Reports, Terms};
use crate::model::{self, Codec, McpttOptions, Nat, Protocol, Refusal, Srtp};
use crate::sdp::{self, Agreement, Description, Dialog, Numbers, StreamAgreement, StreamTerms};

/// The codec that the agreements on a stream have in common.
#[derive(Debug)]
pub struct SharedCodec {
    pub codec: Codec,
    /// The first agreement's, which in an end-to-end session are everyone's.
    numbers: Numbers,
    agreements: usize,
}

impl Session {
    /// Returns the settings with the addresses and the floor control that were agreed.
    pub fn negotiate(
        &self,
        given: model::Participant,
        former: Option<&Participant>,
    ) -> Result<(model::Participant, Special), Refusal> {
        let floor_keys = self.floor_keys(&given, former)?;
        let given = model::Participant { srtp: given.srtp.as_deref().map(without_keys), ..given };
        let remote = given.sdp.as_deref().map(|text| Description::parse(text)).transpose()?;
        let terms = self.terms(&given, former.and_then(Participant::agreement));
        let dialog = match former.and_then(Participant::dialog) {
            Some(dialog) => dialog.step(remote.as_ref(), given.sdp_type, &terms),
            None => Dialog::new(self.ssrc).step(remote.as_ref(), given.sdp_type, &terms),
        }?;

        let mut settings = model::Participant { sdp: None, ..given.clone() };
        let mut lines = Vec::new();
        if let Some(agreement @ Agreement { streams, floors }) = dialog.agreement() {
            self.adopt_floor_control(&mut settings, agreement);
            for (index, (named, agreed)) in self.floors.iter().zip(floors).enumerate() {
                match (index, agreed) {
                    (0, Some(agreed)) => settings.floor = Some(agreed.address),
                    (_, Some(agreed)) => settings.floors.insert(named.name.clone(), agreed.address),
                    (_, None) => {}
                }
            }
            for (index, (stream, agreed)) in self.streams.iter().zip(streams).enumerate() {
                let floor = floors[stream.floor].as_ref().map(|floor| floor.address);
                lines.push(agreed.as_ref().map(|agreed| Terms {
                    reports: match agreed.rtcp {
                        rtcp if rtcp == agreed.rtp => Reports::WithMedia,
                        rtcp if Some(rtcp) == floor => Reports::WithFloor,
                        rtcp => Reports::At(rtcp),
                    },
                    // Nothing can come from an address on hold, unless another is learned.
                    sends: agreed.sends && (given.nat == Nat::Learn || !is_nowhere(agreed.rtp)),
                    ssrc: given.ssrc.filter(|_| index == 0).or(agreed.ssrc),
                    end_to_end: self.settings.end_to_end,
                    ..line(agreed, stream.floor, given.single_stream, floor_keys.clone())
                }));
                match (index, agreed) {
                    (0, Some(agreed)) => settings.rtp = Some(agreed.rtp),
                    (_, Some(agreed)) => settings.streams.insert(stream.name.clone(), agreed.rtp),
                    (_, None) => {}
                }
            }
        } else if let Some(keying) = floor_keys {
            lines.push(Some(awaiting_answer(keying)));
        }
        let sdp = given.sdp.as_deref().map(|text| Box::new(sdp::without_keys(text)));
        let given = model::Participant { sdp, sdp_type: None, ..given };
        Ok((settings, Special { given, dialog: Some(dialog), lines, learning: None }))
    }

    /// Only in an end-to-end session does `srtp` bring keys to a participant that joins by SDP.
    fn floor_keys(
        &self,
        given: &model::Participant,
        former: Option<&Participant>,
    ) -> Result<Option<Box<Keying>>, Refusal> {
        let field = match given.srtp.as_deref() {
            Some(srtp) if self.settings.end_to_end => {
                let in_use = former.and_then(|former| former.line(0)?.terms.keying.as_deref());
                return keying(srtp, in_use).map(Some);
            }
            Some(Srtp { key: Some(_), .. }) => "srtp.key",
            Some(Srtp { local_key: Some(_), .. }) => "srtp.local_key",
            _ => return Ok(None),
        };
        Err(match given.sdp {
            Some(_) => Refusal::invalid(
                field,
                "cannot be given with `sdp`, unless the session is `end_to_end`",
            ),
            None => Refusal::invalid("rtp", format_args!("is required with `{field}`")),
        })
    }

    /// Puts what the floor lines say in place of the settings.
    fn adopt_floor_control(&self, settings: &mut model::Participant, agreement: &Agreement) {
        let Some(agreed) = agreement.floors.iter().flatten().next() else { return };
        let expected = settings.protocol.unwrap_or(self.settings.protocol);
        if agreed.protocol != expected {
            // Whoever set the cap could not know that a PoC handset would call.
            settings.max_priority = settings.max_priority.min(agreed.protocol.highest_priority());
            settings.protocol = Some(agreed.protocol);
        }
        if agreed.protocol == Protocol::Mcptt {
            // Granted tells the client which SSRC to send with.
            settings.ssrc = settings.ssrc.or(agreement.streams[0].as_ref().and_then(|it| it.ssrc));
        }
        if let floor_ssrc @ Some(_) = agreed.floor_ssrc {
            settings.mcptt = Some(Box::new(McpttOptions { floor_ssrc, ..settings.mcptt() }));
        }
        if agreed.implicit_request && !settings.implicit_request {
            (settings.implicit_request, settings.implicit_floor) = (true, None);
        }
    }

    /// A participant that alone agreed on a codec is not held to it.
    fn terms(&self, given: &model::Participant, own: Option<&Agreement>) -> sdp::Terms {
        let end_to_end = self.settings.end_to_end;
        let streams = self.streams.iter().enumerate().map(|(index, stream)| {
            let own = usize::from(own.is_some_and(|own| own.streams[index].is_some()));
            let shared = stream.shared.as_deref().filter(|shared| shared.agreements > own);
            let codec =
                shared.map(|shared| &shared.codec).or(self.settings.codecs.get(&stream.name));
            StreamTerms {
                name: stream.name.clone(),
                floor: stream.floor,
                codec: codec.cloned(),
                numbers: shared.filter(|_| end_to_end).map(|shared| shared.numbers),
            }
        });
        sdp::Terms {
            streams: streams.collect(),
            floors: self.floors.iter().map(|named| named.name.clone()).collect(),
            queuing: given.queuing.unwrap_or(true),
            timestamps: given.timestamps.unwrap_or(true),
            max_priority: given.max_priority,
            // Nothing in a keep-alive says which stream it is for.
            speech_only: given.nat == Nat::Learn,
            suite: given.srtp.as_ref().filter(|_| !end_to_end).map(|srtp| srtp.suite),
            protocol: given.protocol,
            usual_protocol: self.settings.protocol,
            cut_in: self.settings.audio_cut_in,
            talks_by_audio: given.talk_on_audio,
            ssrc: given.ssrc,
            end_to_end,
        }
    }

    pub fn add_agreement(&mut self, seat: Seat) {
        let agreed = self.roster[seat].agreement().map_or(&[][..], |it| &it.streams);
        for (stream, agreed) in self.streams.iter_mut().zip(agreed) {
            let Some(agreed) = agreed else { continue };
            let numbers = Numbers { codec: agreed.payload_type, event: agreed.event_payload_type };
            let first =
                || Box::new(SharedCodec { codec: agreed.codec.clone(), numbers, agreements: 0 });
            stream.shared.get_or_insert_with(first).agreements += 1;
        }
    }

    pub fn remove_agreement(&mut self, seat: Seat) {
        let agreed = self.roster[seat].agreement().map_or(&[][..], |it| &it.streams);
        for (stream, _) in self.streams.iter_mut().zip(agreed).filter(|(_, it)| it.is_some()) {
            stream.shared.take_if(|shared| {
                shared.agreements -= 1;
                shared.agreements == 0
            });
        }
    }

    /// Participants cannot be told of a new codec from here.
    pub fn check_codecs(&self, settings: &model::Session) -> Result<(), Refusal> {
        for stream in &self.streams {
            if let Some((wanted, SharedCodec { codec, .. })) =
                settings.codecs.get(&stream.name).zip(stream.shared.as_deref())
                && !wanted.is_compatible(codec)
            {
                let refusal =
                    Refusal::conflict(format_args!("participants have agreed on {codec}"));
                return Err(refusal.in_field(format_args!("codecs.{}", stream.name)));
            }
        }
        Ok(())
    }
}

/// A line with no media, which keeps an invitee's floor keys for the PUT that has its answer.
fn awaiting_answer(keying: Box<Keying>) -> Terms {
    Terms {
        floor: 0,
        sends: false,
        receives: false,
        sent_types: Default::default(),
        received_types: PayloadTypes::default(),
        negotiated: true,
        ssrc: None,
        reports: Reports::WithFloor,
        single_stream: false,
        end_to_end: true,
        keying: Some(keying),
    }
}

fn line(
    agreed: &StreamAgreement,
    floor: usize,
    single_stream: bool,
    floor_keys: Option<Box<Keying>>,
) -> Terms {
    let types = |codec, event| PayloadTypes { codec: Some(codec), event };
    let received_types = types(agreed.payload_type, agreed.event_payload_type);
    let keying = agreed.srtp.clone().map(|sdp::SrtpAgreement { suite, remote, local }| {
        Box::new(Keying { suite, remote, local })
    });
    Terms {
        floor,
        sends: agreed.sends,
        receives: agreed.receives,
        sent_types: [
            types(agreed.sent_payload_type, agreed.sent_event_payload_type),
            received_types,
        ],
        received_types,
        negotiated: true,
        ssrc: agreed.ssrc,
        reports: Reports::At(agreed.rtcp),
        single_stream,
        end_to_end: false,
        keying: keying.or(floor_keys),
    }
}
