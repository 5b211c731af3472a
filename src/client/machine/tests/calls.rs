//! Set-up (User Plane 6.2.5.1.1), the limited segment, and pre-established sessions.

use super::*;

const IMPLICIT: Input = SetUp(Setup::ImplicitRequest);
/// Room for two packets.
const SEGMENT: Input = SetUp(Setup::LimitedSegment(64));
const CONNECT: Input = connect(b"sip:first@example.org");
const DISCONNECT: Input = Receive(Message::Disconnect);

const fn connect(session_uri: &'static [u8]) -> Input {
    Receive(Message::Connect(poc::Connect {
        session_type: poc::SessionType::CHAT,
        manual_answer_override: false,
        inviter_uri: None,
        inviter_nick: None,
        session_uri: Some(session_uri),
        group_name: None,
        group_uri: None,
    }))
}

fn holding() -> Rig {
    starting().after(&[SEGMENT, Speak, Speak])
}

// Set-up.
transitions! {
    nothing_happens_before_set_up:
        starting(), [GRANTED, taken(None, true), MEDIA, Lift, Wait(9000)] => Start, "", "";
    a_chat_session_starts_without_permission:
        starting(), [SetUp(Setup::Listen), Wait(9000)] => NoPermission, "", "";
    an_implicit_request_starts_t11: starting(), [IMPLICIT, Wait(999)] => PendingRequest, "", "";
    an_implicit_request_is_repeated_explicitly:
        starting(), [IMPLICIT, Wait(1000)] => PendingRequest, "Request", "";
    an_implicit_request_outwaits_a_ringing_invitee:
        starting().given(&[IMPLICIT, Wait(29_000)]), [GRANTED] => HasPermission, "", "Granted";
    the_answer_can_grant_the_floor:
        starting(), [SetUp(Setup::Granted), Speak] => HasPermission, "Rtp(0)", "Granted";
    a_grant_at_set_up_learns_its_alert_margin_later:
        starting().given(&[SetUp(Setup::Granted), Speak]), [granted(3, Some(1)), Wait(2000)]
        => HasPermission, "", "EndingSoon";
    a_held_granted_answers_the_implicit_request:
        starting(), [GRANTED, IMPLICIT] => HasPermission, "", "Granted";
    held_messages_are_handled_in_order:
        configured(|config| config.queuing = true), [taken(None, true), FIRST, IMPLICIT]
        => Queued, "Ack(18,0)", "Taken Queued";
}

// The limited segment.
transitions! {
    media_is_held_before_the_grant: holding(), [] => LimitedSegment, "", "";
    granted_sends_the_segment:
        holding(), [GRANTED, Speak] => HasPermission, "Rtp(0) Rtp(1) Rtp(2)", "Granted";
    the_segment_survives_the_queue:
        starting(), [SEGMENT, Speak, FIRST, Speak, GRANTED]
        => HasPermission, "Rtp(0) Rtp(1)", "Queued Granted";
    deny_discards_the_segment_and_its_numbers:
        holding(), [DENY, Press, GRANTED, Speak]
        => HasPermission, "Request Rtp(0)", "Denied Granted";
    a_finished_segment_is_sent_and_released:
        holding(), [Lift, GRANTED] => PendingRelease, "Rtp(0) Rtp(1) Release(1)", "Granted";
    pressing_again_reopens_a_finished_segment:
        holding(), [Lift, Press, GRANTED] => HasPermission, "Request Rtp(0) Rtp(1)", "Granted";
    a_second_release_discards_the_segment:
        holding(), [Lift, Lift, GRANTED] => NoPermission, "Release Release", "";
    an_empty_segment_is_withdrawn_at_once:
        starting(), [SEGMENT, Lift] => NoPermission, "Release", "";
}

// Pre-established sessions.
transitions! {
    every_connect_is_acknowledged_and_one_announced:
        listening(), [CONNECT, CONNECT] => NoPermission, "Ack(15,0) Ack(15,0)", "Connected";
    another_call_is_announced_though_disconnect_was_lost:
        listening().given(&[CONNECT]), [connect(b"sip:second@example.org")]
        => NoPermission, "Ack(15,0)", "Connected";
    the_same_call_can_begin_again:
        listening().given(&[CONNECT, DISCONNECT]), [CONNECT]
        => NoPermission, "Ack(15,0)", "Connected";
    connect_can_be_refused:
        listening_with(|config| config.connect_answer = poc::AckReason::BUSY), [CONNECT]
        => NoPermission, "Ack(15,1)", "";
    every_disconnect_is_acknowledged_and_one_announced:
        listening(), [DISCONNECT; 2] => NoPermission, "Ack(11,0) Ack(11,0)", "Disconnected";
    disconnect_ends_a_burst:
        permitted().given(&[Speak]), [DISCONNECT, Wait(9000)]
        => NoPermission, "Ack(11,0)", "Disconnected";
    disconnect_ends_a_request:
        queued(), [DISCONNECT, Wait(9000)] => NoPermission, "Ack(11,0)", "Disconnected";
    a_refer_starts_the_next_call_with_a_request:
        listening().given(&[DISCONNECT]), [IMPLICIT, CONNECT, GRANTED]
        => HasPermission, "Ack(15,0)", "Connected Granted";
}

#[test]
fn a_full_segment_refuses_media_and_keeps_what_it_has() {
    let mut rig = holding();
    assert_eq!(rig.apply(Speak), Err(Error::SegmentFull));
    assert_eq!(rig.after(&[GRANTED]).sent(), "Rtp(0) Rtp(1)");
}
