//! What a datagram's floor messages do to a session.

use super::input::{Input, Said};
use super::routes::Route;
use super::session::{NamedFloor, Session, ssrc_of};
use super::stats::{Received, Sent};
use super::{Consumed, Desk, DropReason};
use crate::floor::{Ask, Decision, Seat};
use crate::model::Protocol;
use crate::time::Moment;
use crate::wire::mcptt::{Kind, Message, Users, purpose, result, source};
use crate::wire::rtcp;

impl Session {
    pub(super) fn receive_floor_messages(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        route: Route,
        packets: rtcp::Compound,
    ) -> Result<Consumed, DropReason> {
        let (seat, floor) = (route.seat, route.floor.map(usize::from));
        let moderates = floor.is_some_and(|floor| self.floors[floor].floor.is_moderator(seat));
        let moderator_epoch = floor.map_or(desk.epoch, |floor| self.floors[floor].moderator_epoch);
        let (epoch, protocol) = (desk.epoch, self.roster[seat].protocol());
        let messages = || {
            packets.apps().map(move |app| {
                match Said::decode(&app, protocol, epoch, moderator_epoch)? {
                    Said { input: Input::Decision { .. }, .. } if !moderates => {
                        Err(DropReason::UnexpectedMessage)
                    }
                    said => Ok((app.ssrc, said)),
                }
            })
        };

        // All of it is checked first, so that a bad datagram changes nothing.
        let (mut usable, mut limited, mut skipped) = (0, 0, None);
        for message in messages() {
            match message {
                Ok((_, said)) => {
                    usable += 1;
                    // A moderator answers for everyone else's requests, so it gets the media rate.
                    limited += u32::from(said.input.kind() != Received::Moderation);
                }
                Err(DropReason::Malformed) => return Err(DropReason::Malformed),
                Err(reason) => skipped = Some(reason),
            }
        }
        if usable == 0 {
            let has_report = packets.packets().any(|packet| packet.packet_type != rtcp::APP);
            return skipped.filter(|_| !has_report).map_or(Ok(Consumed::Rtcp), Err);
        }
        let floor = floor.ok_or(DropReason::WrongAddress)?;
        self.roster[seat].charge_floor_traffic(now, &desk.settings, limited, usable - limited)?;

        let mut reason: &[u8] = b"";
        for (ssrc, said) in messages().flatten() {
            desk.stats.messages_received[said.input.kind()] += 1;
            let seen = &mut self.floors[floor].ssrcs[seat.index()];
            match (said.input, protocol) {
                // That one is the participating node's own message.
                (Input::Connected, _) => {}
                (_, Protocol::Poc) => *seen = Some(ssrc),
                // Its audio may have another SSRC, so this stands only until that is seen.
                (_, Protocol::Mcptt) => *seen = seen.or(Some(ssrc)),
            }
            self.take_note(desk, floor, seat, &said);
            match said.input {
                Input::Reason(text) => reason = text,
                Input::Cancel { users } => self.cancel_requests(desk, now, floor, seat, users),
                input => self.act(desk, now, floor, seat, input, std::mem::take(&mut reason)),
            }
        }
        Ok(Consumed::Floor)
    }

    /// What an MCPTT message asks besides its input to the floor.
    fn take_note(&mut self, desk: &mut Desk, floor: usize, seat: Seat, said: &Said) {
        let Some(state) = &mut self.roster[seat].mcptt else { return };
        let track_info = said.track_info.or(matches!(said.input, Input::Request(_)).then_some(&[]));
        let track_info = track_info.filter(|&info| state.track_info != *info);
        if let Some(info) = track_info {
            state.track_info = info.try_into().unwrap_or_default();
        }
        if let Input::MediaFlow { wanted } = said.input {
            state.media_stopped = !wanted;
            self.connect_streams(seat);
        }
        if track_info.is_some() || matches!(said.input, Input::MediaFlow { .. }) {
            self.note_participant(desk, seat);
        }
        if let Some(kind) = said.ack {
            self.correspondence(desk, floor).reply(
                seat,
                Sent::Ack,
                Message::ack(kind, source::CONTROLLING),
            );
        }
    }

