//! What a PUT of a participant comes to, worked out before anything changes.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::endpoints::Endpoint;
use super::learning::Learning;
use super::pairs::Tenancy;
use super::roster::{Participant, is_nowhere, stream_address};
use super::session::Session;
use crate::media::{Keying, PayloadTypes, Reports, Terms};
use crate::model::{self, AUDIO_STREAM, Id, Keys, Nat, Protocol, Refusal, SPEECH_FLOOR, Srtp};
use crate::reach::Reach;
use crate::sdp::Dialog;
use crate::wire::MAX_TEXT_LEN;

#[derive(Debug)]
pub struct Plan {
    /// The document, with the addresses that were signalled in it or in its SDP.
    pub settings: model::Participant,
    /// Absent for a participant that needs nothing but its addresses.
    pub special: Option<Special>,
    pub protocol: Protocol,
    pub interface: usize,
    pub tenancy: Tenancy,
    pub endpoints: Vec<Endpoint>,
}

#[derive(Debug)]
pub struct Special {
    /// The document as GET shows it.
    pub given: model::Participant,
    pub dialog: Option<Dialog>,
    /// By stream.
    pub lines: Vec<Option<Terms>>,
    pub learning: Option<Learning>,
}

impl Plan {
    /// The network that it learns its addresses from.
    pub fn claim(&self) -> Option<IpNet> {
        Some(self.special.as_ref()?.learning.as_ref()?.source)
    }

    /// Whether it answers an offer of ours, which has named the ports.
    pub fn is_answer(&self) -> bool {
        self.special.as_ref().is_some_and(Special::is_answer)
    }
}

impl Special {
    fn is_answer(&self) -> bool {
        self.dialog.as_ref().is_some_and(Dialog::is_answered)
    }
}

impl Session {
    pub fn plan(
        &self,
        reach: &Reach,
        given: model::Participant,
        former: Option<&Participant>,
    ) -> Result<Plan, Refusal> {
        self.check_role(&given)?;
        self.check_names(&given)?;
        let (settings, mut special) = if given.uses_sdp() {
            let (settings, special) = self.negotiate(given, former)?;
            (settings, Some(special))
        } else if needs_more_than_addresses(&given) {
            let lines = self.lines_without_sdp(&given, former)?;
            let given =
                model::Participant { srtp: given.srtp.as_deref().map(without_keys), ..given };
            (given.clone(), Some(Special { given, dialog: None, lines, learning: None }))
        } else {
            (given, None)
        };

        let lines = special.as_ref().map_or(&[][..], |special| &special.lines);
        // A hold may signal no IP, and is no reason to look for other ports.
        let may_hold = settings.nat == Nat::Learn && settings.rtp.is_some();
        let kept = former.and_then(Participant::learning).filter(|_| may_hold);
        let source = source(&settings)?.or(kept.and_then(Learning::known_source));
        let is_answer = special.as_ref().is_some_and(Special::is_answer);
        let interface = interface(reach, &settings, source, former, is_answer)?;
        let endpoints = self.endpoints(&settings, lines)?;
        let by_sdp = special.as_ref().is_some_and(|special| special.dialog.is_some());
        for (field, address) in signalled(&settings, lines) {
            let unused = source.is_some_and(|source| !source.contains(&address.ip()))
                || (by_sdp && is_nowhere(address));
            reach.check(interface, address).or_else(|obstacle| match (unused, by_sdp) {
                (true, _) => Ok(()),
                (_, true) => Err(Refusal::invalid("sdp", format_args!("{address} {obstacle}"))),
                (_, false) => Err(Refusal::invalid(field, obstacle)),
            })?;
        }
        if let Some(special) = special.as_mut().filter(|_| settings.nat == Nat::Learn) {
            let reachable = source.map_or(Ok(()), |source| reach.check_source(interface, source));
            reachable.map_err(|obstacle| Refusal::invalid("source", obstacle))?;
            let reports = special.lines.first().and_then(|line| Some(line.as_ref()?.reports));
            let local = reach.interfaces[interface].local;
            special.learning = Some(Learning::new(source, local, &settings, reports));
        }
        let tenancy = self.tenancy(&settings);
        let protocol = self.protocol_of(&settings)?;
        Ok(Plan { settings, special, protocol, interface, tenancy, endpoints })
    }

