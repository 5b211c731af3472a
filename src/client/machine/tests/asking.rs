//! Listening, asking for the floor, the queue, and asking for another user.

use super::*;

fn pending() -> Rig {
    listening().given(&[Press])
}

fn withdrawing() -> Rig {
    queued().given(&[Lift])
}

fn referring() -> Rig {
    queuing().given(&[Refer])
}

fn reading_zero_as_unqueued() -> Rig {
    listening_with(|config| config.zero_position_is_unqueued = true)
}

// No permission.
transitions! {
    the_button_sends_a_request: listening(), [Press] => PendingRequest, "Request", "";
    lifting_an_unpressed_button_does_nothing: listening(), [Lift] => NoPermission, "", "";
    repeats_of_taken_and_idle_give_one_event:
        listening(), [TAKEN, TAKEN, IDLE, IDLE, TAKEN] => NoPermission, "", "Taken Idle Taken";
    a_new_talker_is_announced:
        listening(), [TAKEN, taken(Some(9), false)] => NoPermission, "", "Taken Taken";
    every_taken_that_expects_it_is_acknowledged:
        listening(), [taken(None, true); 2] => NoPermission, "Ack(18,0) Ack(18,0)", "Taken";
    media_restarts_t13:
        listening(), [TAKEN, Wait(3000), MEDIA, Wait(3999)] => NoPermission, "", "Taken";
    t13_shows_the_floor_idle: listening(), [TAKEN, Wait(4000)] => NoPermission, "", "Taken Idle";
    late_media_gives_no_second_idle:
        listening(), [IDLE, MEDIA, Wait(9000)] => NoPermission, "", "Idle";
    stray_answers_are_ignored: listening(), [DENY, UNQUEUED] => NoPermission, "", "";
    the_status_can_be_asked_for_outside_the_queue:
        listening(), [AskStatus, UNQUEUED] => NoPermission, "Status?", "Unqueued";
    another_user_can_put_the_client_in_the_queue:
        listening(), [FIRST, GRANTED] => HasPermission, "", "Queued Granted(unasked)";
}

// Pending Request.
transitions! {
    granted_stops_t11: pending(), [GRANTED, Wait(3000)] => HasPermission, "", "Granted";
    deny_stops_t11: pending(), [DENY, Wait(9000)] => NoPermission, "", "Denied";
    t11_repeats_the_request: pending(), [Wait(2000)] => PendingRequest, "Request Request", "";
    an_unanswered_request_is_withdrawn:
        pending().given(&[Wait(4999)]), [Wait(1)] => NoPermission, "Release", "RequestTimedOut";
    idle_does_not_answer_a_request: pending(), [IDLE] => PendingRequest, "", "Idle";
    unqueued_does_not_answer_a_request: pending(), [UNQUEUED] => PendingRequest, "", "";
    without_queuing_taken_ends_a_request:
        pending(), [TAKEN, DENY, Wait(3000)] => NoPermission, "", "Taken Denied";
    without_queuing_a_new_burst_ends_a_request: pending(), [MEDIA] => NoPermission, "", "Denied";
    a_request_during_a_known_burst_waits_for_its_answer:
        listening().given(&[TAKEN, Press]), [MEDIA] => PendingRequest, "", "";
    the_tail_of_an_ended_burst_does_not_end_a_request:
        listening().given(&[MEDIA, IDLE, Press]), [MEDIA] => PendingRequest, "", "";
    the_last_talker_starting_again_ends_a_request:
        listening().given(&[MEDIA, IDLE, Press]), [Hear { marker: true }]
        => NoPermission, "", "Denied";
    a_pre_emptor_outwaits_the_talker:
        listening().given(&[PressAt(3)]), [MEDIA, TAKEN, Wait(3000), GRANTED]
        => HasPermission, "Request(3) Request(3) Request(3)", "Taken Granted";
    with_queuing_a_request_outlives_a_burst:
        queuing().given(&[Press]), [MEDIA, TAKEN] => PendingRequest, "", "Taken";
    queue_status_stops_t11: pending(), [FIRST, Wait(2999)] => Queued, "", "Queued";
    a_pending_request_can_be_withdrawn:
        pending(), [Lift, IDLE, Wait(9000)] => NoPermission, "Release", "Idle";
    revoke_withdraws_a_pending_request:
        pending(), [PRE_EMPTED] => NoPermission, "Release", "Revoked";
}

