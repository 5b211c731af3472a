//! What the Kamailio configuration does with each kind of request.

use std::net::Ipv4Addr;

use rustix::process::Signal;
use serde_json::json;
use talkburst::wire::poc::subtype;

use super::dialog::Dialog;
use super::kamailio::{Kamailio, members};
use super::with_crew;
use crate::sdp::{addresses, describe};
use crate::support::{Handset, Relay, wait_until};
use crate::tools::in_own_network;

fn handset() -> Handset {
    Handset::bind(Ipv4Addr::LOCALHOST.into())
}

/// Offers a new handset's addresses, and points it at those in the answer.
#[track_caller]
fn connect(dialog: &mut Dialog) -> Handset {
    let mut handset = handset();
    handset.server = Some(addresses(dialog.invite(&describe(&handset)).expect(200).body()));
    handset
}

#[test]
fn a_call_creates_a_missing_group_and_leaves_a_configured_one_alone() {
    with_crew(&[r#"GROUP_CODEC="PCMU/8000""#], |relay| {
        let mut configured = relay.get("/v1/sessions/crew").expect(200);
        connect(&mut Dialog::new("crew", "one"));
        let after = relay.get("/v1/sessions/crew").expect(200);
        for changed in ["participants", "codecs_in_use"] {
            configured[changed] = after[changed].clone();
        }
        assert_eq!(after, configured);

        connect(&mut Dialog::new("new", "one"));
        assert_eq!(relay.get("/v1/sessions/new").expect(200)["codecs"]["audio"], "PCMU/8000");
        let member = &members(relay, "new")[0];
        let expected = json!({"nat": "learn", "source": "127.0.0.1/32", "max_priority": 1});
        expected
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(key, value)| assert_eq!(&member[key], value));
        assert!(member["single_stream"] != true && member["implicit_request"] != true, "{member}");
    });
}

#[test]
fn settings_change_what_a_caller_gets() {
    let settings = ["CREATE_GROUPS=0", "LEARN_NAT=0", "MAX_PRIORITY=2", "IMPLICIT_REQUEST=1"];
    with_crew(&settings, |relay| {
        Dialog::new("new", "one").invite(&describe(&handset())).expect(404);
        relay.get("/v1/sessions/new").expect(404);

        let first = connect(&mut Dialog::new("crew", "one"));
        connect(&mut Dialog::new("crew", "two"));
        first.wait_for(subtype::GRANTED);
        let member = &members(relay, "crew")[0];
        assert!(member["nat"] == "strict" && member["max_priority"] == 2, "{member}");
    });
}

#[test]
fn a_repeated_or_cancelled_invite_joins_once() {
    with_crew(&[], |relay| {
        let (mut dialog, offer) = (Dialog::new("crew", "one"), describe(&handset()));
        dialog.headers = "Record-Route: <sip:127.0.0.1:5070;lr>\r\n".into();
        let accepted = dialog.request("INVITE", &offer).expect(200);
        assert_eq!(accepted.header("Record-Route"), "<sip:127.0.0.1:5070;lr>");
        assert_eq!(dialog.response("INVITE"), accepted, "it is repeated until the ACK");
        assert_eq!(dialog.repeat("INVITE", &offer), accepted);
        dialog.repeat("CANCEL", "").expect(200);
        dialog.acknowledge(&accepted, "");
        assert_eq!(members(relay, "crew").len(), 1);

        assert_eq!(dialog.invite(&offer).expect(200).header("To"), accepted.header("To"));
        dialog.request("BYE", "").expect(200);
        dialog.repeat("BYE", "").expect(200);
        dialog.request("BYE", "").expect(481);
        dialog.invite(&offer).expect(481);
        dialog.request("CANCEL", "").expect(481);
        assert!(members(relay, "crew").is_empty());
    });
}

#[test]
fn a_caller_that_never_acknowledges_is_removed() {
    with_crew(&["ACK_SECONDS=3"], |relay| {
        let mut events = relay.events();
        let (mut polite, mut silent) =
            (Dialog::new("crew", "polite"), Dialog::new("crew", "silent"));
        connect(&mut polite);
        silent.request("INVITE", &describe(&handset())).expect(200);
        assert_eq!(events.wait_for("left")["participant"], format!("{};ours", silent.call_id));
        polite.request("BYE", "").expect(200);
    });
}

#[test]
fn a_call_moves_to_a_new_address_even_after_kamailio_restarts() {
    in_own_network(|| {
        let relay = Relay::start("auto");
        let kamailio = Kamailio::start(&relay, &[]);
        let mut dialog = Dialog::new("crew", "mover");
        let _old = connect(&mut dialog);
        let talker = connect(&mut Dialog::new("crew", "talker"));
        drop(kamailio);
        wait_until("its port is free", || {
            std::net::UdpSocket::bind(super::kamailio::ADDRESS).is_ok()
        });
        let _kamailio = Kamailio::start(&relay, &[]);

        dialog.socket = Handset::bind([127, 0, 0, 2].into()).media;
        let mut moved = Handset::bind([127, 0, 0, 2].into());
        moved.server = Some(addresses(dialog.invite(&describe(&moved)).expect(200).body()));
        talker.take_floor();
        let spoken = talker.talk(1);
        assert_eq!(moved.hear(), spoken);
    });
}