    /// Also checks the settings that depend on it.
    fn protocol_of(&self, settings: &model::Participant) -> Result<Protocol, Refusal> {
        let protocol = settings.protocol.unwrap_or(self.settings.protocol);
        let session_uri = settings.call.as_ref().and_then(|call| call.session_uri.as_ref());
        let changes_media = [
            ("single_stream", settings.single_stream),
            ("payload_type", settings.payload_type.is_some()),
            ("event_payload_type", settings.event_payload_type.is_some()),
        ];
        if let Some((field, _)) =
            changes_media.iter().find(|(_, set)| *set && self.settings.end_to_end)
        {
            Err(Refusal::invalid(field, "would change media that is encrypted end to end"))
        } else if settings.max_priority > protocol.highest_priority() {
            Err(Refusal::invalid("max_priority", "must be from 0 to 3 for PoC"))
        } else if protocol == Protocol::Mcptt
            && session_uri.is_some_and(|it| it.len() >= MAX_TEXT_LEN)
        {
            // The session's type takes one byte of the field.
            Err(Refusal::invalid("call.session_uri", "must be at most 254 bytes for MCPTT"))
        } else {
            Ok(protocol)
        }
    }

    pub fn tenancy(&self, settings: &model::Participant) -> Tenancy {
        match (settings.own_ports, self.relays()) {
            (true, _) => Tenancy::Sole,
            (false, true) => Tenancy::Relayed,
            (false, false) => Tenancy::Shared,
        }
    }

    /// Refuses what would otherwise be silently without effect in a session of this role.
    fn check_role(&self, settings: &model::Participant) -> Result<(), Refusal> {
        let relay_fields = [
            ("controlling", settings.controlling.is_some()),
            ("pre_established", settings.pre_established),
            ("call", settings.call.is_some()),
        ];
        let floor_fields = [
            ("max_priority", settings.max_priority != 1),
            ("queuing", settings.queuing == Some(true)),
            ("timestamps", settings.timestamps == Some(true)),
            ("privacy", settings.privacy),
            ("rank", settings.rank != model::Rank::Normal),
            ("implicit_request", settings.implicit_request),
            ("request_for_others", settings.request_for_others),
            ("sdp", settings.sdp.is_some()),
            ("srtp", settings.srtp.is_some()),
            ("rtcp", settings.rtcp.is_some()),
            ("payload_type", settings.payload_type.is_some()),
            ("event_payload_type", settings.event_payload_type.is_some()),
            ("single_stream", settings.single_stream),
            ("talk_on_audio", settings.talk_on_audio),
        ];
        let (misplaced, cause) = if self.relays() {
            (&floor_fields[..], "has no effect here; set it on the controlling node")
        } else {
            (&relay_fields[..], "is for a session whose role is `participating`")
        };
        let given = misplaced.iter().find(|(_, given)| *given);
        match given {
            Some((field, _)) => Err(Refusal::invalid(field, cause)),
            None if self.relays() && settings.uses_sdp() => {
                Err(Refusal::invalid("rtp", "is required"))
            }
            None => Ok(()),
        }
    }

    /// Checks that the session has every stream and floor that a participant names.
    fn check_names(&self, settings: &model::Participant) -> Result<(), Refusal> {
        if settings.streams.get(AUDIO_STREAM).is_some() {
            return Err(Refusal::invalid("streams.audio", "give this address as `rtp`"));
        } else if settings.floors.get(SPEECH_FLOOR).is_some() {
            return Err(Refusal::invalid("floors.speech", "give this address as `floor`"));
        }
        let has_stream = |name: &Id| self.streams.iter().any(|stream| stream.name == *name);
        if let Some(name) = settings.streams.names().find(|name| !has_stream(name)) {
            let cause = "the session has no such stream";
            return Err(Refusal::invalid(format_args!("streams.{name}"), cause));
        }
        if let Some(name) = settings.floors.names().find(|name| self.floor_index(name).is_none()) {
            let cause = "the session has no such floor";
            return Err(Refusal::invalid(format_args!("floors.{name}"), cause));
        }
        if settings.implicit_floor.as_ref().is_some_and(|name| self.floor_index(name).is_none()) {
            return Err(Refusal::invalid("implicit_floor", "the session has no such floor"));
        }
        Ok(())
    }

