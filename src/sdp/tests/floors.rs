//! Floor lines.

use super::*;

fn agreed(dialog: &Dialog) -> (bool, bool, u8) {
    let floor = dialog.speech().unwrap();
    (floor.queuing, floor.timestamps, floor.max_priority)
}

#[test]
fn only_offered_parameters_are_answered() {
    let all = "queuing=1; tb_priority=2; timestamp=1";
    for (offered, answered, expected) in [
        ("", &[][..], (false, false, 1)),
        ("queuing=1;tb_priority=2;timestamp=1", &[all], (true, true, 2)),
        ("TIMESTAMP = 1, priority=2 Queuing=1;", &[all], (true, true, 2)),
        ("timestamp=1", &["timestamp=0"], (false, false, 1)),
        ("queuing=0; tb_priority=0", &["queuing=0; tb_priority=0"], (false, false, 0)),
        ("tb_priority=9; poc_lock=1; x", &["tb_priority=3"], (false, false, 3)),
        ("multimedia=1; tb_priority=high", &["multimedia=1"], (false, false, 1)),
    ] {
        let dialog = new().takes(&format!("{AMR} | {TBCP} | a=fmtp:TBCP {offered}"), &terms());
        assert_eq!(dialog.says("a=fmtp:TBCP "), answered);
        assert_eq!(agreed(&dialog), expected, "{offered}");
    }
}

#[test]
fn the_terms_cap_an_offer_and_its_repeat() {
    let offer = format!("{AMR} | {TBCP} | a=fmtp:TBCP queuing=1; tb_priority=3; timestamp=1");
    let capped = new().takes(&offer, &Terms { queuing: false, max_priority: 2, ..terms() });
    assert_eq!(capped.says("a=fmtp:TBCP "), ["queuing=0; tb_priority=2; timestamp=0"]);
    let raised = capped.takes(&offer, &Terms { timestamps: false, ..terms() });
    assert_eq!([agreed(&capped), agreed(&raised)], [(false, false, 2), (true, false, 3)]);
}

#[test]
fn an_answer_gets_no_more_than_we_offered() {
    let offer = new().offers(&Terms { timestamps: false, max_priority: 2, ..terms() });
    let answer = format!("{PCMU} | {TBCP} | a=fmtp:TBCP queuing=1; tb_priority=3; timestamp=1");
    assert_eq!(agreed(&offer.takes(&answer, &terms())), (true, false, 2));
    assert_eq!(agreed(&offer.takes(&format!("{PCMU} | {TBCP}"), &terms())), (false, false, 1));
}

#[test]
fn a_plain_endpoint_has_no_floor() {
    for floor in ["a=x", "m=application 0 udp TBCP", "m=application 5009 udp BFCP"] {
        for dialog in [new(), new().offers(&terms())] {
            assert_eq!(dialog.takes(&format!("{PCMU} | {floor}"), &terms()).speech(), None);
        }
    }
}

fn answer_granting(dialog: &Dialog, text: &str, granted: bool) -> Dialog {
    let offer = Description::parse(text).unwrap();
    let outcome = if granted { Outcome::Granted } else { Outcome::Waiting };
    dialog.step(Some(&offer), None, &terms()).unwrap().published(outcome)
}

#[test]
fn the_answer_grants_the_floor_only_if_the_offer_allows() {
    for (offered, granted, answered) in [
        ("tb_granted=1", true, &["tb_granted=1"][..]),
        ("MB_granted=1", true, &["tb_granted=1"]),
        ("tb_granted=1", false, &[]),
        ("tb_granted=0", true, &[]),
        ("", true, &[]),
    ] {
        let offer = sdp(&format!("{AMR} | {TBCP} | a=fmtp:TBCP {offered}"));
        assert_eq!(answer_granting(&new(), &offer, granted).says("a=fmtp:TBCP "), answered);
    }
}

#[test]
fn a_repeat_keeps_the_grant_and_a_new_offer_does_not() {
    let offer = sdp(&format!("{AMR} | {TBCP} | a=fmtp:TBCP tb_granted=1"));
    for granted in [true, false] {
        let first = answer_granting(&new(), &offer, granted);
        let again = answer_granting(&first, &offer, !granted);
        assert_eq!(again.local(), first.local());
        let later = answer_granting(&again, &offer.replace("o=- 1 1", "o=- 1 2"), false);
        assert!(!later.local().contains("tb_granted"));
    }
}

#[test]
fn floor_lines_follow_their_labels_or_else_their_order() {
    for (first, second, ports, answered) in [
        ("a=x", "a=x", [5009, 5011], &[][..]),
        (
            "a=floorid:4 mstrm:v",
            "a=floorid:5 m-stream:a",
            [5011, 5009],
            &["4 mstrm:v", "5 mstrm:a"],
        ),
        ("a=x", "a=floorid:5 mstrm:a", [5011, 5009], &["5 mstrm:a"]),
        ("a=floorid:4 mstrm:v a", "a=x", [5009, 5011], &["4 mstrm:a"]),
        ("a=floorid:4 mstrm:unknown", "a=x", [5009, 5011], &["4 mstrm:a"]),
        ("a=floorid:4 mstrm:a", "a=floorid:5 mstrm:a", [5009, 0], &["4 mstrm:a"]),
    ] {
        let offer = format!(
            "{PCMU} | a=label:a | {VP8} | a=label:v | {TBCP} | {first} | \
             m=application 5011 udp TBCP | {second}"
        );
        let dialog = new().takes(&offer, &with_streams(&["video"]));
        assert_eq!(dialog.ports().1, ports, "{first}");
        assert_eq!(dialog.says("a=floorid:"), answered);
        assert_eq!(dialog.says("a=label:"), ["a", "v"]);
    }
}

#[test]
fn one_floor_can_govern_two_streams() {
    let mut terms = terms();
    terms.streams.push(StreamTerms { name: "video".into(), floor: 0, codec: None, numbers: None });
    assert_eq!(new().offers(&terms).says("a=floorid:"), ["0 mstrm:audio video"]);
}

#[test]
fn speech_only_declines_the_rest() {
    let terms = Terms { speech_only: true, ..with_streams(&["video"]) };
    let offer = format!(
        "{PCMU} | {VP8} | a=label:v | m=application 5011 udp TBCP | a=floorid:1 mstrm:v | {TBCP}"
    );
    assert_eq!(new().takes(&offer, &terms).ports(), (vec![5004, 0], vec![5009, 0]));
    assert_eq!(new().offers(&terms).says("m=").len(), 2);
}
