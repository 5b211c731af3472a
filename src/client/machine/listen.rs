//! What others do with the floor: Taken, Idle and their media.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use super::{Client, Phase, Say};
use crate::client::event::{optional_text, text};
use crate::client::timer::Timer;
use crate::client::{Event, Party, Protocol, State, Talker};
use crate::wire::mcptt::{Ssrcs, Users, indicator};
use crate::wire::poc::Taken;
use crate::wire::rtp;

/// What a Taken of either protocol says.
#[derive(Debug, Default)]
pub(super) struct Announcement<'a> {
    pub taken: Taken<'a>,
    pub may_request: Option<bool>,
    pub indicator: Option<u16>,
    pub users: Option<Users<'a>>,
    pub ssrcs: Option<Ssrcs<'a>>,
}

impl Announcement<'_> {
    fn has(&self, bit: u16) -> bool {
        self.indicator.is_some_and(|bits| bits & bit != 0)
    }

    /// The URI and SSRC of each talker in the lists.
    fn listed(&self) -> impl Iterator<Item = (&[u8], Option<u32>)> {
        let mut ssrcs = self.ssrcs.iter().flat_map(Ssrcs::iter);
        self.users.iter().flat_map(Users::iter).map(move |uri| (uri, known(ssrcs.next())))
    }

    fn lists(&self, ssrc: u32) -> bool {
        self.ssrcs.iter().flat_map(Ssrcs::iter).any(|listed| listed == ssrc)
    }

    /// Whether the talker with `ssrc` can still have the floor.
    fn leaves_room_for(&self, ssrc: u32) -> bool {
        let may_be_unlisted = self.has(indicator::MULTI_TALKER)
            && (self.users.is_none() || self.listed().any(|(_, ssrc)| ssrc.is_none()));
        self.has(indicator::DUAL_FLOOR) || self.lists(ssrc) || may_be_unlisted
    }

    fn shown(&self) -> Shown {
        let Taken { talker_ssrc, uri, anonymous_identity, .. } = self.taken;
        let listed = self.listed().fold(0, |so_far, party| hash((so_far, party)));
        let terms = (self.may_request, self.has(indicator::DUAL_FLOOR), listed);
        Shown::Taken(hash((talker_ssrc, uri, anonymous_identity, terms)))
    }

    fn talker(&self) -> Talker {
        let taken = &self.taken;
        Talker {
            ssrc: taken.talker_ssrc,
            uri: text(taken.uri),
            nick: optional_text(taken.nick),
            private: taken.privacy,
            anonymous_identity: optional_text(taken.anonymous_identity),
            participants: taken.participants.filter(|&count| count > 0),
            may_request: self.may_request,
            indicator: self.indicator,
            overrides: self.has(indicator::DUAL_FLOOR),
            talkers: self.listed().map(|(uri, ssrc)| Party { ssrc, uri: text(uri) }).collect(),
        }
    }
}

