//! What a document must satisfy beyond its types. Nothing here depends on a session's state.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::net::SocketAddr;

use crate::config::{Config, is_one_host};
use crate::model::{
    AUDIO_STREAM, Id, Nat, Participant, Protocol, Refusal, Role, SPEECH_FLOOR, Session,
};

const SHORTEST_TIMER_MS: u32 = 10;
const LONGEST_TIMESTAMP_WINDOW_MS: u32 = 86_400_000;
const MAX_STREAMS: usize = 16;
const HIGHEST_PRIORITY: u8 = 3;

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

pub fn priority(priority: Option<u8>) -> Checked {
    let valid = priority.is_none_or(|priority| (1..=HIGHEST_PRIORITY).contains(&priority));
    require(valid, "priority", "must be from 1 to 3")
}

pub fn session(config: &Config, session: &Session) -> Checked {
    require(session.protocol == Protocol::Poc, "protocol", "this release speaks only `poc`")?;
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
    session.floors.as_ref().map_or(Ok(()), |layout| floors(config, layout))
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
    require(participant.sdp.is_none(), "sdp", "this release takes no SDP; give `rtp` and `floor`")?;
    require(participant.nat == Nat::Strict, "nat", "this release has only `strict`")?;
    require(participant.max_priority <= HIGHEST_PRIORITY, "max_priority", "must be from 0 to 3")?;
    require(participant.rtp.is_some(), "rtp", "is required")?;
    addresses(config, participant)?;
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

    let implicit_floor = participant.implicit_floor.as_deref().unwrap_or(SPEECH_FLOOR);
    let can_ask = match implicit_floor {
        SPEECH_FLOOR => participant.floor.is_some() || !participant.implicit_request,
        other => participant.floors.contains_key(other),
    };
    let field =
        if participant.implicit_floor.is_some() { "implicit_floor" } else { "implicit_request" };
    require(
        can_ask,
        field,
        format_args!("the participant has no address for the floor `{implicit_floor}`"),
    )
}

fn addresses(config: &Config, participant: &Participant) -> Checked {
    let check = |field: fmt::Arguments, address: Option<SocketAddr>| {
        let cause = address.and_then(|address| unreachable_because(config, address));
        cause.map_or(Ok(()), |cause| Err(Refusal::invalid(field, cause)))
    };
    let node = participant.controlling.as_deref();
    check(format_args!("rtp"), participant.rtp)?;
    check(format_args!("floor"), participant.floor)?;
    check(format_args!("controlling.rtp"), node.map(|node| node.rtp))?;
    check(format_args!("controlling.floor"), node.map(|node| node.floor))?;
    for (field, named) in [("streams", &participant.streams), ("floors", &participant.floors)] {
        for (name, &address) in named {
            check(format_args!("{field}.{name}"), Some(address))?;
        }
    }
    Ok(())
}

fn unreachable_because(config: &Config, address: SocketAddr) -> Option<String> {
    let (ip, own) = (address.ip(), config.media_ip);
    let is_own =
        ip == own || ip == config.advertised_ip() || (own.is_unspecified() && ip.is_loopback());
    // Datagrams come without it, so it would make two addresses of what is one.
    let has_idle_zone = matches!(address, SocketAddr::V6(v6)
        if v6.scope_id() != 0 && !v6.ip().is_unicast_link_local());
    Some(if !is_one_host(ip) || address.port() == 0 {
        "must be the address and port of one host".to_owned()
    } else if ip.is_ipv4() != own.is_ipv4() || ip != ip.to_canonical() {
        format!("must be {}, as media-ip is", if own.is_ipv4() { "IPv4" } else { "IPv6" })
    } else if has_idle_zone {
        "may name an interface only if it is link-local".to_owned()
    } else if own.is_loopback() && !ip.is_loopback() {
        format!("cannot be reached from media-ip {own}, which is a loopback address")
    } else if is_own && config.media_ports.contains(&address.port()) {
        "is one of this server's own media-ports".to_owned()
    } else {
        return None;
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// These are tried here, where no mistake can make a server send to them.
    #[test]
    fn an_address_must_be_one_that_media_ip_can_reach() {
        for (media_ip, address, cause) in [
            ("127.0.0.1", "0.0.0.0:5004", "one host"),
            ("192.0.2.1", "239.1.1.1:5004", "one host"),
            ("192.0.2.1", "255.255.255.255:5004", "one host"),
            ("::1", "[ff02::1]:5004", "one host"),
            ("127.0.0.1", "[::1]:5004", "must be IPv4"),
            ("::1", "[::ffff:127.0.0.1]:5004", "must be IPv6"),
            ("127.0.0.1", "192.0.2.2:5004", "is a loopback address"),
            ("0.0.0.0", "127.0.0.9:20000", "own media-ports"),
            ("192.0.2.1", "192.0.2.2:20000", ""),
            ("::", "[fe80::1%2]:5004", ""),
        ] {
            let mut config = Config::default();
            config.set("media-ip", media_ip).unwrap();
            let said = unreachable_because(&config, address.parse().unwrap()).unwrap_or_default();
            assert!(
                said.contains(cause) && said.is_empty() == cause.is_empty(),
                "{address}: {said}"
            );
        }
    }
}
