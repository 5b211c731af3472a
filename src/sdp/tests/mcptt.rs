//! MCPTT floor lines, and the choice of protocol.

use super::*;

const MCPTT: &str = "m=application 5011 udp MCPTT";

fn mcptt() -> Terms {
    Terms { usual_protocol: Protocol::Mcptt, max_priority: 200, ..terms() }
}

fn with(parameters: &str) -> String {
    format!("{AMR} | {MCPTT} | a=fmtp:MCPTT {parameters}")
}

fn stated(dialog: &Dialog) -> String {
    dialog.says("a=fmtp:MCPTT ").concat()
}

fn rights(dialog: &Dialog) -> (bool, u8) {
    dialog.speech().map(|floor| (floor.queuing, floor.max_priority)).unwrap()
}

#[test]
fn every_spelling_is_read() {
    for floor in [
        "udp MCPTT | a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=4294967295",
        "UDP mcptt | a=fmtp:mcptt mc_queueing:mc_priority=5:mc_floor_ssrc=4294967295",
        "udp MCPTT | a=fmtp:MCPTT MCPTT mc_queing; mc_priority:5; mc_floor_ssrc = 4294967295;",
        "udp MCPTT | a=fmtp:MCPTT mc_floor_ssrc=4294967295;x=1 | a=fmtp:MCPTT MC_PRIORITY=5,mc_queuing",
    ] {
        let dialog = new().takes(&format!("{AMR} | m=application 5011 {floor}"), &mcptt());
        assert_eq!(dialog.says("m=application "), ["20001 udp MCPTT"]);
        assert_eq!(stated(&dialog), "mc_queueing;mc_priority=5", "{floor}");
        assert_eq!(dialog.speech().unwrap().floor_ssrc, Some(u32::MAX));
        assert!(dialog.local().contains("m=audio 20000 RTP/AVP 97\r\ni=speech\r\n"));
    }
}

#[test]
fn the_answer_has_no_more_than_the_offer_and_the_terms() {
    let both = "mc_queueing;mc_priority=9";
    for (offered, terms, answered, expected) in [
        ("", mcptt(), "", (false, 1)),
        ("mc_priority=0;mc_queueing=0", mcptt(), "", (false, 1)),
        ("mc_priority=high;mc_queueing", mcptt(), "mc_queueing", (true, 1)),
        ("mc_priority=999", mcptt(), "mc_priority=200", (false, 200)),
        (both, Terms { queuing: false, max_priority: 4, ..mcptt() }, "mc_priority=4", (false, 4)),
        (both, Terms { max_priority: 0, ..mcptt() }, "mc_queueing", (true, 0)),
        (both, Terms { cut_in: true, ..mcptt() }, "", (false, 1)),
    ] {
        let dialog = new().takes(&with(offered), &terms);
        assert_eq!((&*stated(&dialog), rights(&dialog)), (answered, expected), "{offered}");
    }
}

#[test]
fn the_answer_says_what_came_of_an_implicit_request_and_so_does_its_repeat() {
    let both = "mc_granted;mc_implicit_request";
    for (offered, ssrc, outcome, answered) in [
        (both, None, Outcome::Granted, both),
        (both, Some(7), Outcome::Waiting, "mc_implicit_request;mc_ssrc=7"),
        (both, Some(7), Outcome::Nothing, ""),
        ("mc_implicit_request", None, Outcome::Granted, "mc_implicit_request"),
        ("mc_granted", Some(7), Outcome::Granted, "mc_granted"),
    ] {
        let (offer, terms) = (with(offered), Terms { ssrc, ..mcptt() });
        let parsed = Description::parse(&sdp(&offer)).unwrap();
        let dialog = new().step(Some(&parsed), None, &terms).unwrap().published(outcome);
        assert_eq!(stated(&dialog), answered);
        assert_eq!(dialog.speech().unwrap().implicit_request, offered.contains("implicit"));
        let stored: Dialog =
            serde_json::from_str(&serde_json::to_string(&dialog).unwrap()).unwrap();
        assert_eq!(stored.takes(&offer, &terms).local(), dialog.local());
    }
}

#[test]
fn only_one_who_talks_by_audio_may_do_without_floor_control() {
    let offer = with("mc_queueing;mc_no_floor_ctrl") + " | m=application 5013 udp MCPTT";
    let controlled = new().takes(&offer, &mcptt());
    assert_eq!((&*stated(&controlled), rights(&controlled)), ("mc_queueing", (true, 1)));

    let terms = Terms { talks_by_audio: true, ..mcptt() };
    let free = new().takes(&offer, &terms);
    assert_eq!((&*stated(&free), free.speech()), ("mc_no_floor_ctrl", None));
    assert_eq!(free.offers(&terms).takes(&with("mc_no_floor_ctrl"), &terms).speech(), None);
    assert!(!stated(&new().offers(&terms)).contains("mc_no_floor_ctrl"));
}

#[test]
fn the_offer_decides_the_protocol_unless_the_participant_has_one() {
    use Protocol::{Mcptt, Poc};
    let both = format!("{MCPTT} | {TBCP}");
    for (lines, protocol, usual_protocol, chosen) in [
        (MCPTT, None, Poc, Mcptt),
        (TBCP, None, Mcptt, Poc),
        (&both, None, Poc, Poc),
        (&both, None, Mcptt, Mcptt),
        (&both, Some(Poc), Mcptt, Poc),
    ] {
        let terms = Terms { protocol, usual_protocol, ..mcptt() };
        let dialog = new().takes(&format!("{AMR} | {lines}"), &terms);
        assert_eq!(dialog.speech().unwrap().protocol, chosen);
        assert_eq!(dialog.says("i=speech").len(), usize::from(chosen == Mcptt));
        let format = [floor_line::format_of(chosen)];
        assert_eq!(dialog.says("m=application 20001 udp "), format);
        assert_eq!(dialog.offers(&terms).says("m=application 20001 udp "), format);
    }
    let poc = Terms { protocol: Some(Poc), ..mcptt() };
    new().refuses(
        &with(""),
        &poc,
        "for MCPTT, but the participant's `protocol` needs one for TBCP",
    );
    new().offers(&mcptt()).refuses(&format!("{PCMU} | {MCPTT}"), &poc, "ask for a new offer");
}

#[test]
fn our_offer_has_amr_wb_first_and_its_answer_gets_no_more() {
    let offer = new().offers(&mcptt());
    assert_eq!(offer.says("a=rtpmap:")[..2], ["97 AMR-WB/16000", "96 AMR/8000"]);
    assert_eq!(stated(&offer), "mc_queueing;mc_priority=200");
    for (answered, expected) in [
        ("", (false, 1)),
        ("mc_priority=7", (false, 7)),
        ("mc_queueing;mc_priority=255;mc_implicit_request", (true, 200)),
    ] {
        let dialog = offer.takes(&format!("{PCMU} | {MCPTT} | a=fmtp:MCPTT {answered}"), &mcptt());
        assert_eq!(rights(&dialog), expected);
        assert!(!dialog.speech().unwrap().implicit_request);
    }
    assert_eq!(offer.takes(&format!("{PCMU} | {TBCP}"), &mcptt()).speech(), None);
    assert_eq!(stated(&new().offers(&Terms { cut_in: true, ..mcptt() })), "");
}