/// Where an SSRC cannot be left out, 0 stands for one that the server does not know.
fn known(ssrc: Option<u32>) -> Option<u32> {
    ssrc.filter(|&ssrc| ssrc != 0)
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// What the client knows of the others, to tell news from repeats.
#[derive(Debug, Default)]
pub(super) struct View {
    shown: Option<Shown>,
    last_heard_ssrc: Option<u32>,
    /// The user was told of an overriding talker, and not yet of its end.
    shows_override: bool,
    /// A hash of the last talker to leave a multi-talker floor, until it is named again.
    departed: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shown {
    Idle,
    /// A hash of the talker's identity, which spares each client a copy of it.
    Taken(u64),
}

impl Client {
    pub(super) fn on_taken(&mut self, now: Instant, news: &Announcement) {
        self.match_referral(now, &news.taken);
        if matches!(self.phase, Phase::Talking(_)) && !news.leaves_room_for(self.config.ssrc) {
            return self.doubt_grant(now);
        }
        self.expect_media(now);
        self.show_taken(news);
        // While the server lists the client, its Release has not arrived.
        if !news.lists(self.config.ssrc) {
            self.finish_release(now);
        }
        self.yield_to_talker(now);
    }

    fn show_taken(&mut self, news: &Announcement) {
        match news.has(indicator::DUAL_FLOOR) {
            true => self.view.shows_override = true,
            false => self.show_end_of_override(),
        }
        let shown = Some(news.shown());
        if std::mem::replace(&mut self.view.shown, shown) != shown {
            let mut uris = news.listed().map(|(uri, _)| uri).chain([news.taken.uri]);
            self.view.departed.take_if(|gone| uris.any(|uri| uri.is_empty() || hash(uri) == *gone));
            self.emit(Event::Taken(news.talker()));
        }
    }

    /// Floor Release Multi Talker, which also goes to the talker that it names.
    pub(super) fn on_talker_left(&mut self, now: Instant, uri: &[u8], ssrc: Option<u32>) {
        if ssrc == Some(self.config.ssrc) {
            self.doubt_grant(now);
            self.finish_release(now);
        } else if self.view.departed.replace(hash(uri)) != Some(hash(uri)) {
            // If it talks again, the Taken may be the very one that was last shown.
            self.view.shown.take_if(|shown| *shown != Shown::Idle);
            self.emit(Event::TalkerLeft(Party { ssrc: known(ssrc), uri: text(uri) }));
        }
    }

    /// Idle with the dual floor bit. If no other talker was overriding, the client may have been.
    pub(super) fn on_override_idle(&mut self, now: Instant) {
        if self.view.shows_override {
            self.show_end_of_override();
        } else if self.state() == State::PendingRelease {
            self.finish_release(now);
        }
    }

    fn show_end_of_override(&mut self) {
        if std::mem::take(&mut self.view.shows_override) {
            self.view.shown = None;
            self.emit(Event::OverrideEnded);
        }
    }

    /// Silence says nothing of the floor to a client that talks, or has had its media stopped.
    fn expect_media(&mut self, now: Instant) {
        if !matches!(self.phase, Phase::Talking(_)) && !self.errands.media_stopped {
            self.timers.start(Timer::EndOfMedia, now, self.config.t13);
        }
    }

    /// The Idle that ended its burst may have been lost while silence said nothing.
    pub(super) fn expect_media_of_shown_talker(&mut self, now: Instant) {
        if self.view.shown != Some(Shown::Idle) {
            self.expect_media(now);
        }
    }

    pub(super) fn on_idle(&mut self, now: Instant) {
        if let Phase::Talking(_) = self.phase {
            return self.doubt_grant(now);
        }
        self.timers.stop(Timer::EndOfMedia);
        self.show_idle();
        self.finish_release(now);
        // An idle floor hints that the request is gone, though it may only await a moderator.
        if self.state() == State::Queued {
            self.send(Say::QueueStatusRequest);
        }
    }

    pub(super) fn on_media(&mut self, now: Instant, header: &rtp::Header) {
        let same_source = self.view.last_heard_ssrc.replace(header.ssrc) == Some(header.ssrc);
        if matches!(self.phase, Phase::Start(_) | Phase::Talking(_)) {
            return;
        }
        // Floor messages overtake media, so the tail of a burst can follow the news of its end.
        let begins_burst =
            !self.timers.is_running(Timer::EndOfMedia) && (header.marker || !same_source);
        self.expect_media(now);
        // In MCPTT others can talk beside the client, so their media answers nothing.
        if begins_burst && self.config.protocol == Protocol::Poc {
            if self.state() == State::PendingRelease {
                self.finish_release(now);
            }
            self.yield_to_talker(now);
        }
    }

    pub(super) fn show_idle(&mut self) {
        self.show_end_of_override();
        if self.view.shown.replace(Shown::Idle) != Some(Shown::Idle) {
            self.emit(Event::Idle);
        }
    }

    /// The floor is or was ours, so whatever follows the burst is news.
    pub(super) fn forget_talker(&mut self) {
        self.view.shown = None;
        self.timers.stop(Timer::EndOfMedia);
    }
}
