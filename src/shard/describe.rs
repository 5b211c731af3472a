//! The documents that the API returns.

use std::net::SocketAddr;

use super::ledger::Ledger;
use super::roster::{Participant, is_nowhere};
use super::session::{Session, Stream};
use super::{SessionKey, Shard, floor_port};
use crate::floor::Seat;
use crate::media::Reports;
use crate::model::{self, Local, Page, ParticipantState, Refusal, Status};
use crate::sdp;
use crate::time::Moment;

/// Only whoever sets a participant's keys is shown ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Secrets {
    Shown,
    Hidden,
}

impl Shard {
    pub fn participant(
        &self,
        now: Moment,
        session_id: &str,
        id: &str,
    ) -> Result<model::Participant, Refusal> {
        let key = self.key_of(session_id)?;
        Ok(self.describe_participant(
            now,
            key,
            self.sessions[key.index()].seat_of(id)?,
            Secrets::Hidden,
        ))
    }

    pub fn participants(
        &self,
        now: Moment,
        session_id: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Page<model::Participant>, Refusal> {
        let key = self.key_of(session_id)?;
        let mut seats = self.sessions[key.index()].roster.seats_after(after);
        let page = seats.by_ref().take(limit);
        let items: Vec<_> =
            page.map(|seat| self.describe_participant(now, key, seat, Secrets::Hidden)).collect();
        let last = seats.next().and(items.last()).and_then(|last| last.id.as_deref());
        Ok(Page { next: last.map(ToString::to_string), items })
    }

    pub(super) fn describe_session(&self, key: SessionKey) -> model::Session {
        let session = &self.sessions[key.index()];
        let codec = |Stream { name, shared, .. }: &Stream| {
            Some((name.clone(), shared.as_ref()?.codec.clone()))
        };
        model::Session {
            id: Some(session.id.clone()),
            codecs_in_use: session.streams.iter().filter_map(codec).collect(),
            participants: session.roster.len(),
            worker: self.desk.settings.worker,
            status: (session.floors.first())
                .map(|it| Box::new(it.floor.summarize(|seat| session.roster[seat].id.clone()))),
            ..session.settings.clone()
        }
    }

    pub(super) fn describe_participant(
        &self,
        now: Moment,
        key: SessionKey,
        seat: Seat,
        secrets: Secrets,
    ) -> model::Participant {
        let session = &self.sessions[key.index()];
        let participant = &session.roster[seat];
        let given = participant.extras.as_ref().map_or(&participant.settings, |it| &it.given);
        let shown = |flag: Option<bool>| flag.or((!given.uses_sdp()).then_some(false));
        model::Participant {
            id: Some(Box::new(participant.id.clone())),
            queuing: shown(given.queuing),
            timestamps: shown(given.timestamps),
            local: Some(Box::new(self.local_side(participant, secrets))),
            status: Some(Box::new(session.status_of(now, seat))),
            ..given.clone()
        }
    }

    fn local_side(&self, participant: &Participant, secrets: Secrets) -> Local {
        let ip = self.desk.settings.reach.interfaces[usize::from(participant.interface)].advertised;
        let [rtp, floor] =
            [participant.pair, floor_port(participant.pair)].map(|port| SocketAddr::new(ip, port));
        let (audio, dialog) = (participant.line(0), participant.dialog());
        let keyed_by_api = audio.filter(|line| dialog.is_none() || line.terms.end_to_end);
        let keying = keyed_by_api.and_then(|line| line.terms.keying.as_ref());
        let keying = keying.filter(|_| secrets == Secrets::Shown);
        Local {
            rtp,
            floor,
            streams: participant.settings.streams.names().map(|name| (name.clone(), rtp)).collect(),
            floors: participant.settings.floors.names().map(|name| (name.clone(), floor)).collect(),
            sdp: dialog.map(|dialog| match secrets {
                Secrets::Shown => dialog.local().to_owned(),
                Secrets::Hidden => sdp::without_keys(dialog.local()),
            }),
            ssrc: audio.and_then(|line| line.ssrc()),
            srtp_key: keying.map(|keying| keying.local.reveal()),
        }
    }
}

impl Session {
    /// With what the streams have counted.
    pub(super) fn ledger_of(&self, seat: Seat) -> Ledger {
        let mut ledger = *self.roster.ledger(seat);
        self.streams.iter().for_each(|it| ledger.count_sent(it.listeners.sent_to(seat.index())));
        ledger
    }

    fn status_of(&self, now: Moment, seat: Seat) -> Status {
        let (participant, ledger) = (&self.roster[seat], self.ledger_of(seat));
        let model::Participant { rtp, floor, .. } = participant.settings;
        let rtcp = match participant.line(0).map_or(Reports::WithFloor, |line| line.terms.reports) {
            Reports::WithMedia => rtp,
            Reports::WithFloor => floor,
            Reports::At(address) => Some(address),
        };
        let [rtp, floor, rtcp] = [rtp, floor, rtcp].map(|it| it.filter(|&at| !is_nowhere(at)));
        let rights = (!self.relays()).then(|| self.rights(seat, 0)).flatten();
        let speech = self.floors.first();
        Status {
            state: speech.map_or(ParticipantState::Relayed, |it| it.floor.state_of(seat)),
            rtp,
            floor,
            rtcp,
            protocol: participant.protocol(),
            max_priority: rights
                .filter(|it| it.max_priority > 0)
                .map_or(0, |it| self.settings.priority_for(it.protocol, it.max_priority)),
            queuing: rights.is_some_and(|rights| rights.queuing),
            timestamps: rights.is_some_and(|rights| rights.timestamps),
            packets: ledger.packets(),
            last_heard_ms: ledger.last_heard_ms(now),
            last_drop: ledger.last_drop(now),
            report: participant.reception.map(|reception| self.figures(reception)),
        }
    }
}
