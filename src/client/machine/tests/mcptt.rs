//! The same state machine with MCPTT's messages.

use super::*;
use crate::wire::mcptt::{
    Kind, Message, QueueInfo, Ssrcs, Users, call, deny, indicator, purpose, result, source,
};

const NORMAL: u16 = indicator::NORMAL;
const DUAL: u16 = NORMAL | indicator::DUAL_FLOOR;
const MULTI: u16 = NORMAL | indicator::MULTI_TALKER;
const OTHER_URI: &[u8] = b"sip:other@example.org";

const GRANTED: Input = Mcptt(Message { duration_s: Some(30), ..Message::new(Kind::Granted) });
const CANCELLED: Input = queued_requests(purpose::CANCEL_NOTIFICATION, None);
const CANCEL_RESULT: Input = queued_requests(purpose::CANCEL_RESULT, Some(result::CANCELLED));
const STOP_MEDIA: Input = Do(|client, now| client.set_media_flow(now, false));
const RESUME_MEDIA: Input = Do(|client, now| client.set_media_flow(now, true));
const CANCEL_ALL: Input = Do(Client::cancel_all_requests);
const CONNECT: Input = Mcpc(call::Message::new(call::Kind::Connect));
const DISCONNECT: Input = Mcpc(call::Message::new(call::Kind::Disconnect));
const BOTH: &[u32] = &[OWN_SSRC, OTHER_SSRC];

const fn numbered(kind: Kind, number: u16, bits: u16) -> Message<'static> {
    let (granted_party, ssrc) = (Some(OTHER_URI), Some(OTHER_SSRC));
    let (sequence, indicator) = (Some(number), Some(bits));
    Message { sequence, indicator, granted_party, ssrc, ..Message::new(kind) }
}

const fn taken(number: u16, bits: u16) -> Input {
    Mcptt(numbered(Kind::Taken, number, bits))
}

const fn idle(number: u16, bits: u16) -> Input {
    Mcptt(numbered(Kind::Idle, number, bits))
}

/// Each talker has the other user's URI, and its own SSRC.
fn taken_by(number: u16, talkers: &[u32]) -> Input {
    let users = Users::new(talkers.iter().map(|_| OTHER_URI), Box::leak(Box::new([0; _])));
    let ssrcs = Ssrcs::new(Vec::from_iter(talkers.iter().map(|ssrc| ssrc.to_be_bytes())).leak());
    let lone = numbered(Kind::Taken, number, MULTI);
    Mcptt(Message { granted_users: users.ok(), ssrcs: Some(ssrcs), ..lone })
}

const fn left(ssrc: u32) -> Input {
    let plain = Message::new(Kind::ReleaseMultiTalker);
    Mcptt(Message { user_id: Some(OTHER_URI), ssrc: Some(ssrc), ..plain })
}

const fn place(position: u8) -> Input {
    let queue_info = Some(QueueInfo { position, priority: 200 });
    Mcptt(Message { queue_info, ..Message::new(Kind::QueuePositionInfo) })
}

const fn refusal(kind: Kind, cause: u16) -> Input {
    Mcptt(Message { cause: Some((cause, b"")), ..Message::new(kind) })
}

const fn ack(kind: Kind) -> Input {
    Mcptt(Message::ack(kind, source::CONTROLLING))
}

const fn queued_requests(purpose: u16, result: Option<u16>) -> Input {
    Mcptt(Message { purpose: Some(purpose), result, ..Message::new(Kind::QueuedRequests) })
}

fn asking_for_ack(input: Input) -> Input {
    let Mcptt(message) = input else { panic!("not an MCPT message") };
    Mcptt(Message { ack_required: true, ..message })
}

fn starting() -> Rig {
    configured(|config| config.protocol = Protocol::Mcptt)
}

fn listening_with(adjust: impl FnOnce(&mut Config)) -> Rig {
    super::listening_with(|config| {
        config.protocol = Protocol::Mcptt;
        adjust(config);
    })
}

fn listening() -> Rig {
    listening_with(|_| {})
}

fn queued() -> Rig {
    listening_with(|config| config.queuing = true).given(&[Press, place(1)])
}

fn permitted() -> Rig {
    listening().given(&[Press, GRANTED])
}

fn releasing() -> Rig {
    permitted().given(&[Speak, Lift])
}

