//! Refused calls, bad input, bounds, and coming to rest after any history.

use super::*;
use crate::wire::ParseError;

#[test]
fn a_call_in_the_wrong_state_is_refused_and_changes_nothing() {
    let revoked = listening_with(|config| config.revoke_grace = Duration::MAX);
    for (mut rig, input, error) in [
        (starting(), Press, Error::NotSetUp),
        (starting(), Refer, Error::NotSetUp),
        (starting(), AskStatus, Error::NotSetUp),
        (starting(), Speak, Error::NoPermission),
        (listening(), Speak, Error::NoPermission),
        (queued(), Speak, Error::NoPermission),
        (permitted().given(&[Lift]), Speak, Error::NoPermission),
        (permitted(), SetUp(Setup::Listen), Error::Busy),
        (revoked.given(&[GRANTED, PRE_EMPTED]), Press, Error::Busy),
        (listening().given(&[Press]), Refer, Error::Busy),
        (queued(), Refer, Error::Busy),
        (queued().given(&[Lift]), Refer, Error::Busy),
        (listening().given(&[Refer]), Refer, Error::Busy),
        (listening().given(&[Refer]), Press, Error::Busy),
        (listening().given(&[Refer]), AskStatus, Error::Busy),
    ] {
        let before = format!("{:?}", rig.client);
        assert_eq!(rig.apply(input), Err(error));
        assert_eq!(format!("{:?}", rig.client), before);
    }
}

#[test]
fn an_argument_out_of_range_is_refused() {
    const TICKET: moderation::Ticket = moderation::Ticket(1);
    for input in [
        PressAt(0),
        PressAt(4),
        Do(|client, now| client.request(now, Request::new().reason("x".repeat(256)))),
        Do(|client, now| client.request_for(now, OWN_SSRC, Request::new())),
        Do(|client, now| client.request_for(now, OTHER_SSRC, Request::new().reason("x"))),
        Do(|client, now| client.send_media(now, &[], 0)),
        Do(|client, now| client.send_media(now, &vec![0; 65_496], 0)),
        Do(|client, now| client.approve(now, TICKET, Approval::new().priority(4))),
        Do(|client, now| client.reject(now, TICKET, &"x".repeat(256))),
    ] {
        assert!(matches!(permitted().apply(input), Err(Error::Invalid(_))));
    }
}

#[test]
fn a_setting_out_of_range_is_refused_by_name() {
    let assert_refused = |name, adjust: fn(&mut Config)| {
        let mut config = Config::new(OWN_SSRC);
        adjust(&mut config);
        assert!(Client::new(config).unwrap_err().to_string().contains(name), "{name}");
    };
    assert_refused("payload_type", |config| config.payload_type = 72);
    assert_refused("payload_type", |config| config.payload_type = 128);
    assert_refused("t11", |config| config.t11 = Duration::ZERO);
    assert_refused("release_tries", |config| config.release_tries = 0);
    assert_refused("connect_answer", |config| config.connect_answer = poc::AckReason(0x800));
}

#[test]
fn the_longest_timer_never_fires() {
    let rig = listening_with(|config| config.t13 = Duration::MAX).after(&[Press, GRANTED]);
    assert_eq!(rig.client.poll_timeout(), None);
}

#[test]
fn a_malformed_message_does_not_hide_the_next() {
    let deny_without_a_body = b"\x83\xcc\x00\x02ssrcPoC1";
    let datagram = [&deny_without_a_body[..], &Message::Idle.to_vec(SERVER_SSRC).unwrap()].concat();
    let mut rig = listening();
    assert_eq!(rig.client.handle_datagram(rig.now, &datagram), Err(ParseError::Truncated));
    assert_eq!(rig.events(), [Event::Idle]);
}

#[test]
fn keep_alives_are_not_media() {
    let mut rig = listening();
    rig.receive(b"\r\n");
    rig.receive(b"\x80\x00\x00\x01timessrc");
    assert_eq!(rig.client.poll_timeout(), None);
}

#[test]
fn output_that_nobody_takes_stays_bounded() {
    let mut rig = (0..2000).fold(listening(), |rig, ssrc| rig.after(&[taken(Some(ssrc), true)]));
    let events = rig.events();
    assert_eq!((rig.datagrams().len(), events.len()), (1024, 1024));
    assert!(matches!(events.last(), Some(Event::Taken(Talker { ssrc: Some(1999), .. }))));
}

#[test]
fn only_the_latest_messages_are_held_for_set_up() {
    let rig = starting().after(&[taken(None, true); 100]);
    let mut rig = rig.after(&[IDLE, SetUp(Setup::Listen)]);
    assert_eq!((rig.datagrams().len(), &*names(&rig.events())), (15, "Taken Idle"));
}

#[test]
fn any_history_comes_to_rest() {
    let messages = [GRANTED, IDLE, TAKEN, DENY, FIRST, UNQUEUED, PRE_EMPTED, TOO_LONG, MEDIA];
    check_histories(Protocol::Poc, &messages, |message| match message {
        "Request" | "RequestForOther" => Some(DENY),
        "Release" => Some(IDLE),
        "Status?" => Some(UNQUEUED),
        _ => None,
    });
}

/// After any history, a server with an idle floor and an empty queue brings the client to rest.
pub(super) fn check_histories(
    protocol: Protocol,
    more: &[Input],
    answer: fn(&str) -> Option<Input>,
) {
    let commands = [Press, PressAt(3), Lift, Speak, AskStatus, Refer, Wait(300), Wait(2500)];
    let setups = [Setup::Listen, Setup::ImplicitRequest, Setup::Granted, Setup::LimitedSegment(99)];
    let inputs = [&commands[..], more, &setups.map(SetUp)].concat();
    for seed in 0..2000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig =
            configured(|config| (config.protocol, config.queuing) = (protocol, random.bool()));
        for _ in 0..random.usize(..40) {
            // Most commands are refused in some states, and that is part of the history.
            let _ = rig.apply(inputs[random.usize(..inputs.len())]);
            assert!(rig.client.poll_timeout().is_none_or(|due| due >= rig.now), "seed {seed}");
        }
        let _ = rig.apply(SetUp(Setup::Listen));
        for _ in 0..60 {
            for message in rig.sent().split_whitespace() {
                if let Some(input) = answer(message.split('(').next().unwrap()) {
                    rig.apply(input).unwrap();
                }
            }
            rig.apply(Wait(500)).unwrap();
        }
        let rest = (rig.client.state(), rig.client.poll_timeout());
        assert_eq!(rest, (State::NoPermission, None), "seed {seed}");
    }
}