// Queued.
transitions! {
    granted_ends_the_wait: queued(), [GRANTED, Wait(3500)] => HasPermission, "", "Granted";
    deny_ends_the_wait: queued(), [DENY] => NoPermission, "", "Denied";
    the_server_can_dequeue: queued(), [UNQUEUED] => NoPermission, "", "Unqueued";
    revoke_withdraws_a_queued_request: queued(), [PRE_EMPTED] => NoPermission, "Release", "Revoked";
    other_bursts_leave_it_queued: queued(), [MEDIA, TAKEN] => Queued, "", "Taken";
    a_moderated_queue_holds_a_client_without_queuing:
        pending().given(&[FIRST]), [MEDIA, TAKEN] => Queued, "", "Taken";
    only_a_change_of_place_is_an_event: queued(), [FIRST, status(1, 2)] => Queued, "", "Queued";
    a_status_that_was_asked_for_is_an_event:
        queued(), [AskStatus, FIRST, FIRST] => Queued, "Status?", "Queued";
    idle_prompts_a_status_request: queued(), [IDLE] => Queued, "Status?", "Idle";
    the_status_is_polled: queued(), [Wait(6000)] => Queued, "Status? Status?", "";
    position_zero_with_a_priority_is_the_head: queued(), [status(1, 0)] => Queued, "", "Queued";
    position_zero_can_be_read_as_unqueued_unless_it_answers_a_request:
        reading_zero_as_unqueued(), [Press, status(1, 0), status(1, 0)]
        => NoPermission, "Request", "Queued Unqueued";
    a_change_of_priority_is_repeated_until_answered:
        queued(), [PressAt(2), Wait(1000), status(2, 1), Wait(2000)]
        => Queued, "Request(2) Request(2)", "Queued";
    a_return_to_normal_priority_names_the_level:
        queued(), [PressAt(2), Press] => Queued, "Request(2) Request(1)", "";
    an_unanswered_change_of_priority_keeps_the_place:
        queued().given(&[PressAt(2), Wait(4000)]), [Wait(1000)] => Queued, "Status?", "";
    a_stale_unqueued_is_found_out:
        queued(), [UNQUEUED, Wait(1000), FIRST] => Queued, "Status?", "Unqueued Queued";
    a_stale_deny_is_found_out:
        queued(), [DENY, Wait(4000), FIRST] => Queued, "Status? Status?", "Denied Queued";
    a_stale_granted_is_found_out:
        queued(), [GRANTED, Lift, TAKEN, Wait(1000), FIRST]
        => Queued, "Release Status?", "Granted Taken Queued";
}

// Withdrawing a request.
transitions! {
    the_button_withdraws_a_queued_request: queued(), [Lift] => NoPermission, "Release", "";
    a_withdrawal_slows_down_but_is_not_given_up:
        withdrawing().given(&[Wait(61_000)]), [Wait(6000)] => NoPermission, "Release Release", "";
    media_does_not_answer_a_withdrawal:
        withdrawing(), [MEDIA, Wait(1000)] => NoPermission, "Release", "";
    unqueued_answers_a_withdrawal_and_is_checked_once:
        withdrawing(), [UNQUEUED, Wait(1000), UNQUEUED, Wait(60_000)]
        => NoPermission, "Status?", "";
    a_withdrawal_that_only_seemed_answered_is_sent_again:
        withdrawing(), [TAKEN, Wait(1000), FIRST] => NoPermission, "Status? Release", "Taken";
    a_status_that_crosses_the_withdrawal_is_ignored: withdrawing(), [FIRST] => NoPermission, "", "";
    a_grant_that_crosses_the_withdrawal_is_released:
        withdrawing(), [GRANTED] => NoPermission, "Release", "";
    a_new_request_ends_the_withdrawal:
        withdrawing(), [Press, Wait(1000)] => PendingRequest, "Request Request", "";
}

