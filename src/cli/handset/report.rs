//! Each event in words for people, and in fields for programs.

use std::time::Duration;

use serde_json::{Value, json};
use strum::IntoStaticStr;

use super::FRAME_TIME;
use crate::cli::safe_text::escape;
use crate::client::{Call, Event, Party, Petition, Place, Referral, Talker};
use crate::wire::mcptt::{indicator, result, revoke};
use crate::wire::moderation::{Outcome, Ticket};
use crate::wire::poc::{DenyReason, RevokeReason};

/// The `type` of a JSON event, and what a script can wait for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr, clap::ValueEnum)]
#[strum(serialize_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Kind {
    Granted,
    Denied,
    TimedOut,
    Queued,
    Unqueued,
    EndingSoon,
    Revoked,
    RetryAllowed,
    Lapsed,
    Taken,
    Idle,
    Referral,
    Connected,
    Disconnected,
    Petition,
    PetitionApproved,
    PetitionClosed,
    TalkerLeft,
    OverrideEnded,
    Indicator,
    Cancelled,
    CancelResult,
    MediaFlow,
    // The rest come from the client itself, so there is no point in waiting for them.
    #[value(skip)]
    Joined,
    #[value(skip)]
    Sent,
    #[value(skip)]
    Petitions,
    #[value(skip)]
    Warning,
    #[value(skip)]
    Left,
}

#[derive(Debug)]
pub struct Report {
    pub kind: Kind,
    /// Safe to show on a terminal.
    pub text: String,
    /// An object.
    pub fields: Value,
}

impl Report {
    pub fn new(kind: Kind, text: impl AsRef<str>, fields: Value) -> Self {
        Self { kind, text: escape(text.as_ref()), fields }
    }

    pub fn warning(message: &str) -> Self {
        Self::new(Kind::Warning, message, json!({"message": message}))
    }

    pub fn sent(packets: usize, complete: bool) -> Self {
        let seconds = FRAME_TIME.as_secs_f64() * packets as f64;
        let text = format!("sent {packets} packets ({seconds:.2} s)");
        Self::new(Kind::Sent, text, json!({"packets": packets, "complete": complete}))
    }

    pub fn of(event: &Event) -> Self {
        let plain = |kind, text| Self::new(kind, text, json!({}));
        match event {
            &Event::Granted { requested, max_duration, participants, priority, indicator } => {
                let mut report = granted(requested, max_duration, participants);
                report.fields["priority"] = json!(priority);
                report.fields["indicator"] = json!(indicator.map(indicator_names));
                report
            }
            Event::EndingSoon(left) => {
                let text = format!("the burst must end in {} s", left.as_secs());
                Self::new(Kind::EndingSoon, text, json!({"remaining_ms": millis(*left)}))
            }
            &Event::Revoked { reason, retry_after } => revoked(reason, retry_after),
            Event::RetryAllowed => plain(Kind::RetryAllowed, "may ask for the floor again"),
            Event::Lapsed => plain(Kind::Lapsed, "gave the floor back after a silence"),
            Event::Denied { reason, phrase } => denied(*reason, phrase),
            Event::RequestTimedOut => plain(Kind::TimedOut, "the request got no answer"),
            Event::Queued(place) => queued(*place),
            Event::Unqueued => plain(Kind::Unqueued, "not in the queue"),
            Event::Taken(talker) => taken(talker),
            Event::Idle => plain(Kind::Idle, "the floor is free"),
            Event::Referral(answer) => referral(answer),
            Event::Connected(call) => connected(call),
            Event::Disconnected => plain(Kind::Disconnected, "the call has ended"),
            Event::Petition(petition) => Self::petition(petition),
            &Event::PetitionApproved { ticket: Ticket(ticket), position } => {
                let fields = json!({"ticket": ticket, "position": position});
                Self::new(Kind::PetitionApproved, format!("request {ticket} is approved"), fields)
            }
            &Event::PetitionClosed { ticket, outcome } => closed(ticket, outcome),
            Event::TalkerLeft(talker) => {
                Self::new(Kind::TalkerLeft, format!("{} has stopped", talker.uri), party(talker))
            }
            Event::OverrideEnded => plain(Kind::OverrideEnded, "the override has ended"),
            &Event::IndicatorChanged(bits) => {
                let names = indicator_names(bits);
                let text = format!("the call is now: {}", names.join(", ").replace('_', " "));
                Self::new(Kind::Indicator, text, json!({"indicator": names}))
            }
            Event::RequestCancelled => plain(Kind::Cancelled, "someone else cancelled the request"),
            &Event::CancelResult(code) => cancel_result(code),
            &Event::MediaFlow { wanted, acknowledged } => media_flow(wanted, acknowledged),
        }
    }

