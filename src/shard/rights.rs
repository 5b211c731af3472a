//! What the settings, the participant's and the session's, let it say and hear.

use super::roster::{Participant, floor_address, leg, stream_address};
use super::session::Session;
use crate::floor::{Rights, Seat, Voice};
use crate::media::{Line, Listener};
use crate::model::{self, CallKind, Hearing};

// The classes of listener, by which of several talkers each gets.
const ALL: u8 = 1;
const UNLESS_OVERRIDDEN: u8 = 2;
const UNLESS_OVERRIDING: u8 = 4;
const LEAD: u8 = 8;
const LEAD_OF_THE_REST: u8 = 16;

pub fn audience_of(voice: Voice) -> u8 {
    let class = |hears: bool, class| if hears { class } else { 0 };
    ALL | class(!voice.is_overridden, UNLESS_OVERRIDDEN)
        | class(!voice.overrides, UNLESS_OVERRIDING)
        | class(voice.leads, LEAD)
        | class(voice.leads_the_rest, LEAD_OF_THE_REST)
}

impl Participant {
    pub fn is_extended(&self, rules: &model::Session) -> bool {
        self.mcptt.is_some() && self.settings.mcptt().extended.unwrap_or(rules.max_talkers > 1)
    }

    /// Whether it is told of each talker of a multi-talker group, which it is if it hears each.
    pub fn follows_all_talkers(&self, rules: &model::Session, floor: usize) -> bool {
        let mut lines = self.lines().filter(|line| line.terms.floor == floor);
        self.is_extended(rules) && lines.all(|line| line.ssrc().is_none())
    }

    pub fn queues(&self, rules: &model::Session, floor: usize) -> bool {
        let agreed = self.agreement().and_then(|agreement| agreement.floors[floor].as_ref());
        !rules.audio_cut_in
            && agreed.map_or(self.settings.queuing == Some(true), |agreed| agreed.queuing)
    }

    /// Only an MCPTT client mixes talkers, and only if their SSRCs reach it.
    fn class(&self, rules: &model::Session, line: Option<&Line>) -> u8 {
        let mixes = self.mcptt.is_some()
            && self.settings.floor.is_some()
            && (rules.max_talkers == 1 || self.is_extended(rules))
            && line.is_none_or(|line| line.ssrc().is_none());
        match (mixes, self.settings.mcptt().hears) {
            (true, Hearing::Both) => ALL,
            (true, Hearing::Overriding) => UNLESS_OVERRIDDEN,
            (true, Hearing::Overridden) => UNLESS_OVERRIDING,
            (false, Hearing::Both | Hearing::Overriding) => LEAD,
            (false, Hearing::Overridden) => LEAD_OF_THE_REST,
        }
    }
}

impl Session {
    /// The participant's rights on a floor, or `None` if it has no address for it or its streams.
    pub fn rights(&self, seat: Seat, floor: usize) -> Option<Rights> {
        let (participant, rules) = (&self.roster[seat], &self.settings);
        let (settings, protocol) = (&participant.settings, participant.protocol());
        let floor_control = floor_address(settings, &self.floors[floor].name).is_some();
        let mut governed = self.streams.iter().filter(|stream| stream.floor == floor);
        let has_media = governed.any(|stream| stream_address(settings, &stream.name).is_some());
        let agreed = participant.agreement().and_then(|agreement| agreement.floors[floor].as_ref());
        let (max_priority, timestamps) = match agreed {
            Some(agreed) => (agreed.max_priority, agreed.timestamps),
            None => (settings.max_priority, settings.timestamps == Some(true)),
        };
        let can_send = participant.agreement().is_none()
            || participant.lines().any(|line| line.terms.floor == floor && line.terms.sends);
        let only_listens = rules.call_kind == CallKind::Broadcast
            && rules.originator.as_ref() != Some(&participant.id);
        let may_talk = can_send && !only_listens && max_priority > 0;
        (floor_control || has_media).then_some(Rights {
            protocol,
            max_priority: if may_talk { rules.priority_from(protocol, max_priority) } else { 0 },
            rank: settings.rank,
            overrides: settings.mcptt().overrides,
            hears: settings.mcptt().hears,
            follows_all_talkers: participant.follows_all_talkers(rules, floor),
            queuing: participant.queues(rules, floor) && floor_control,
            timestamps,
            request_for_others: settings.request_for_others,
            floor_control,
        })
    }

    pub(super) fn connect_streams(&mut self, seat: Seat) {
        *self.roster.ledger_mut(seat) = self.ledger_of(seat);
        let participant = &self.roster[seat];
        let is_stopped = participant.mcptt.as_ref().is_some_and(|state| state.media_stopped);
        for (index, stream) in (0..=u8::MAX).zip(&mut self.streams) {
            let line = participant.line(index);
            let remote = stream_address(&participant.settings, &stream.name);
            let remote =
                remote.filter(|_| !is_stopped && line.is_none_or(|line| line.terms.receives));
            let leg = remote.and_then(|remote| leg(participant.pair, remote));
            let (has_line, class) =
                (line.is_some_and(Line::may_rewrite), participant.class(&self.settings, line));
            stream.listeners.set(seat.index(), leg.map(|leg| Listener::new(leg, has_line, class)));
        }
    }
}
