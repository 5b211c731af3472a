//! Media leaves only as it came, from a talker, to the others on its floor who are to hear
//! that talker, once each. So one that cannot mix never gets two at once.

use std::collections::BTreeMap;

use super::floor::FloorModel;
use super::roll::Roll;
use super::talkers::Voice;
use crate::sim::address::{MAX_PEOPLE, Person};
use crate::sim::coverage::{Coverage, Rare};
use crate::sim::network::Packet;

#[derive(Default)]
pub struct MediaCheck {
    /// By content, since the network may bring the same packet twice.
    permitted: BTreeMap<Vec<u8>, Permit>,
}

#[derive(Debug)]
struct Permit {
    floor: usize,
    /// `None` once it has left: whoever joins under its name is a new listener.
    talker: Option<Person>,
    /// It may wait for a listener, or be discarded for want of one.
    early: bool,
    /// For each copy: what its talker was when it came.
    voices: Vec<Voice>,
    owed: [usize; MAX_PEOPLE],
    sent: [usize; MAX_PEOPLE],
}

impl Permit {
    fn copies_for(&self, listener: Person, roll: &Roll) -> usize {
        let is_listening = roll.people[listener].is_some() && !roll.stopped[listener];
        self.voices.iter().filter(|&&voice| is_listening && roll.hears(listener, voice)).count()
    }
}

impl MediaCheck {
    pub fn permit(
        &mut self,
        packet: &Packet,
        roll: &Roll,
        early: bool,
        voice: Voice,
        coverage: &mut Coverage,
    ) {
        let (talker, floor) = (packet.from.person, packet.from.floor());
        let (owed, sent) = Default::default();
        let fresh = Permit { floor, talker: Some(talker), early, voices: Vec::new(), owed, sent };
        let permit = self.permitted.entry(packet.bytes.clone()).or_insert(fresh);
        permit.voices.push(voice);
        permit.early |= early;
        for listener in roll.members(floor).filter(|&member| member != talker && !early) {
            let (is_stopped, hears) = (roll.stopped[listener], roll.hears(listener, voice));
            permit.owed[listener] += usize::from(hears && !is_stopped);
            coverage.note_if(Rare::MediaStopped, is_stopped);
            coverage.note_if(Rare::MediaKeptFromOneListener, !hears);
            coverage.note_if(Rare::MediaMixed, hears && !voice.is_first && !voice.overrides);
        }
    }

    /// What has yet to leave goes to those who are to hear it now.
    pub fn follow(&mut self, roll: &Roll) {
        for permit in self.permitted.values_mut() {
            for listener in 0..MAX_PEOPLE {
                permit.owed[listener] =
                    permit.owed[listener].min(permit.copies_for(listener, roll));
            }
        }
    }

    pub fn excuse(&mut self, leaver: Person) {
        for permit in self.permitted.values_mut() {
            permit.owed[leaver] = 0;
            permit.talker.take_if(|talker| *talker == leaver);
        }
    }

    pub fn sent(&mut self, packet: &Packet, roll: &Roll, coverage: &mut Coverage) {
        let Some(permit) = self.permitted.get_mut(&packet.bytes) else {
            panic!("forwarded without permission, or altered: {packet:?}");
        };
        let listener = packet.to.person;
        assert!(roll.has_address(packet.to), "sent to a stranger: {packet:?}");
        assert_eq!(packet.to.floor(), permit.floor, "sent to the wrong floor: {packet:?}");
        assert_ne!(Some(listener), permit.talker, "sent back to its talker: {packet:?}");
        assert!(permit.copies_for(listener, roll) > 0, "not for this listener: {packet:?}");
        permit.sent[listener] += 1;
        assert!(permit.sent[listener] <= permit.voices.len(), "doubled: {packet:?}");
        coverage.note(if permit.early { Rare::MediaPlayedOut } else { Rare::MediaForwarded });
    }

    pub fn all_sent(&mut self, floors: &[FloorModel]) {
        self.permitted.retain(|_, permit| {
            let is_served = permit.sent.iter().zip(permit.owed).all(|(&sent, owed)| sent >= owed);
            assert!(is_served, "a listener was left out: {permit:?}");
            permit.early
                && permit.talker.is_some_and(|it| floors[permit.floor].early_talker == Some(it))
        });
    }

    pub fn is_sending(&self) -> bool {
        self.permitted.values().any(|permit| !permit.early)
    }

    pub fn most_buffered(&self) -> usize {
        self.permitted
            .values()
            .filter(|permit| permit.early)
            .map(|permit| permit.voices.len())
            .sum()
    }
}