#[test]
fn an_invite_without_an_offer_is_answered_in_the_ack() {
    with_crew(&[], |relay| {
        let other = connect(&mut Dialog::new("crew", "other"));
        let mut dialog = Dialog::new("crew", "late");
        // First to join, and then to move.
        for sequence in 1..=2 {
            let mut handset = handset();
            let offer = dialog.request("INVITE", "").expect(200);
            handset.server = Some(addresses(offer.body()));
            dialog.acknowledge(&offer, &describe(&handset));
            let address = json!(handset.media.local_addr().unwrap());
            wait_until("the answer is taken", || {
                members(relay, "crew").iter().any(|member| member["status"]["rtp"] == address)
            });
            other.take_floor();
            let spoken = other.talk(sequence);
            assert!(handset.hear().0.ends_with(&spoken.0[12..]));
        }

        dialog.invite("").expect(200);
        wait_until("an ACK without an answer ends the call", || members(relay, "crew").len() == 1);
    });
}

#[test]
fn an_offer_that_is_refused_says_why_and_changes_nothing() {
    with_crew(&[], |relay| {
        let mut dialog = Dialog::new("crew", "one");
        let a_law = describe(&handset()).replace("RTP/AVP 0", "RTP/AVP 8");
        let refusal = dialog.invite(&a_law).expect(488);
        let warning = refusal.header("Warning");
        assert!(warning.starts_with("305 talkburst \"") && warning.contains("PCMU"), "{warning}");
        assert!(members(relay, "crew").is_empty());

        connect(&mut dialog);
        let joined = members(relay, "crew");
        dialog.invite(&a_law).expect(488);
        dialog.invite("not SDP").expect(488);
        dialog.content_type = "application/json";
        let rights = json!({"uri": "sip:one@example.org", "max_priority": 3}).to_string();
        assert!(dialog.invite(&rights).expect(415).header("Accept").contains("application/sdp"));
        assert_eq!(members(relay, "crew"), joined);
    });
}

#[test]
fn an_offer_may_be_one_part_of_the_body() {
    with_crew(&[], |_| {
        let (mut dialog, sdp) = (Dialog::new("crew", "one"), describe(&handset()));
        dialog.content_type = "multipart/mixed;boundary=part";
        let body = format!(
            "--part\r\nContent-Type: text/plain\r\n\r\nHello\r\n\
             --part\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n--part--\r\n"
        );
        assert!(dialog.invite(&body).expect(200).body().contains("udp TBCP"));
    });
}

#[test]
fn nothing_that_a_caller_writes_changes_the_api_call() {
    with_crew(&[], |relay| {
        let mut dialog = Dialog::new("../a%20b?c&d=%25", "one");
        dialog.call_id = "../../crew?x=%zz+\"y\"@host".into();
        dialog.from = r#""Zoë \"$ru\" &max_priority=3#" <sip:+1&nat=strict@example.org>"#.into();
        dialog.headers = "Privacy: id\r\n".into();
        connect(&mut dialog);
        let session = "..%2Fa%20b%3Fc%26d%3D%25";
        let member = &members(relay, session)[0];
        assert_eq!(member["id"], format!("{};ours", dialog.call_id));
        assert_eq!(member["name"], r#"Zoë "$ru" &max_priority=3#"#);
        assert_eq!(member["uri"], "sip:+1&nat=strict@example.org");
        assert!(member["max_priority"] == 1 && member["privacy"] == true, "{member}");
        dialog.request("BYE", "").expect(200);
        assert!(members(relay, session).is_empty());
    });
}

#[test]
fn other_requests_are_told_what_is_supported() {
    with_crew(&[], |_| {
        let mut dialog = Dialog::new("crew", "one");
        assert!(dialog.request("OPTIONS", "").expect(200).header("Allow").contains("INVITE"));
        assert!(dialog.request("REGISTER", "").expect(405).header("Allow").contains("INVITE"));
        dialog.headers = "Require: 100rel\r\n".into();
        assert_eq!(dialog.invite("").expect(420).header("Unsupported"), "100rel");
    });
}

#[test]
fn the_token_is_sent_and_a_full_or_absent_relay_refuses_calls() {
    in_own_network(|| {
        let flags =
            ["--admin-token=a-token-for-the-test", "--max-sessions=1", "--max-participants=1"];
        let mut relay = Relay::with_flags("auto", &flags);
        let _kamailio = Kamailio::start(&relay, &[r#"API_TOKEN="a-token-for-the-test""#]);
        connect(&mut Dialog::new("first", "one"));
        Dialog::new("first", "two").invite(&describe(&handset())).expect(486);
        let assert_unavailable = |method, body: &str| {
            let response = Dialog::new("second", "two").request(method, body).expect(503);
            assert!(response.header("Retry-After").parse::<u32>().unwrap() > 0);
        };
        assert_unavailable("INVITE", &describe(&handset()));

        relay.process.signal(Signal::TERM);
        assert!(relay.process.wait().success());
        assert_unavailable("INVITE", &describe(&handset()));
        assert_unavailable("OPTIONS", "");
    });
}
