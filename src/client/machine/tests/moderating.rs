//! The moderator.

use super::*;
use crate::wire::moderation::{Decision, GrantedConfirm, Message as Tbm, Outcome, Ticket};

const TICKET: Ticket = Ticket(5);
const URI: &[u8] = b"sip:other@example.org";
const PETITION: Input = petition(TICKET.0);
const CLOSED: Input = closed(TICKET.0);
const CONFIRMED: Input =
    Moderation(Tbm::GrantedConfirm(GrantedConfirm { ticket: TICKET, uri: URI, position: 2 }));
const APPROVE: Input = Do(|client, now| client.approve(now, TICKET, Approval::new()));
const REJECT: Input = Do(|client, now| client.reject(now, TICKET, "later"));

const fn petition(ticket: u32) -> Input {
    Moderation(Tbm::Request(moderation::Request {
        ticket: Ticket(ticket),
        uri: URI,
        nick: b"",
        priority: 2,
        timestamp: Some(NtpTime(7)),
        reason: b"fire",
    }))
}

const fn closed(ticket: u32) -> Input {
    Moderation(Tbm::Closed(Ticket(ticket), Outcome::CANCELLED))
}

fn asked() -> Rig {
    listening().given(&[PETITION])
}

fn manual() -> Rig {
    listening_with(|config| config.auto_confirm = false)
}

transitions! {
    every_petition_is_confirmed_and_one_shown:
        listening(), [PETITION; 2] => NoPermission, "RequestConfirm RequestConfirm", "Petition";
    a_petition_is_held_until_set_up:
        starting(), [PETITION, SetUp(Setup::Listen)] => NoPermission, "RequestConfirm", "Petition";
    a_talking_moderator_is_asked_too:
        permitted(), [PETITION] => HasPermission, "RequestConfirm", "Petition";
    confirming_can_be_left_to_the_caller:
        manual(), [PETITION, PETITION, Do(|client, _| client.confirm(TICKET))]
        => NoPermission, "RequestConfirm", "Petition";
    a_repeated_petition_gets_the_decision:
        asked().given(&[APPROVE]), [PETITION] => NoPermission, "Granted", "";
    an_approval_is_repeated_until_confirmed:
        asked(), [APPROVE, Wait(1000), CONFIRMED, CONFIRMED, Wait(9000)]
        => NoPermission, "Granted Granted", "PetitionApproved";
    closed_ends_an_approval:
        asked(), [APPROVE, CLOSED, Wait(9000)]
        => NoPermission, "Granted ClosedConfirm", "PetitionClosed";
    a_rejection_is_repeated_until_closed:
        asked().given(&[APPROVE]), [REJECT, CONFIRMED, Wait(1000), CLOSED, Wait(9000)]
        => NoPermission, "Reject Reject ClosedConfirm", "PetitionClosed";
    every_closed_is_confirmed_and_one_shown:
        asked(), [CLOSED; 2] => NoPermission, "ClosedConfirm ClosedConfirm", "PetitionClosed";
    a_petition_that_follows_its_closed_is_not_shown:
        listening(), [CLOSED, PETITION] => NoPermission, "ClosedConfirm", "";
    a_petition_is_shown_though_a_later_one_has_closed:
        listening().given(&[petition(6), closed(6)]), [PETITION]
        => NoPermission, "RequestConfirm", "Petition";
}

#[test]
fn the_whole_exchange_carries_its_fields() {
    let approve = Do(|client, now| {
        client.approve(
            now,
            TICKET,
            Approval::new().priority(3).max_duration(Duration::from_secs(8)),
        )
    });
    let mut rig = listening().after(&[PETITION, approve, CONFIRMED, REJECT, CLOSED]);

    let (ticket, timestamp) = (TICKET, Some(NtpTime(7)));
    let about = Decision { ticket, uri: URI, ..Decision::default() };
    let sent = [
        Tbm::RequestConfirm(Decision { priority: Some(2), timestamp, ..about }),
        Tbm::Granted(Decision { priority: Some(3), max_duration_ms: Some(8000), ..about }),
        Tbm::Reject(Decision { reason: b"later", ..about }),
        Tbm::ClosedConfirm(ticket),
    ];
    assert_eq!(rig.datagrams(), sent.map(|message| message.to_vec(OWN_SSRC).unwrap()));

    let (uri, reason) = ("sip:other@example.org".into(), "fire".into());
    let events = [
        Event::Petition(Petition { ticket, uri, nick: None, priority: 2, timestamp, reason }),
        Event::PetitionApproved { ticket, position: 2 },
        Event::PetitionClosed { ticket, outcome: Outcome::CANCELLED },
    ];
    assert_eq!(rig.events(), events);
}

#[test]
fn only_an_open_petition_can_be_decided() {
    for mut rig in [listening(), asked().given(&[CLOSED]), asked().given(&[REJECT])] {
        assert_eq!(rig.apply(APPROVE), Err(Error::UnknownTicket));
        assert_eq!(rig.sent(), "");
    }
}

#[test]
fn a_full_desk_leaves_petitions_unanswered_until_one_closes() {
    let rig = (0..8192).fold(listening(), |rig, ticket| rig.given(&[petition(ticket)]));
    let mut rig = rig.after(&[petition(9000), closed(0), petition(9000)]);
    assert_eq!(rig.sent(), "ClosedConfirm RequestConfirm");
}
