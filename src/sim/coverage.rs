//! Counts the rare states that runs reach, so that a simulation that does nothing cannot pass.

use std::fmt;

use enum_map::{Enum, EnumMap};

use crate::client::{self, Referral};
use crate::model::RevokeCause;
use crate::model::{BurstEnd, ConnectFailure, DenyCause, DequeueCause, EventKind, LeaveCause};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum)]
pub enum Rare {
    Granted,
    GrantedFromQueue,
    GrantedPastUnapproved,
    GrantedByOperator,
    BothFloorsTaken,
    ThreeQueued,
    OvertookByPriority,
    OvertookByTimestamp,
    OriginatorWaited,
    PlaceChecked,
    PreEmpted,
    TalkedTooLong,
    LeftAlone,
    FellSilent,
    TalkerLeft,
    DeniedInPenalty,
    EndedByLastPacket,
    MediaCostAPlace,
    Expelled,
    ModeratorTimedOut,
    ApprovedByModerator,
    ApprovedOverApi,
    PrivateTaken,
    MediaForwarded,
    MediaWithheld,
    MediaPlayedOut,
    MediaRelayed,
    InputWhileSending,
    ConnectUnanswered,
    ClientConnected,
    ClientDisconnected,
    ClientReferralGranted,
    ClientReferralQueued,
    ClientRequestTimedOut,
    ClientLapsed,
    ClientAlerted,
    ClientHeldSegment,
    FloorTriedInCalm,
    StoreCompared,
    HandedOverUntouched,
    HandedOverWithFloors,
    HandedOverReplaced,
    AnswerChecked,
    ShownTalkerChecked,
    McpttGranted,
    McpttCallSignalled,
    McpttCallReleased,
    ProtocolsShareQueue,
    PreEmptedAcrossProtocols,
    PreEmptedByRank,
    PreEmptedOneOfSeveral,
    CutIn,
    DeniedInBroadcast,
    QueueFull,
    CancelledByAnother,
    ThreeTalkers,
    PocTalkedBesideAnother,
    TooManyTalkers,
    Overrode,
    OverrideBecameOrdinary,
    GrantedUnderOverride,
    TalkerLeftAnnounced,
    MediaMixed,
    MediaKeptFromOneListener,
    MediaStopped,
}

#[derive(Debug, Default, PartialEq)]
pub struct Coverage(EnumMap<Rare, u64>);

impl Coverage {
    pub fn note(&mut self, state: Rare) {
        self.note_if(state, true);
    }

    pub fn note_if(&mut self, state: Rare, reached: bool) {
        self.0[state] += u64::from(reached);
    }

    pub fn note_event(&mut self, event: EventKind) {
        self.note(match event {
            EventKind::Granted { .. } => Rare::Granted,
            EventKind::Revoked { cause: RevokeCause::PreEmpted } => Rare::PreEmpted,
            EventKind::Revoked { cause: RevokeCause::TooLong } => Rare::TalkedTooLong,
            EventKind::Revoked { cause: RevokeCause::Alone } => Rare::LeftAlone,
            EventKind::BurstEnded { cause: BurstEnd::Silence, .. } => Rare::FellSilent,
            EventKind::BurstEnded { cause: BurstEnd::Left, .. } => Rare::TalkerLeft,
            EventKind::Denied { cause: DenyCause::RetryAfter } => Rare::DeniedInPenalty,
            EventKind::Denied { cause: DenyCause::ModeratorTimeout } => Rare::ModeratorTimedOut,
            EventKind::Denied { cause: DenyCause::QueueFull } => Rare::QueueFull,
            EventKind::Dequeued { cause: DequeueCause::UnpermittedMedia } => Rare::MediaCostAPlace,
            EventKind::Left { cause: LeaveCause::UnpermittedMedia } => Rare::Expelled,
            EventKind::ConnectFailed { cause: ConnectFailure::NoAnswer } => Rare::ConnectUnanswered,
            _ => return,
        });
    }

    pub fn note_client_event(&mut self, event: &client::Event) {
        self.note(match event {
            client::Event::Connected(_) => Rare::ClientConnected,
            client::Event::Disconnected => Rare::ClientDisconnected,
            client::Event::Referral(Referral::Granted) => Rare::ClientReferralGranted,
            client::Event::Referral(Referral::Queued(_)) => Rare::ClientReferralQueued,
            client::Event::RequestTimedOut => Rare::ClientRequestTimedOut,
            client::Event::Lapsed => Rare::ClientLapsed,
            client::Event::EndingSoon(_) => Rare::ClientAlerted,
            _ => return,
        });
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(state, count)| self.0[state] += count);
    }

    pub fn missed(&self) -> Vec<Rare> {
        self.0.iter().filter(|&(_, &count)| count == 0).map(|(state, _)| state).collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|(state, count)| writeln!(out, "{count:>12} {state:?}"))
    }
}
