//! The participant offers.

use super::*;

#[test]
fn a_poc_offer_gets_its_answer() {
    let offer = format!(
        "{AMR} | a=ptime:200 | a=maxptime:320 | a=ssrc:42 cname:x | {TBCP} | \
         a=fmtp:TBCP queuing=1; tb_priority=2; timestamp=1"
    );
    let dialog = new().takes(&offer, &terms());
    let answer = "v=0 | o=talkburst 7 1 IN IP4 127.0.0.9 | s=- | c=IN IP4 127.0.0.9 | t=0 0 | \
        m=audio 20000 RTP/AVP 97 | a=rtpmap:97 AMR/8000 | a=fmtp:97 octet-align=1 | a=ptime:200 | \
        a=maxptime:320 | a=sendrecv | m=application 20001 udp TBCP | \
        a=fmtp:TBCP queuing=1; tb_priority=2; timestamp=1";
    assert_eq!(dialog.local(), crlf(answer));
    assert_eq!((dialog.audio().rtp, dialog.audio().ssrc), (address("127.0.0.1:5004"), Some(42)));
    assert_eq!(dialog.speech().unwrap().address, address("127.0.0.1:5009"));
}

#[test]
fn each_member_keeps_its_own_number_for_the_codec() {
    for number in [96, 97, 111] {
        let offer = AMR.replace("97", &number.to_string()).replace("AVP", "AVP 0");
        let dialog = new().takes(&offer, &using("AMR/8000; octet-align=1"));
        assert_eq!([dialog.audio().payload_type, dialog.audio().sent_payload_type], [number; 2]);
        assert_eq!(dialog.says("m=audio 20000 RTP/AVP "), [number.to_string()]);
    }
}

#[test]
fn an_undecided_stream_takes_the_first_real_codec() {
    for (formats, codec) in [
        ("8 0", "PCMA/8000"),
        ("101 13 0 | a=rtpmap:101 telephone-event/8000", "PCMU/8000"),
        ("96 18 | a=fmtp:18 annexb=no", "G729/8000; annexb=no"),
        ("9 | a=rtpmap:9 g722/16000", "G722/8000"),
        ("72 3 | a=rtpmap:72 AMR/8000", "GSM/8000"),
        ("96 | a=rtpmap:96 opus/48000/2 | a=fmtp:96 sprop-stereo=1;cbr=1", "opus/48000/2; cbr=1"),
    ] {
        let dialog = new().takes(&format!("m=audio 5004 RTP/AVP {formats}"), &terms());
        assert_eq!(dialog.audio().codec.to_string(), codec);
    }
}

#[test]
fn a_refusal_names_the_sessions_codec_and_the_offers() {
    let cause = "\"AMR/8000\" for audio, without transcoding, and the SDP has \"AMR/8000; octet";
    new().refuses(AMR, &using("AMR/8000"), cause);
    new().refuses(PCMU, &using("PCMA/8000"), "the session uses \"PCMA/8000\"");
    new().refuses("m=audio 5004 RTP/AVP 96", &terms(), "needs an a=rtpmap");
}

#[test]
fn the_answer_holds_a_talker_to_the_sessions_modes() {
    let terms = using("AMR/8000; octet-align=1; mode-set=0,1");
    assert_eq!(new().takes(AMR, &terms).says("a=fmtp:97 "), ["octet-align=1; mode-set=0,1"]);
    new().refuses(&format!("{AMR}; mode-set=1,2"), &terms, "mode-set=0,1");
}

#[test]
fn telephone_events_share_the_codecs_clock() {
    let offer = "m=audio 5004 RTP/AVP 0 96 9 100 101 | a=rtpmap:96 opus/48000/2 | \
        a=rtpmap:100 telephone-event/48000 | a=rtpmap:101 telephone-event/8000 | a=fmtp:101 0-16";
    for (codec, formats, events) in [("PCMU/8000", "0 101", 101), ("opus/48000/2", "96 100", 100)] {
        let dialog = new().takes(offer, &using(codec));
        assert_eq!(dialog.says("m=audio 20000 RTP/AVP "), [formats]);
        assert_eq!(dialog.audio().event_payload_type, Some(events));
    }
    assert_eq!(new().takes(PCMU, &terms()).audio().event_payload_type, None);
}

#[test]
fn packets_are_kept_short_enough() {
    for (media, asked, ptime, maxptime) in [
        (PCMU, "a=ptime:20.0", &["20"][..], "120"),
        (PCMU, "a=ptime:200", &["120"], "120"),
        (PCMU, "a=ptime:0 | a=maxptime:40", &[], "40"),
        (AMR, "a=ptime:160", &["160"], "400"),
    ] {
        let dialog = new().takes(&format!("{media} | {asked}"), &terms());
        assert_eq!(dialog.says("a=ptime:"), ptime);
        assert_eq!(dialog.says("a=maxptime:"), [maxptime]);
    }
}

