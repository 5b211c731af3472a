//! What a document must satisfy beyond its types. Nothing here depends on a session's state.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use crate::config::Config;
use crate::model::{
    AUDIO_STREAM, CallKind, Id, MAX_TALKERS, Nat, Participant, Refusal, Role, SPEECH_FLOOR,
    Session, Srtp,
};
use crate::wire::rtp;

const SHORTEST_TIMER_MS: u32 = 10;
const LONGEST_TIMESTAMP_WINDOW_MS: u32 = 86_400_000;
const MAX_STREAMS: usize = 16;
/// A worker reads it, between two batches of packets.
const MAX_SDP_BYTES: usize = 16 << 10;

type Checked = Result<(), Refusal>;

fn require(holds: bool, field: impl Display, cause: impl Display) -> Checked {
    holds.then_some(()).ok_or_else(|| Refusal::invalid(field, cause))
}

fn printable(field: impl Display, text: &str, limit: usize, setting: &str) -> Checked {
    require(text.len() <= limit, &field, format_args!("is too long: {setting} is {limit}"))?;
    require(!text.contains(char::is_control), field, "must not hold control characters")
}

pub fn id(config: &Config, field: impl Display, id: &str) -> Checked {
    require(!id.is_empty(), &field, "must not be empty")?;
    printable(field, id, config.max_id_bytes, "max-id-bytes")
}

pub fn text(config: &Config, field: &str, text: Option<&str>) -> Checked {
    printable(field, text.unwrap_or(""), config.max_text_bytes, "max-text-bytes")
}

pub fn timer(field: &str, ms: Option<u32>) -> Checked {
    let cause = format_args!("must be at least {SHORTEST_TIMER_MS}");
    require(ms.is_none_or(|ms| ms >= SHORTEST_TIMER_MS), field, cause)
}

fn optional_timer(field: &str, ms: u32) -> Checked {
    let cause = format_args!("must be at least {SHORTEST_TIMER_MS}, or 0 to turn it off");
    require(ms == 0 || ms >= SHORTEST_TIMER_MS, field, cause)
}

pub fn session(config: &Config, session: &Session) -> Checked {
    call_rules(config, session)?;
    if let Some(moderator) = &session.moderator {
        id(config, "moderator", moderator)?;
    }
    let timers = &session.timers;
    timer("timers.t1_ms", Some(timers.t1_ms))?;
    optional_timer("timers.t2_ms", timers.t2_ms)?;
    timer("timers.t3_ms", Some(timers.t3_ms))?;
    optional_timer("timers.t4_ms", timers.t4_ms)?;
    optional_timer("timers.t7_ms", timers.t7_ms)?;
    timer("timers.t8_ms", Some(timers.t8_ms))?;
    optional_timer("timers.t9_ms", timers.t9_ms)?;
    timer("timers.t11_ms", Some(timers.t11_ms))?;
    optional_timer("timers.t12_ms", timers.t12_ms)?;
    timer("timers.t55_ms", Some(timers.t55_ms))?;
    timer("timers.t56_ms", Some(timers.t56_ms))?;
    timer("timers.t15_ms", Some(timers.t15_ms))?;
    timer("timers.t16_ms", Some(timers.t16_ms))?;
    optional_timer("timers.t20_ms", timers.t20_ms)?;
    timer("moderation.repeat_ms", Some(session.moderation.repeat_ms))?;
    optional_timer("moderation.timeout_ms", session.moderation.timeout_ms)?;
    require(
        session.queue.timestamp_window_ms <= LONGEST_TIMESTAMP_WINDOW_MS,
        "queue.timestamp_window_ms",
        format_args!("must be at most {LONGEST_TIMESTAMP_WINDOW_MS}"),
    )?;
    if session.role == Role::Participating {
        let cause = "has no effect here; set it on the controlling node";
        require(session.moderator.is_none(), "moderator", cause)?;
        require(session.floors.is_none(), "floors", "a participating session relays speech only")?;
        require(!session.end_on_inactivity, "end_on_inactivity", cause)?;
    }
    let can_end = !session.end_on_inactivity || timers.t4_ms > 0;
    require(can_end, "end_on_inactivity", "needs timers.t4_ms, which is off")?;
    session.floors.as_ref().map_or(Ok(()), |layout| floors(config, layout))?;
    let layout = session.layout();
    session.codecs.names().try_for_each(|name| {
        let exists = layout.iter().any(|(_, streams)| streams.contains(name));
        require(exists, format_args!("codecs.{name}"), "the session has no such stream")
    })
}

fn call_rules(config: &Config, session: &Session) -> Checked {
    let policy = &session.mcptt;
    for (field, value, range) in [
        ("max_talkers", session.max_talkers, 1..=MAX_TALKERS),
        ("mcptt.pre_emption_priority", policy.pre_emption_priority, 3..=u8::MAX),
        ("mcptt.c7", policy.c7, 1..=10),
        ("mcptt.c20", policy.c20, 1..=u8::MAX),
        ("mcptt.c55", policy.c55, 1..=u8::MAX),
        ("mcptt.c56", policy.c56, 1..=u8::MAX),
    ] {
        require(
            range.contains(&value),
            field,
            format_args!("must be from {} to {}", range.start(), range.end()),
        )?;
    }
    match &session.originator {
        Some(originator) => id(config, "originator", originator),
        None => require(
            session.call_kind != CallKind::Broadcast,
            "originator",
            "is required in a broadcast call",
        ),
    }
}

