//! We offer.

use super::*;

#[test]
fn a_decided_stream_is_offered_with_its_codec() {
    let dialog = new().offers(&using("AMR/8000; octet-align=1"));
    let offer = "v=0 | o=talkburst 7 1 IN IP4 127.0.0.9 | s=- | c=IN IP4 127.0.0.9 | t=0 0 | \
        m=audio 20000 RTP/AVP 96 101 | a=rtpmap:96 AMR/8000 | a=fmtp:96 octet-align=1 | \
        a=rtpmap:101 telephone-event/8000 | a=fmtp:101 0-15 | a=maxptime:400 | a=label:audio | \
        a=rtcp-mux | a=sendrecv | m=application 20001 udp TBCP | \
        a=fmtp:TBCP queuing=1; tb_priority=3; timestamp=1 | a=floorid:0 mstrm:audio";
    assert_eq!(dialog.local(), crlf(offer));
    assert_eq!(dialog.agreement(), None);
}

#[test]
fn an_undecided_stream_takes_the_first_of_the_answer_that_we_offered() {
    let offer = new().offers(&terms());
    assert_eq!(offer.says("m=audio 20000 RTP/AVP "), ["96 97 8 0 9 98 101 102 103"]);
    for (formats, codec) in [
        ("0 8", "PCMU/8000"),
        ("18 101 9", "G722/8000"),
        ("98", "opus/48000/2"),
        ("96 | a=fmtp:96 octet-align=1;mode-set=0,1", "AMR/8000; octet-align=1; mode-set=0,1"),
    ] {
        let dialog = offer.takes(&format!("m=audio 5004 RTP/AVP {formats}"), &terms());
        assert_eq!(dialog.audio().codec.to_string(), codec);
        assert_eq!(dialog.local(), offer.local());
    }
}

#[test]
fn an_answer_may_renumber() {
    let answer = "m=audio 5004 RTP/AVP 111 96 | a=rtpmap:111 AMR/8000 | a=fmtp:111 octet-align=1 | \
        a=rtpmap:96 telephone-event/8000";
    let dialog = new().offers(&terms()).takes(answer, &terms());
    let audio = dialog.audio();
    assert_eq!((audio.payload_type, audio.event_payload_type), (111, Some(96)));
    assert_eq!((audio.sent_payload_type, audio.sent_event_payload_type), (96, Some(101)));
}

#[test]
fn an_unusable_answer_is_refused() {
    let offer = new().offers(&terms());
    offer.refuses("m=audio 5004 RTP/AVP 96 | a=rtpmap:96 AMR/8000", &terms(), "the offer has");
    offer.refuses("m=audio 0 RTP/AVP 0", &terms(), "needs an m=audio line");
    offer.refuses("m=audio 5004 RTP/SAVP 0", &terms(), "other SRTP settings");
}

#[test]
fn a_codec_decided_since_the_offer_binds_the_answer() {
    let offer = new().offers(&terms());
    assert_eq!(
        offer.takes("m=audio 5004 RTP/AVP 0 8", &using("PCMA/8000")).audio().payload_type,
        8
    );
    offer.refuses(PCMU, &using("PCMA/8000"), "the session uses \"PCMA/8000\"");
    // Neither side's SDP tells the participant to keep to these modes.
    offer.refuses(AMR, &using("AMR/8000; octet-align=1; mode-set=0"), "mode-set=0");
}

#[test]
fn rtcp_is_multiplexed_only_if_the_answer_agrees() {
    for (attribute, port) in [("a=rtcp-mux", 5004), ("a=rtcp:6000", 6000), ("a=x", 5005)] {
        let dialog = new().offers(&terms()).takes(&format!("{PCMU} | {attribute}"), &terms());
        assert_eq!(dialog.audio().rtcp.port(), port);
    }
}

#[test]
fn an_answer_may_reorder_and_omit_lines() {
    let terms = with_streams(&["video"]);
    let offer = new().offers(&terms);
    let other = "m=application 5011 udp TBCP";
    for (answer, streams, floors) in [
        (format!("{PCMU} | {VP8} | {TBCP} | {other}"), [5004, 5006], [5009, 5011]),
        (format!("{TBCP} | {PCMU}"), [5004, 0], [5009, 0]),
        (format!("{VP8} | {other} | a=floorid:1 | {PCMU}"), [5004, 5006], [0, 5011]),
        (format!("{PCMU} | m=video 0 RTP/AVP | {TBCP} | {other}"), [5004, 0], [5009, 0]),
    ] {
        assert_eq!(offer.takes(&answer, &terms).ports(), (streams.into(), floors.into()));
    }
}

#[test]
fn a_new_offer_keeps_the_lines_the_numbers_and_the_agreement() {
    let first = new().takes(&format!("{VP8} | {TBCP} | {AMR} | a=label:1"), &terms());
    let again = first.offers(&terms());
    let lines = ["video 0 RTP/AVP 100", "application 20001 udp TBCP", "audio 20000 RTP/AVP 97 101"];
    assert_eq!(again.says("m="), lines);
    assert_eq!(again.says("a=floorid:"), ["0 mstrm:1"]);
    assert_eq!((again.agreement(), again.version()), (first.agreement(), "2"));
    assert_eq!(again.offers(&terms()).local(), again.local());

    let wider = first.offers(&with_streams(&["video"]));
    assert_eq!(wider.says("m=")[0], "video 20000 RTP/AVP 96 97");
    assert_eq!(wider.says("a=floorid:"), ["0 mstrm:1", "1 mstrm:video"]);
    assert_eq!(wider.ports(), (vec![5004, 0], vec![5009, 0]));
}

#[test]
fn the_role_of_sdp_follows_the_exchange_unless_it_is_stated() {
    let is_offer = |dialog: Dialog| dialog.says("m=").len() == 2;
    let open = new().offers(&terms());
    let answered = open.takes(PCMU, &terms());
    let other = "m=audio 6004 RTP/AVP 0";
    assert!(is_offer(answered.takes(PCMU, &terms())), "a repeated answer");
    assert!(!is_offer(answered.takes(other, &terms())), "a new offer");
    assert!(is_offer(answered.put(&sdp(other), Some(SdpType::Answer), &terms()).unwrap()));
    for dialog in [&open, &answered] {
        assert!(!is_offer(dialog.put(&sdp(PCMU), Some(SdpType::Offer), &terms()).unwrap()));
    }
    // Its answer to our offer may be the text that it once offered.
    assert!(is_offer(new().takes(PCMU, &terms()).offers(&terms()).takes(PCMU, &terms())));
    for dialog in [new(), new().takes(PCMU, &terms())] {
        let refusal = dialog.put(&sdp(PCMU), Some(SdpType::Answer), &terms()).unwrap_err();
        assert!(refusal.cause.contains("there is no offer"));
    }
}

#[test]
fn two_nodes_agree_with_each_other() {
    let terms = Terms { suite: Some(Suite::AeadAes128Gcm), ..with_streams(&["radio", "camera"]) };
    let offerer = new().offers(&terms);
    let answerer = new().put(offerer.local(), None, &terms).unwrap();
    let offerer = offerer.put(answerer.local(), None, &terms).unwrap();
    for side in [&offerer, &answerer] {
        assert_eq!(side.ports(), (vec![20000; 3], vec![20001; 3]));
    }
    for index in 0..3 {
        let [ours, theirs] = [&offerer, &answerer].map(|side| side.stream(index).unwrap());
        assert_eq!(ours.codec, theirs.codec);
        assert_eq!(ours.srtp.as_ref().unwrap().local, theirs.srtp.as_ref().unwrap().remote);
    }
}