#[test]
fn rtcp_is_multiplexed_or_stated_or_on_the_next_port() {
    for (attributes, rtcp) in [
        ("a=x", "127.0.0.1:5005"),
        ("a=rtcp:6000", "127.0.0.1:6000"),
        ("a=rtcp:6000 IN IP4 127.0.0.2", "127.0.0.2:6000"),
        ("a=rtcp:6000 IN IP6 ::1", "[::1]:6000"),
        ("a=rtcp:6000 IN IP4 0.0.0.0", "127.0.0.1:6000"),
        ("a=rtcp:none", "127.0.0.1:5005"),
        ("a=rtcp:6000 | a=rtcp-mux", "127.0.0.1:5004"),
    ] {
        let dialog = new().takes(&format!("{PCMU} | {attributes}"), &terms());
        assert_eq!(dialog.audio().rtcp, address(rtcp), "{attributes}");
        assert_eq!(dialog.local().contains("a=rtcp-mux"), attributes.contains("mux"));
    }
}

#[test]
fn the_answer_mirrors_direction_and_hold() {
    for (session, media, sends, receives, answer) in [
        ("a=x", "a=x", true, true, "a=sendrecv"),
        ("a=x", "a=sendonly", true, false, "a=recvonly"),
        ("a=recvonly", "a=x", false, true, "a=sendonly"),
        ("a=inactive", "a=x", false, false, "a=inactive"),
        ("a=inactive", "a=sendrecv", true, true, "a=sendrecv"),
        ("a=x", "c=IN IP4 0.0.0.0", true, false, "a=recvonly"),
        ("a=recvonly", "c=IN IP6 ::", false, false, "a=inactive"),
    ] {
        let dialog = new().takes(&format!("{session} | {PCMU} | {media}"), &terms());
        assert_eq!((dialog.audio().sends, dialog.audio().receives), (sends, receives), "{media}");
        assert_eq!(dialog.audio().rtp.ip().is_unspecified(), media.starts_with('c'));
        assert_eq!(dialog.says(answer), [""]);
    }
}

#[test]
fn an_offer_with_no_usable_audio_is_refused() {
    for (media, cause) in [
        (VP8, "needs an m=audio line"),
        ("m=audio 0 RTP/AVP 0", "needs an m=audio line"),
        ("m=audio 5004 TCP/RTP/AVP 0", "RTP/AVP, RTP/AVPF"),
        ("m=audio 5004 RTP/AVP 0 | c=IN IP4 localhost", "host names"),
        ("m=audio 5004 RTP/AVP 0 | c=IN IP6 ff01::1", "unicast"),
    ] {
        new().refuses(media, &terms(), cause);
    }
}

#[test]
fn unusable_lines_keep_their_places_with_port_0() {
    let offer = format!(
        "{VP8} | a=mid:v | m=application 5011 udp MCPTT | {TBCP} | m=audio 5002 RTP/AVP 8 | \
         {PCMU} | m=message 5013 TCP/MSRP *"
    );
    let dialog = new().takes(&offer, &using("PCMU/8000"));
    let expected = [
        "video 0 RTP/AVP 100",
        "application 0 udp MCPTT",
        "application 20001 udp TBCP",
        "audio 0 RTP/AVP 8",
        "audio 20000 RTP/AVP 0",
        "message 0 TCP/MSRP *",
    ];
    assert_eq!(dialog.says("m="), expected);
    assert_eq!(dialog.says("a=mid:"), ["v"]);
}

#[test]
fn lines_find_their_streams_by_label_then_type_then_order() {
    let other = "m=audio 5002 RTP/AVP 8";
    for (names, offer, ports) in [
        (&["video"][..], format!("{VP8} | {PCMU}"), &[5004, 5006][..]),
        (&["video"], format!("{PCMU} | {other}"), &[5004, 0]),
        (&["radio"], format!("{other} | {PCMU}"), &[5002, 5004]),
        (&["radio"], format!("{other} | a=label:radio | {PCMU}"), &[5004, 5002]),
        (&["radio", "video"], format!("{VP8} | {PCMU} | {other}"), &[5004, 5002, 5006]),
    ] {
        assert_eq!(new().takes(&offer, &with_streams(names)).ports().0, ports, "{offer}");
    }
}

#[test]
fn a_stream_stays_on_its_line_when_an_earlier_one_ends() {
    let terms = with_streams(&["video-1", "video-2"]);
    let second = VP8.replace("5006", "5008");
    let dialog = new().takes(&format!("{PCMU} | {VP8} | {second}"), &terms);
    let dialog = dialog.takes(&format!("{PCMU} | m=video 0 RTP/AVP | {second}"), &terms);
    assert_eq!(dialog.ports().0, [5004, 0, 5008]);
}

#[test]
fn audio_port_0_in_a_running_call_is_inactive() {
    let dialog = new().takes(PCMU, &terms()).takes("m=audio 0 RTP/AVP 0", &terms());
    assert!(!dialog.audio().sends && !dialog.audio().receives);
    assert_eq!(dialog.says("m="), ["audio 0 RTP/AVP 0"]);
    assert!(dialog.takes(PCMU, &terms()).audio().receives);
}

#[test]
fn the_version_rises_only_with_a_change() {
    let first = new().takes(PCMU, &terms());
    let moved = first.takes(&PCMU.replace("5004", "6004"), &terms());
    assert_eq!((moved.local(), moved.audio().rtp.port()), (first.local(), 6004));
    let mut held = moved.takes(&format!("{PCMU} | a=sendonly"), &terms());
    assert_eq!([first.version(), held.version()], ["1", "2"]);
    held.publish("::1".parse().unwrap(), 20000, 20001, Outcome::Nothing);
    assert_eq!((held.version(), held.says("c=")), ("3", vec!["IN IP6 ::1"]));
}