/// An `MCPT` or `MCPC` message, with the number that matters most. `!` is the acknowledgement bit.
pub(super) fn describe(app: &crate::wire::rtcp::App) -> Option<String> {
    if let Some(message) = call::Message::parse(app).unwrap() {
        return Some(format!("{:?}({})", message.kind, message.reason_code?));
    }
    let message = Message::parse(app).unwrap()?;
    let detail = (message.priority.map(|level| format!("({level})")))
        .or(message.acknowledges().map(|kind| format!("({kind:?})")))
        .or(message.media_flow.map(|wanted| format!("({wanted})")));
    let kind = match message.kind {
        Kind::QueuePositionRequest => "Position?".to_owned(),
        kind => format!("Mc{kind:?}"),
    };
    Some(kind + &detail.unwrap_or_default() + if message.ack_required { "!" } else { "" })
}

transitions! {
    any_priority_is_sent: listening(), [PressAt(0), PressAt(255)]
        => PendingRequest, "McRequest(0) McRequest(255)", "";
    a_burst: listening(), [Press, GRANTED, Speak, Lift, idle(1, NORMAL)]
        => NoPermission, "McRequest Rtp(0) McRelease", "Granted Idle";
    request_is_repeated_and_withdrawn: listening_with(|it| it.request_tries = 2), [Press, Wait(2000)]
        => NoPermission, "McRequest McRequest McRelease", "RequestTimedOut";
    release_is_repeated: releasing(), [Wait(4000)]
        => NoPermission, "McRelease McRelease McRelease", "";
    an_ack_answers_release:
        listening_with(|it| it.ask_for_acks = true).given(&[Press, GRANTED]),
        [Lift, ack(Kind::Release), Wait(4000)] => NoPermission, "McRelease!", "";
    revoke_ends_the_burst: permitted(), [refusal(Kind::Revoke, 4)]
        => PendingRelease, "McRelease", "Revoked";
    only_the_server_ends_a_request: listening(), [Press, taken(1, NORMAL), Hear { marker: true }]
        => PendingRequest, "McRequest", "Taken";
    messages_of_poc_are_ignored: listening(), [super::GRANTED, TAKEN] => NoPermission, "", "";
    a_poc_client_ignores_mcptt: super::listening(), [GRANTED, CONNECT] => NoPermission, "", "";
    messages_wait_for_set_up:
        starting(), [CONNECT, asking_for_ack(GRANTED), SetUp(Setup::ImplicitRequest)]
        => HasPermission, "Acknowledge(0) McAck(Granted)", "Connected Granted";

    a_repeat_is_acknowledged_again: listening(), [asking_for_ack(taken(1, NORMAL)); 2]
        => NoPermission, "McAck(Taken) McAck(Taken)", "Taken";
    an_older_idle_is_dropped: listening(), [taken(5, NORMAL), idle(4, NORMAL), idle(5, NORMAL)]
        => NoPermission, "", "Taken";
    an_old_idle_does_not_answer_release:
        listening().given(&[idle(4, NORMAL), Press, GRANTED, Lift]), [idle(4, NORMAL)]
        => PendingRelease, "", "";
    numbers_wrap: listening(), [taken(65_535, NORMAL), idle(0, NORMAL), taken(65_535, NORMAL)]
        => NoPermission, "", "Taken Idle";
    the_count_may_jump_either_way:
        listening(), [taken(5000, NORMAL), idle(45_000, NORMAL), taken(40_000, NORMAL)]
        => NoPermission, "", "Taken Idle Taken";
    a_count_that_falls_back_a_little_is_followed_in_time:
        listening(), [idle(9, NORMAL), Wait(3999), taken(1, NORMAL), Wait(1), taken(2, NORMAL), idle(3, NORMAL)]
        => NoPermission, "", "Idle Taken Idle";
    a_new_call_has_a_new_count:
        listening(), [CONNECT, CONNECT, idle(9, NORMAL), DISCONNECT, taken(1, NORMAL)]
        => NoPermission, "Acknowledge(0) Acknowledge(0) Acknowledge(0)", "Connected Idle Disconnected Taken";
    a_call_is_refused: listening_with(|it| it.connect_answer = poc::AckReason::BUSY), [CONNECT]
        => NoPermission, "Acknowledge(1)", "";
    a_change_of_call_is_told_once:
        listening(), [idle(1, NORMAL), idle(2, indicator::EMERGENCY), idle(3, indicator::EMERGENCY)]
        => NoPermission, "", "Idle IndicatorChanged";

    the_place_is_checked: queued(), [Wait(3000), place(QueueInfo::NOT_QUEUED)]
        => NoPermission, "Position?", "Unqueued";
    a_withdrawal_is_checked: queued(), [Lift, taken(1, NORMAL), Wait(1000), place(1)]
        => NoPermission, "McRelease Position? McRelease", "Taken";
    a_cancelled_request_ends: queued(), [CANCELLED, CANCELLED]
        => NoPermission, "", "RequestCancelled";
    a_late_cancellation_is_undone: queued(), [CANCELLED, Wait(1000), place(1)]
        => Queued, "Position?", "RequestCancelled Queued";
    whoever_cancels_checks_its_own_place: queued(), [CANCEL_ALL, CANCEL_RESULT, CANCEL_RESULT]
        => Queued, "McQueuedRequests Position?", "CancelResult";
    cancelling_is_not_repeated: listening(), [CANCEL_ALL, Wait(5000)]
        => NoPermission, "McQueuedRequests", "CancelResult";

    media_flow_is_repeated_up_to_its_ack:
        listening(), [STOP_MEDIA, Wait(1000), ack(Kind::MediaFlowControl), Wait(9000), RESUME_MEDIA]
        => NoPermission, "McMediaFlowControl(false)! McMediaFlowControl(false)! McMediaFlowControl(true)!", "MediaFlow";
    stopped_media_is_no_sign_of_an_idle_floor:
        listening().given(&[taken(1, NORMAL), STOP_MEDIA, ack(Kind::MediaFlowControl)]),
        [taken(2, NORMAL), Wait(9000)] => NoPermission, "", "";

    a_listed_talker_keeps_talking: permitted(), [taken_by(1, BOTH), Wait(3000), Speak]
        => HasPermission, "Rtp(0)", "Taken";
    an_unlisted_talker_lapses: permitted(), [taken_by(1, &[OTHER_SSRC]), Wait(2000)]
        => PendingRelease, "McRelease", "Lapsed";
    a_talker_is_not_told_of_an_idle_floor:
        permitted().given(&[taken_by(1, BOTH)]), [Wait(3000), Speak, Wait(3000)]
        => HasPermission, "Rtp(0)", "";
    another_talker_leaves_and_returns:
        permitted().given(&[taken_by(1, BOTH)]),
        [left(OTHER_SSRC), left(OTHER_SSRC), taken_by(2, BOTH), left(OTHER_SSRC)]
        => HasPermission, "", "TalkerLeft Taken TalkerLeft";
    other_talkers_do_not_answer_release:
        releasing(), [taken_by(1, BOTH), Hear { marker: true }, left(OTHER_SSRC)]
        => PendingRelease, "", "Taken TalkerLeft";
    release_multi_talker_answers_release: releasing(), [left(OWN_SSRC)] => NoPermission, "", "";

    an_overridden_talker_keeps_talking:
        permitted(), [taken(1, DUAL), idle(2, DUAL), idle(3, DUAL), Wait(3000), Speak]
        => HasPermission, "Rtp(0)", "Taken OverrideEnded";
    the_end_of_an_override_is_not_idle:
        listening(), [taken(1, NORMAL), taken(2, DUAL), idle(3, DUAL), taken(4, NORMAL)]
        => NoPermission, "", "Taken Taken OverrideEnded Taken";
    an_override_ends_though_its_idle_is_lost: listening(), [taken(1, DUAL), idle(3, NORMAL)]
        => NoPermission, "", "Taken OverrideEnded Idle";
    a_dual_idle_answers_the_overriding_talker: releasing(), [idle(1, DUAL)] => NoPermission, "", "";
    it_does_not_answer_the_overridden_one:
        permitted().given(&[taken(1, DUAL), Lift]), [idle(2, DUAL)]
        => PendingRelease, "", "OverrideEnded";
}