    fn lines_without_sdp(
        &self,
        given: &model::Participant,
        former: Option<&Participant>,
    ) -> Result<Vec<Option<Terms>>, Refusal> {
        let in_use = former.and_then(|former| former.line(0)?.terms.keying.as_deref());
        let keying = given.srtp.as_deref().map(|srtp| keying(srtp, in_use)).transpose()?;
        let types = PayloadTypes { codec: given.payload_type, event: given.event_payload_type };
        let reports = match given.rtcp.as_deref().copied() {
            rtcp if rtcp.is_none() || rtcp == given.floor => Reports::WithFloor,
            rtcp if rtcp == given.rtp => Reports::WithMedia,
            rtcp => rtcp.map_or(Reports::WithFloor, Reports::At),
        };
        let terms = self.streams.iter().enumerate().map(|(index, stream)| {
            let is_audio = index == 0;
            let types = if is_audio { types } else { PayloadTypes::default() };
            Some(Terms {
                floor: stream.floor,
                sends: true,
                receives: true,
                sent_types: [types; 2],
                received_types: types,
                negotiated: false,
                ssrc: given.ssrc.filter(|_| is_audio),
                reports: if is_audio { reports } else { Reports::WithFloor },
                single_stream: given.single_stream && stream_address(given, &stream.name).is_some(),
                end_to_end: self.settings.end_to_end,
                keying: keying.clone(),
            })
        });
        Ok(terms.collect())
    }
}

fn needs_more_than_addresses(given: &model::Participant) -> bool {
    given.nat == Nat::Learn
        || given.single_stream
        || given.talk_on_audio
        || given.srtp.is_some()
        || given.rtcp.is_some()
        || given.payload_type.or(given.event_payload_type).is_some()
}

pub fn without_keys(srtp: &Srtp) -> Box<Srtp> {
    Box::new(Srtp { suite: srtp.suite, key: None, local_key: None })
}

/// A key that is left out stays as it is, so that what GET returns can be PUT back.
pub fn keying(
    &Srtp { suite, ref key, ref local_key }: &Srtp,
    in_use: Option<&Keying>,
) -> Result<Box<Keying>, Refusal> {
    let in_use = in_use.filter(|in_use| in_use.suite == suite);
    let remote = key.as_ref().or(in_use.map(|in_use| &in_use.remote)).cloned();
    let remote = remote.ok_or_else(|| Refusal::invalid("srtp.key", "is required"))?;
    let local = local_key.as_ref().or(in_use.map(|in_use| &in_use.local)).cloned();
    Ok(Box::new(Keying { suite, remote, local: local.unwrap_or_else(|| Keys::random(suite)) }))
}

/// Where a learned address may lie, once that is known.
fn source(settings: &model::Participant) -> Result<Option<IpNet>, Refusal> {
    if settings.nat == Nat::Strict {
        return Ok(None);
    } else if let Some(source) = &settings.source {
        return Ok(Some(source.trunc()));
    }
    let mut ips = settings.rtp.iter().chain(&settings.floor).map(SocketAddr::ip);
    let first = ips.find(|ip| !ip.is_unspecified());
    if ips.any(|ip| !ip.is_unspecified() && Some(ip) != first) {
        let cause = "is required, since media and floor control are signalled on different IPs";
        return Err(Refusal::invalid("source", cause));
    }
    Ok(first.map(IpNet::from))
}

fn interface(
    reach: &Reach,
    settings: &model::Participant,
    source: Option<IpNet>,
    former: Option<&Participant>,
    is_answer: bool,
) -> Result<usize, Refusal> {
    if let Some(&wanted) = settings.media_ip.as_deref() {
        let unknown = || Refusal::invalid("media_ip", "must be one of media-ip or advertise-ip");
        return reach.interface_named(wanted).ok_or_else(unknown);
    }
    let present = former.map(|former| usize::from(former.interface));
    let signalled = settings.rtp.map(|rtp| rtp.ip()).filter(|ip| !ip.is_unspecified());
    let remote: Option<IpAddr> = source.map(|source| source.addr()).or(signalled);
    let reaches = |&it: &usize| remote.is_none_or(|ip| reach.check_source(it, ip.into()).is_ok());
    let offered = present.filter(|_| is_answer).filter(reaches);
    Ok(offered.or(remote.map(|ip| reach.interface_towards(ip))).or(present).unwrap_or(0))
}

/// Each address that we would send to, with the field that gives it.
fn signalled(settings: &model::Participant, lines: &[Option<Terms>]) -> Vec<(String, SocketAddr)> {
    let node = settings.controlling.as_deref();
    let single = [
        ("rtp", settings.rtp),
        ("floor", settings.floor),
        ("controlling.rtp", node.map(|node| node.rtp)),
        ("controlling.floor", node.map(|node| node.floor)),
    ];
    let reports = lines.iter().flatten().map(|line| ("rtcp", line.reports.own_address()));
    let single = single.into_iter().chain(reports);
    let mut all: Vec<_> = single.filter_map(|(field, at)| Some((field.to_owned(), at?))).collect();
    for (field, named) in [("streams", &settings.streams), ("floors", &settings.floors)] {
        all.extend(named.iter().map(|(name, &address)| (format!("{field}.{name}"), address)));
    }
    all
}
