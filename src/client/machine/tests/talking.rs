//! Having the floor, losing it and giving it back.

use super::*;

const NO_PERMISSION: Input = revoke(RevokeReason::NO_PERMISSION, 0);

fn unasked() -> Rig {
    listening().given(&[GRANTED])
}

fn releasing() -> Rig {
    permitted().given(&[Speak, Lift])
}

fn flushing() -> Rig {
    listening_with(|config| config.revoke_grace = Duration::from_millis(500))
        .given(&[Press, GRANTED, PRE_EMPTED])
}

/// Granted six seconds, with a warning two before the end.
fn limited() -> Rig {
    listening().given(&[Press, granted(6, Some(2))])
}

// Has permission.
transitions! {
    release_names_the_last_packet:
        permitted(), [Speak, Speak, Lift] => PendingRelease, "Rtp(0) Rtp(1) Release(1)", "";
    release_of_an_empty_burst_names_no_packet:
        releasing().given(&[IDLE, Press, GRANTED]), [Lift] => PendingRelease, "Release", "";
    a_repeated_granted_is_no_news: permitted(), [GRANTED] => HasPermission, "", "";
    pressing_again_sends_nothing: permitted(), [Press] => HasPermission, "", "";
    stale_messages_do_not_end_a_burst:
        permitted(), [IDLE, TAKEN, DENY, FIRST, UNQUEUED, MEDIA, Wait(1999), Speak, Wait(3999)]
        => HasPermission, "Rtp(0)", "";
    idle_and_silence_end_a_burst:
        permitted(), [IDLE, Wait(2000), IDLE] => NoPermission, "Release", "Lapsed Idle";
    taken_after_a_long_silence_ends_a_burst_at_once:
        permitted().given(&[Speak, Wait(3000)]), [TAKEN, Wait(0)]
        => PendingRelease, "Release(0)", "Lapsed";
    granted_again_dispels_the_doubt:
        permitted(), [IDLE, GRANTED, Wait(3999)] => HasPermission, "", "";
    silence_alone_ends_a_burst_after_t13:
        permitted(), [Wait(4000)] => PendingRelease, "Release", "Lapsed";
    an_unasked_grant_gives_permission:
        listening(), [GRANTED] => HasPermission, "", "Granted(unasked)";
    an_unused_grant_is_given_back_however_often_it_is_repeated:
        unasked(), [Wait(1000), GRANTED, Wait(1000)] => PendingRelease, "Release", "Lapsed";
    talking_keeps_an_unasked_grant: unasked(), [Speak, Wait(3999)] => HasPermission, "Rtp(0)", "";
    pressing_keeps_an_unasked_grant: unasked(), [Press, Wait(3999)] => HasPermission, "", "";
    the_alert_counts_from_the_first_packet:
        limited(), [Wait(1000), Speak, Wait(2000), Speak, Wait(1999)]
        => HasPermission, "Rtp(0) Rtp(1)", "";
    the_alert_comes_once_at_the_margin:
        limited().given(&[Speak, Wait(2000), Speak]), [Wait(2000), granted(6, Some(2)), Wait(1000)]
        => HasPermission, "", "EndingSoon";
    a_margin_longer_than_the_burst_alerts_at_once:
        listening().given(&[granted(1, Some(9))]), [Speak, Wait(0)]
        => HasPermission, "Rtp(0)", "EndingSoon";
    an_ended_burst_gives_no_alert:
        limited().given(&[Speak, Lift, IDLE]), [Wait(9000)] => NoPermission, "", "";
}

// Revoke.
transitions! {
    revoke_is_answered_by_release:
        permitted(), [Speak, PRE_EMPTED] => PendingRelease, "Rtp(0) Release(0)", "Revoked";
    a_repeated_revoke_is_answered_again:
        permitted().given(&[Speak, PRE_EMPTED]), [PRE_EMPTED] => PendingRelease, "Release(0)", "";
    revoke_without_the_floor_is_answered:
        listening(), [NO_PERMISSION] => NoPermission, "Release", "";
    t12_runs_out:
        permitted().given(&[TOO_LONG, Wait(9999)]), [Wait(1), Press]
        => PendingRequest, "Request", "RetryAllowed";
    only_talking_too_long_starts_t12:
        permitted().given(&[revoke(RevokeReason::ALONE, 10)]), [Press]
        => PendingRequest, "Request", "";
    media_can_be_flushed_in_the_grace:
        flushing(), [Speak, PRE_EMPTED, GRANTED, Wait(499)] => PendingRevoke, "Rtp(0)", "";
    the_grace_ends_in_release:
        flushing(), [Wait(400), Speak, Wait(100)] => PendingRelease, "Rtp(0) Release(0)", "";
    the_button_ends_the_grace: flushing(), [Lift] => PendingRelease, "Release", "";
    there_is_no_grace_without_permission:
        flushing(), [NO_PERMISSION] => PendingRelease, "Release", "";
}

// Pending Release.
transitions! {
    idle_stops_t10: releasing(), [IDLE, Wait(9000)] => NoPermission, "", "Idle";
    taken_stops_t10: releasing(), [TAKEN, Wait(3000)] => NoPermission, "", "Taken";
    media_stops_t10: releasing(), [MEDIA, Wait(3000)] => NoPermission, "", "";
    t10_repeats_the_release: releasing(), [Wait(1000)] => PendingRelease, "Release(0)", "";
    an_unanswered_release_is_given_up:
        releasing(), [Wait(9000)] => NoPermission, "Release(0) Release(0) Release(0)", "";
    a_late_granted_is_released: releasing(), [GRANTED] => PendingRelease, "Release(0)", "";
    a_place_heard_of_while_releasing_is_checked:
        releasing(), [FIRST, TAKEN, Wait(1000), FIRST] => Queued, "Status?", "Taken Queued";
    the_button_can_go_down_again_at_once:
        releasing(), [Press, Wait(1000)] => PendingRequest, "Request Request", "";
    idle_is_news_after_each_own_burst:
        releasing(), [IDLE, Press, GRANTED, Lift, IDLE]
        => NoPermission, "Request Release", "Idle Granted Idle";
}

#[test]
fn t12_blocks_requests_and_says_for_how_long() {
    let mut rig = permitted().after(&[TOO_LONG, Wait(4000)]);
    let (reason, retry_after) = (RevokeReason::TOO_LONG, Some(Duration::from_secs(10)));
    assert_eq!(rig.events(), [Event::Revoked { reason, retry_after }]);
    assert_eq!(rig.apply(Press), Err(Error::RetryAfter(Duration::from_secs(6))));
}

#[test]
fn rtp_is_stamped_across_bursts_and_wraps() {
    let rig = listening_with(|config| {
        config.payload_type = 97;
        config.first_sequence = u16::MAX;
        config.first_timestamp = u32::MAX - 59;
    });
    let mut rig = rig.after(&[GRANTED, Speak, Wait(35), Speak, Lift, IDLE]);
    rig = rig.after(&[Wait(1000), GRANTED, Speak]);
    let packet = |marker, sequence, timestamp| {
        let header = rtp::Header { marker, payload_type: 97, sequence, timestamp, ssrc: OWN_SSRC };
        header.to_vec(&[0; 20]).unwrap()
    };
    let expected = [
        packet(true, u16::MAX, u32::MAX - 59),
        packet(false, 0, 100),
        Message::Release(poc::Release { last_sequence: Some(0) }).to_vec(OWN_SSRC).unwrap(),
        packet(true, 1, 8100),
    ];
    assert_eq!(rig.datagrams(), expected);
}