#[test]
fn events_carry_what_the_server_said() {
    let terms = Message { priority: Some(9), indicator: Some(DUAL), ..Message::new(Kind::Granted) };
    let (max_duration, participants, priority, indicator) = (None, None, Some(9), Some(DUAL));
    let denied = |reason| Event::Denied { reason, phrase: String::new() };
    for (input, event) in [
        (
            Mcptt(Message { duration_s: Some(u16::MAX), ..terms }),
            Event::Granted { requested: true, max_duration, participants, priority, indicator },
        ),
        (refusal(Kind::Deny, deny::QUEUE_FULL), denied(DenyReason::QUEUE_FULL)),
        (refusal(Kind::Deny, 257), denied(DenyReason(255))),
        (place(3), Event::Queued(Place { priority: 200, position: Some(3) })),
        (place(QueueInfo::UNDISCLOSED), Event::Queued(Place { priority: 200, position: None })),
    ] {
        assert_eq!(listening().after(&[Press, input]).events(), [event]);
    }
}

#[test]
fn taken_names_the_talkers_and_the_permission() {
    let Mcptt(message) = taken_by(1, &[0, OTHER_SSRC]) else { unreachable!() };
    let private = Mcptt(Message { granted_party: None, may_request: Some(false), ..message });
    let mut rig = listening().after(&[private]);
    let [Event::Taken(talker)] = &rig.events()[..] else { panic!("no Taken") };
    assert_eq!((talker.private, talker.may_request), (true, Some(false)));
    assert_eq!((talker.indicator, rig.client.indicator()), (Some(MULTI), Some(MULTI)));
    let party = |ssrc| Party { ssrc, uri: "sip:other@example.org".into() };
    assert_eq!(talker.talkers, [party(None), party(Some(OTHER_SSRC))]);
}