// Asking for another user.
transitions! {
    a_referral_is_repeated:
        listening(), [Refer, Wait(1000)] => NoPermission, "RequestForOther RequestForOther", "";
    a_referral_times_out:
        referring().given(&[Wait(4999)]), [Wait(1)] => NoPermission, "", "Referral(TimedOut)";
    deny_answers_a_referral: referring(), [DENY] => NoPermission, "", "Referral(Denied)";
    taken_answers_a_referral: referring(), [TAKEN] => NoPermission, "", "Referral(Granted) Taken";
    a_third_talker_does_not_answer_a_referral:
        referring(), [taken(Some(9), false)] => NoPermission, "", "Taken";
    the_other_users_place_is_not_taken_for_our_own:
        referring(), [FIRST, FIRST, UNQUEUED, Wait(9000)]
        => NoPermission, "Status?", "Referral(Queued)";
    a_talker_can_name_a_successor:
        permitted(), [Refer, FIRST] => HasPermission, "RequestForOther", "Referral(Queued)";
}

#[test]
fn repeats_and_changes_keep_the_first_timestamp_and_the_reason() {
    let mut rig = queuing().after(&[
        Do(|client, now| client.request(now, Request::new().timestamp(NtpTime(7)).reason("fire"))),
        Wait(1000),
        FIRST,
        Do(|client, now| client.request(now, Request::new().timestamp(NtpTime(8)).priority(2))),
    ]);
    let expected = [None, None, Some(2)].map(|priority| {
        let request = Message::Request(poc::Request { priority, timestamp: Some(NtpTime(7)) });
        let reason = moderation::Message::Reason(b"fire");
        [reason.to_vec(OWN_SSRC).unwrap(), request.to_vec(OWN_SSRC).unwrap()].concat()
    });
    assert_eq!(rig.datagrams(), expected);
}

#[test]
fn a_referral_names_the_other_user_and_the_options() {
    let request = Request::new().priority(3).timestamp(NtpTime(7));
    let mut rig = listening();
    rig.client.request_for(rig.now, 9, request).unwrap();
    let request = poc::Request { priority: Some(3), timestamp: Some(NtpTime(7)) };
    let expected = Message::RequestForOther(poc::RequestForOther { designated: 9, request });
    assert_eq!(rig.datagrams(), [expected.to_vec(OWN_SSRC).unwrap()]);
}

#[test]
fn events_carry_what_the_server_said() {
    let talker = Talker {
        ssrc: Some(OTHER_SSRC),
        uri: "sip:other@example.org".into(),
        nick: Some("Other\u{fffd}".into()),
        private: false,
        anonymous_identity: None,
        participants: Some(3),
        may_request: None,
        indicator: None,
        overrides: false,
        talkers: Vec::new(),
    };
    let grant = |max_duration| Event::Granted {
        requested: true,
        max_duration,
        participants: Some(3),
        priority: None,
        indicator: None,
    };
    for (input, event) in [
        (TAKEN, Event::Taken(talker)),
        (DENY, Event::Denied { reason: DenyReason::LISTEN_ONLY, phrase: "no".into() }),
        (status(2, 5), Event::Queued(Place { priority: 2, position: Some(5) })),
        (status(0, u16::MAX), Event::Queued(Place { priority: 0, position: None })),
        (GRANTED, grant(Some(Duration::from_secs(30)))),
        (granted(0, None), grant(None)),
        (granted(u16::MAX, None), grant(None)),
    ] {
        assert_eq!(queued().after(&[input]).events(), [event]);
    }
}

#[test]
fn a_check_that_is_never_answered_is_given_up() {
    let mut rig = queued().after(&[DENY, Wait(600_000)]);
    assert_eq!((rig.datagrams().len(), rig.client.poll_timeout()), (20, None));
}