    pub fn petition(petition: &Petition) -> Self {
        let Petition { ticket: Ticket(ticket), uri, nick, priority, reason, .. } = petition;
        let who = nick.as_ref().map_or(uri.clone(), |nick| format!("{nick} <{uri}>"));
        let why = if reason.is_empty() { String::new() } else { format!(": {reason}") };
        let text = format!("request {ticket}: {who} asks to talk at priority {priority}{why}");
        let fields = json!({
            "ticket": ticket, "uri": uri, "name": nick, "priority": priority, "reason": reason,
        });
        Self::new(Kind::Petition, text, fields)
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn granted(requested: bool, limit: Option<Duration>, participants: Option<u16>) -> Report {
    let unasked = if requested { "" } else { " without asking" };
    let up_to = limit.map(|limit| format!(", for up to {} s", limit.as_secs()));
    let fields = json!({
        "requested": requested, "max_duration_ms": limit.map(millis), "participants": participants,
    });
    let text = format!("granted the floor{unasked}{}", up_to.unwrap_or_default());
    Report::new(Kind::Granted, text, fields)
}

fn revoked(reason: RevokeReason, retry_after: Option<Duration>) -> Report {
    let why = match reason {
        RevokeReason::ALONE => "nobody else is left".to_owned(),
        RevokeReason::TOO_LONG => "the burst is too long".to_owned(),
        RevokeReason::NO_PERMISSION => "no permission to talk".to_owned(),
        RevokeReason::PRE_EMPTED => "pre-empted".to_owned(),
        RevokeReason(revoke::NO_RESOURCES) => "the server has no resources".to_owned(),
        RevokeReason(revoke::BY_ANOTHER_CLIENT) => "another user asked for that".to_owned(),
        RevokeReason(code) => format!("reason {code}"),
    };
    let wait = retry_after.map(|wait| format!("; ask again in {} s", wait.as_secs()));
    let fields = json!({"code": reason.0, "retry_after_ms": retry_after.map(millis)});
    Report::new(Kind::Revoked, format!("revoked: {why}{}", wait.unwrap_or_default()), fields)
}

fn denied(reason: DenyReason, phrase: &str) -> Report {
    // Causes that OMA has no code for borrow another's, so the phrase is the better guide.
    let why = match reason {
        _ if !phrase.is_empty() => phrase.to_owned(),
        DenyReason::TAKEN => "someone else has the floor".to_owned(),
        DenyReason::INTERNAL_ERROR => "an error in the server".to_owned(),
        DenyReason::ALONE => "nobody else is in the session".to_owned(),
        DenyReason::RETRY_AFTER => "too soon after a burst that was too long".to_owned(),
        DenyReason::LISTEN_ONLY => "allowed only to listen".to_owned(),
        DenyReason::QUEUE_FULL => "the queue is full".to_owned(),
        DenyReason(code) => format!("reason {code}"),
    };
    Report::new(Kind::Denied, format!("denied: {why}"), json!({"code": reason.0, "phrase": phrase}))
}

fn queued(Place { priority, position }: Place) -> Report {
    let at = position.map(|position| format!(" at position {position}")).unwrap_or_default();
    let fields = json!({"position": position, "priority": priority});
    Report::new(Kind::Queued, format!("queued{at} with priority {priority}"), fields)
}

fn taken(talker: &Talker) -> Report {
    let Talker { ssrc, uri, nick, private, anonymous_identity, participants, .. } = talker;
    let who = nick.as_ref().or(anonymous_identity.as_ref()).unwrap_or(uri);
    let who = if who.is_empty() { "someone" } else { who };
    let fields = json!({
        "uri": uri, "name": nick, "ssrc": ssrc, "private": private,
        "anonymous_identity": anonymous_identity, "participants": participants,
        "may_request": talker.may_request, "indicator": talker.indicator.map(indicator_names),
        "overrides": talker.overrides, "talkers": Vec::from_iter(talker.talkers.iter().map(party)),
    });
    let how = match talker.talkers.len() {
        _ if talker.overrides => ", over the other talker".to_owned(),
        count @ 2.. => format!(", as one of {count}"),
        _ => String::new(),
    };
    Report::new(Kind::Taken, format!("{who} has the floor{how}"), fields)
}

fn party(Party { ssrc, uri }: &Party) -> Value {
    json!({"uri": uri, "ssrc": ssrc})
}

fn indicator_names(bits: u16) -> Vec<&'static str> {
    let names = [
        (indicator::NORMAL, "normal"),
        (indicator::BROADCAST, "broadcast"),
        (indicator::SYSTEM, "system"),
        (indicator::EMERGENCY, "emergency"),
        (indicator::IMMINENT_PERIL, "imminent_peril"),
        (indicator::QUEUEING, "queuing"),
        (indicator::DUAL_FLOOR, "dual_floor"),
        (indicator::TEMPORARY_GROUP, "temporary_group"),
        (indicator::MULTI_TALKER, "multi_talker"),
    ];
    names.into_iter().filter(|(bit, _)| bits & bit != 0).map(|(_, name)| name).collect()
}

fn cancel_result(code: Option<u16>) -> Report {
    let outcome = match code {
        Some(result::CANCELLED) => "cancelled",
        Some(result::PARTLY_CANCELLED) => "partly_cancelled",
        Some(result::NOT_AUTHORIZED) => "not_authorized",
        Some(result::QUEUE_EMPTY) => "queue_empty",
        Some(result::NOT_QUEUED) => "not_queued",
        Some(_) => "unknown",
        None => "timed_out",
    };
    let text = format!("cancelling requests: {}", outcome.replace('_', " "));
    Report::new(Kind::CancelResult, text, json!({"outcome": outcome}))
}

fn media_flow(wanted: bool, acknowledged: bool) -> Report {
    let text = match (acknowledged, wanted) {
        (false, _) => "the request about media got no answer",
        (true, true) => "media is resumed",
        (true, false) => "media is stopped",
    };
    Report::new(Kind::MediaFlow, text, json!({"wanted": wanted, "acknowledged": acknowledged}))
}

/// Has the fields of the event that would answer a request of our own.
fn referral(answer: &Referral) -> Report {
    let Report { kind, text, mut fields } = match answer {
        Referral::Granted => Report::new(Kind::Granted, "granted", json!({})),
        Referral::Queued(place) => queued(*place),
        Referral::Denied { reason, phrase } => denied(*reason, phrase),
        Referral::TimedOut => Report::new(Kind::TimedOut, "no answer", json!({})),
    };
    fields["answer"] = <&str>::from(kind).into();
    Report { kind: Kind::Referral, text: format!("for the other user: {text}"), fields }
}

fn connected(call: &Call) -> Report {
    let from = call.inviter_nick.as_ref().or(call.inviter_uri.as_ref());
    let group = call.group_name.as_ref().or(call.group_uri.as_ref());
    let text = format!(
        "a call{}{} has begun",
        from.map(|name| format!(" from {name}")).unwrap_or_default(),
        group.map(|name| format!(" in {name}")).unwrap_or_default(),
    );
    let fields = json!({
        "uri": call.inviter_uri, "name": call.inviter_nick, "session_uri": call.session_uri,
        "group_uri": call.group_uri, "group_name": call.group_name,
    });
    Report::new(Kind::Connected, text, fields)
}

fn closed(Ticket(ticket): Ticket, outcome: Outcome) -> Report {
    let outcome = match outcome {
        Outcome::GRANTED => "granted",
        Outcome::CANCELLED => "cancelled",
        Outcome::REJECTED => "rejected",
        Outcome::TIMED_OUT => "timed_out",
        Outcome::TRANSFERRED => "transferred",
        _ => "unknown",
    };
    let text = format!("request {ticket} is closed: {}", outcome.replace('_', " "));
    Report::new(Kind::PetitionClosed, text, json!({"ticket": ticket, "outcome": outcome}))
}