    fn act(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        floor: usize,
        seat: Seat,
        input: Input,
        reason: &[u8],
    ) {
        let target = match input {
            Input::RequestFor { ssrc, .. } => self.member_with_ssrc(floor, ssrc),
            _ => None,
        };
        let protocol = self.roster[seat].protocol();
        self.turn(desk, now, floor, |floor, turn| {
            let rules = turn.rules;
            let on_floor = |ask: Ask| Ask {
                priority: rules.priority_from(protocol, ask.priority),
                timestamp: ask.timestamp,
                reason,
            };
            match input {
                Input::Request(ask) => floor.request(turn, seat, on_floor(ask)),
                Input::RequestFor { ask, .. } => {
                    floor.request_for(turn, seat, target, on_floor(ask))
                }
                Input::Release { last_sequence } => floor.release(turn, seat, last_sequence),
                Input::QueueStatusRequest => floor.queue_status_request(turn, seat),
                Input::Ack { of_taken: true } => floor.acknowledge_taken(seat),
                Input::Connected => floor.brief(turn, seat),
                Input::Decision { ticket, decision } => {
                    // The moderator's messages have PoC's three levels.
                    let level = decision.priority.filter(|level| (1..=3).contains(level));
                    let priority = level.map(|level| rules.priority_from(Protocol::Poc, level));
                    floor.decide(turn, ticket, Decision { priority, ..decision });
                }
                Input::ClosedConfirm { ticket } if floor.is_moderator(seat) => {
                    floor.confirm_closed(ticket)
                }
                _ => {}
            }
        });
    }

    /// Cancels the requests of `users`, or all. Without the right, a member may name only itself.
    fn cancel_requests(
        &mut self,
        desk: &mut Desk,
        now: Moment,
        floor: usize,
        by: Seat,
        users: Option<Users>,
    ) {
        let own = &self.roster[by].settings;
        let may_cancel_any = own.request_for_others || self.floors[floor].floor.is_moderator(by);
        let names_itself =
            users.is_some_and(|users| users.iter().all(|uri| uri == own.uri.as_bytes()));
        let has_uri = |session: &Self, seat: Seat, uri: &[u8]| {
            session.roster[seat].settings.uri.as_bytes() == uri
        };
        let queued = || (0..).map_while(|index| self.floors[floor].floor.queued(index));
        let is_queued = |uri| queued().any(|seat| has_uri(self, seat, uri));
        let outcome = match users {
            _ if !may_cancel_any && !names_itself => result::NOT_AUTHORIZED,
            _ if queued().next().is_none() => result::QUEUE_EMPTY,
            Some(users) if !users.iter().any(is_queued) => result::NOT_QUEUED,
            Some(users) if !users.iter().all(is_queued) => result::PARTLY_CANCELLED,
            _ => result::CANCELLED,
        };

        let mut index = 0;
        while let Some(seat) = self.floors[floor].floor.queued(index) {
            let is_named =
                users.is_none_or(|users| users.iter().any(|uri| has_uri(self, seat, uri)));
            if is_named && (may_cancel_any || (names_itself && seat == by)) {
                self.turn(desk, now, floor, |floor, turn| floor.cancel_request(turn, by, seat));
            } else {
                index += 1;
            }
        }
        let (purpose, result) = (Some(purpose::CANCEL_RESULT), Some(outcome));
        let message = Message { purpose, result, ..Message::new(Kind::QueuedRequests) };
        self.correspondence(desk, floor).reply(by, Sent::QueuedRequests, message);
    }

    /// The one member that has `ssrc`. If several have, it names nobody.
    fn member_with_ssrc(&self, floor: usize, ssrc: u32) -> Option<Seat> {
        let NamedFloor { name, floor, ssrcs, .. } = &self.floors[floor];
        let mut found = Seat::first(ssrcs.len()).filter(|&seat| {
            floor.has_member(seat) && ssrc_of(&self.roster, name, ssrcs, seat) == Some(ssrc)
        });
        found.next().filter(|_| found.next().is_none())
    }
}
