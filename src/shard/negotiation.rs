//! A participant that joins by SDP: the session's terms for it, and what the agreement means here.

use super::plan::Special;
use super::roster::{Participant, is_nowhere};
use super::session::Session;
use crate::floor::Seat;
use crate::media::{Keying, PayloadTypes, Reports, Terms};
use crate::model::{self, Codec, Nat, Refusal};
use crate::sdp::{self, Agreement, Description, Dialog, StreamAgreement, StreamTerms};

/// The codec that the agreements on a stream have in common.
#[derive(Debug)]
pub struct SharedCodec {
    pub codec: Codec,
    agreements: usize,
}

impl Session {
    /// Returns the settings with the addresses that were agreed.
    pub fn negotiate(
        &self,
        given: model::Participant,
        former: Option<&Participant>,
    ) -> Result<(model::Participant, Special), Refusal> {
        let remote = given.sdp.as_deref().map(|text| Description::parse(text)).transpose()?;
        let terms = self.terms(&given, former.and_then(Participant::agreement));
        let dialog = match former.and_then(Participant::dialog) {
            Some(dialog) => dialog.step(remote.as_ref(), given.sdp_type, &terms),
            None => Dialog::new(self.ssrc).step(remote.as_ref(), given.sdp_type, &terms),
        }?;

        let mut settings = model::Participant { sdp: None, ..given.clone() };
        let mut lines = Vec::new();
        if let Some(Agreement { streams, floors }) = dialog.agreement() {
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
                    ..line(agreed, stream.floor, given.single_stream)
                }));
                match (index, agreed) {
                    (0, Some(agreed)) => settings.rtp = Some(agreed.rtp),
                    (_, Some(agreed)) => settings.streams.insert(stream.name.clone(), agreed.rtp),
                    (_, None) => {}
                }
            }
        }
        let sdp = given.sdp.as_deref().map(|text| Box::new(sdp::without_keys(text)));
        let given = model::Participant { sdp, sdp_type: None, ..given };
        Ok((settings, Special { given, dialog: Some(dialog), lines, learning: None }))
    }

    /// A participant that alone agreed on a codec is not held to it.
    fn terms(&self, given: &model::Participant, own: Option<&Agreement>) -> sdp::Terms {
        let streams = self.streams.iter().enumerate().map(|(index, stream)| {
            let own = usize::from(own.is_some_and(|own| own.streams[index].is_some()));
            let shared = stream.shared.as_deref().filter(|shared| shared.agreements > own);
            let codec =
                shared.map(|shared| &shared.codec).or(self.settings.codecs.get(&stream.name));
            StreamTerms { name: stream.name.clone(), floor: stream.floor, codec: codec.cloned() }
        });
        sdp::Terms {
            streams: streams.collect(),
            floors: self.floors.iter().map(|named| named.name.clone()).collect(),
            queuing: given.queuing.unwrap_or(true),
            timestamps: given.timestamps.unwrap_or(true),
            max_priority: given.max_priority,
            // Nothing in a keep-alive says which stream it is for.
            speech_only: given.nat == Nat::Learn,
            suite: given.srtp.as_ref().map(|srtp| srtp.suite),
        }
    }

    pub fn add_agreement(&mut self, seat: Seat) {
        let agreed = self.roster[seat].agreement().map_or(&[][..], |it| &it.streams);
        for (stream, agreed) in self.streams.iter_mut().zip(agreed) {
            let Some(StreamAgreement { codec, .. }) = agreed else { continue };
            let first = || Box::new(SharedCodec { codec: codec.clone(), agreements: 0 });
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

fn line(agreed: &StreamAgreement, floor: usize, single_stream: bool) -> Terms {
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
        keying,
    }
}