#[test]
fn media_flow_that_gets_no_ack_says_so() {
    let mut rig = listening().after(&[STOP_MEDIA, Wait(5000)]);
    assert_eq!(rig.datagrams().len(), 5);
    assert_eq!(rig.events(), [Event::MediaFlow { wanted: false, acknowledged: false }]);
}

#[test]
fn floor_messages_have_the_negotiated_ssrc_and_the_given_indicator() {
    let ask = Do(|client, now| client.request(now, Request::new().indicator(indicator::EMERGENCY)));
    let mut rig = listening_with(|config| config.floor_ssrc = Some(99)).after(&[ask]);
    let request = Message { indicator: Some(indicator::EMERGENCY), ..Message::new(Kind::Request) };
    assert_eq!(rig.datagrams(), [request.to_vec(99).unwrap()]);
}

#[test]
fn what_cannot_be_sent_is_refused() {
    let too_many = Do(|client, now| client.cancel_requests(now, &["sip:a@example.org"; 20]));
    let nobody = Do(|client, now| client.cancel_requests(now, &[]));
    for (mut rig, input, error) in [
        (listening(), Refer, "Invalid"),
        (listening(), too_many, "Invalid"),
        (listening(), nobody, "Invalid"),
        (super::listening(), STOP_MEDIA, "Invalid"),
        (super::listening(), CANCEL_ALL, "Invalid"),
        (starting(), STOP_MEDIA, "NotSetUp"),
        (listening().given(&[STOP_MEDIA]), RESUME_MEDIA, "Busy"),
        (listening().given(&[CANCEL_ALL]), CANCEL_ALL, "Busy"),
    ] {
        assert_eq!(name(&rig.apply(input).unwrap_err()), error);
        assert_eq!(rig.sent(), "");
    }
}

#[test]
fn any_history_comes_to_rest() {
    let floor = [GRANTED, taken(1, NORMAL), idle(2, NORMAL), refusal(Kind::Revoke, 4), place(1)];
    let several =
        [taken(3, DUAL), idle(4, DUAL), taken_by(5, BOTH), left(OWN_SSRC), left(9), MEDIA];
    let errands = [STOP_MEDIA, RESUME_MEDIA, CANCEL_ALL, CANCELLED, ack(Kind::Release), DISCONNECT];
    let inputs = [&floor[..], &several, &errands].concat();
    limits::check_histories(Protocol::Mcptt, &inputs, |message| match message {
        "McRequest" => Some(refusal(Kind::Deny, deny::RECEIVE_ONLY)),
        "McRelease" => Some(idle(1, NORMAL)),
        "Position?" => Some(place(QueueInfo::NOT_QUEUED)),
        _ => None,
    });
}