fn floors(config: &Config, layout: &BTreeMap<Id, Vec<Id>>) -> Checked {
    let speech = layout.get(SPEECH_FLOOR).map_or(&[][..], Vec::as_slice);
    let has_audio = speech.iter().any(|stream| &**stream == AUDIO_STREAM);
    require(has_audio, "floors.speech", "must be present and hold the stream `audio`")?;
    let mut governed = BTreeSet::new();
    for (name, streams) in layout {
        let field = format!("floors.{name}");
        id(config, &field, name)?;
        require(!streams.is_empty(), &field, "must hold a stream")?;
        for stream in streams {
            id(config, &field, stream)?;
            require(
                governed.insert(stream),
                &field,
                format_args!("names the stream `{stream}` again"),
            )?;
        }
    }
    require(
        governed.len() <= MAX_STREAMS,
        "floors",
        format_args!("may hold at most {MAX_STREAMS} streams"),
    )
}

pub fn participant(config: &Config, participant: &Participant) -> Checked {
    require(!participant.uri.is_empty(), "uri", "must not be empty")?;
    text(config, "uri", Some(&participant.uri))?;
    text(config, "name", participant.name.as_deref())?;
    participant.srtp.as_deref().map_or(Ok(()), keys)?;
    if participant.uses_sdp() {
        return joins_by_sdp(participant);
    }
    joins_by_address(participant)?;
    for (name, value) in participant.call.iter().flat_map(|call| call.texts()) {
        text(config, &format!("call.{name}"), value)?;
    }
    let connects = participant.pre_established;
    require(connects || participant.call.is_none(), "call", "needs `pre_established`")?;
    require(
        !connects || participant.floor.is_some(),
        "pre_established",
        "needs a `floor` address",
    )?;

    let implicit_floor = participant.implicit_floor();
    let can_ask = match implicit_floor {
        SPEECH_FLOOR => participant.floor.is_some() || !participant.implicit_request,
        other => participant.floors.get(other).is_some(),
    };
    let field =
        if participant.implicit_floor.is_some() { "implicit_floor" } else { "implicit_request" };
    require(
        can_ask,
        field,
        format_args!("the participant has no address for the floor `{implicit_floor}`"),
    )
}

fn joins_by_sdp(participant: &Participant) -> Checked {
    let sdp = participant.sdp.as_deref();
    let cause = format_args!("must be at most {MAX_SDP_BYTES} bytes");
    require(sdp.map_or(0, String::len) <= MAX_SDP_BYTES, "sdp", cause)?;
    require(sdp.is_some() || participant.sdp_type.is_none(), "sdp_type", "needs `sdp`")?;
    let said_by_sdp = [
        ("floor", participant.floor.is_some()),
        ("rtcp", participant.rtcp.is_some()),
        ("streams", !participant.streams.is_empty()),
        ("floors", !participant.floors.is_empty()),
        ("payload_type", participant.payload_type.is_some()),
        ("event_payload_type", participant.event_payload_type.is_some()),
    ];
    match (said_by_sdp.iter().find(|(_, given)| *given), sdp) {
        (Some((field, _)), Some(_)) => Err(Refusal::invalid(field, "cannot be given with `sdp`")),
        (Some((field, _)), None) => {
            Err(Refusal::invalid("rtp", format_args!("is required with `{field}`")))
        }
        (None, _) => Ok(()),
    }
}

fn joins_by_address(participant: &Participant) -> Checked {
    require(participant.sdp.is_none(), "sdp", "cannot be given with `rtp`")?;
    require(participant.sdp_type.is_none(), "sdp_type", "needs `sdp`")?;
    let (codec, event) = (participant.payload_type, participant.event_payload_type);
    for (field, number) in [("payload_type", codec), ("event_payload_type", event)] {
        // With the marker set, the rest would read as RTCP (RFC 5761 section 4).
        let valid = number.is_none_or(rtp::is_usable_payload_type);
        require(valid, field, "must be from 0 to 63 or from 96 to 127")?;
    }
    require(
        event.is_none() || event != codec,
        "event_payload_type",
        "must differ from `payload_type`",
    )?;
    let is_speech_only = participant.streams.is_empty() && participant.floors.is_empty();
    let cause =
        "`learn` serves speech only, since a keep-alive does not say which stream it is for";
    require(participant.nat == Nat::Strict || is_speech_only, "nat", cause)
}

fn keys(Srtp { suite, key, local_key }: &Srtp) -> Checked {
    [("srtp.key", key), ("srtp.local_key", local_key)].into_iter().try_for_each(|(field, keys)| {
        let cause = format_args!("must be {} bytes of key and salt for {suite}", suite.key_len());
        require(keys.as_ref().is_none_or(|keys| keys.fit(*suite)), field, cause)
    })
}
