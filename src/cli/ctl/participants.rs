//! `ctl join` and `ctl leave`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::cells::text;
use super::document::{self, Fields};
use super::table::Table;
use super::{Ctl, SessionId};
use crate::cli::api::participant_path;
use crate::cli::exit::Failure;
use crate::cli::safe_text::escape;
use crate::model::Participant;

#[derive(Debug, clap::Args)]
pub struct Member {
    #[command(flatten)]
    session: SessionId,
    /// The participant's id
    #[arg(value_parser = crate::cli::api::id)]
    participant: String,
}

#[derive(Debug, clap::Args)]
pub struct Join {
    #[command(flatten)]
    member: Member,
    /// The address that the others see [default: the id if that is a URI, or sip:ID@localhost]
    #[arg(long)]
    uri: Option<String>,
    /// The name that the others see
    #[arg(long)]
    name: Option<String>,
    /// Where it sends and receives audio
    #[arg(long, value_name = "IP:PORT")]
    rtp: Option<SocketAddr>,
    /// Where it sends and receives floor messages
    #[arg(long, value_name = "IP:PORT")]
    floor: Option<SocketAddr>,
    /// Its offer or answer, in place of the addresses; - is standard input. With neither, we offer
    #[arg(long, value_name = "FILE", conflicts_with_all = ["rtp", "floor"])]
    sdp: Option<PathBuf>,
    /// 0 listen only, 1 normal, 2 high, 3 pre-emptive; in MCPTT up to 255 [default: 1]
    #[arg(long, value_name = "N")]
    max_priority: Option<u8>,
    /// Its requests wait while the floor is taken
    #[arg(long)]
    queuing: bool,
    #[command(flatten)]
    fields: Fields,
}

pub fn join(ctl: &Ctl, join: &Join) -> Result<(), Failure> {
    let (session, id) = (&join.member.session.id, &join.member.participant);
    let is_uri = ["sip:", "sips:", "tel:"].iter().any(|scheme| id.starts_with(scheme));
    let base = json!({"uri": if is_uri { id.clone() } else { format!("sip:{id}@localhost") }});
    let sdp = join.sdp.as_deref().map(document::read).transpose()?.map(|(_, sdp)| sdp);
    let flags = json!({
        "uri": join.uri, "name": join.name, "rtp": join.rtp, "floor": join.floor, "sdp": sdp,
        "max_priority": join.max_priority, "queuing": join.queuing.then_some(true),
    });
    let settings = join.fields.on_top_of::<Participant>(base, flags)?;
    let joined = ctl.api.put(&participant_path(session, id), &settings)?;
    ctl.print(&joined, || match joined["local"]["sdp"].as_str() {
        // Nothing else is printed, so that it can be passed on as it is.
        Some(sdp) => Vec::from_iter(sdp.lines().map(|line| escape(line) + "\r")).join("\n"),
        None => escape(&format!("{id} is in {session}")) + "\n" + &our_side(&joined["local"]),
    })
}

fn our_side(local: &Value) -> String {
    let labels = [
        ("send RTP to", "rtp"),
        ("send floor messages to", "floor"),
        ("further streams", "streams"),
        ("further floors", "floors"),
        ("SSRC that it receives", "ssrc"),
        ("our SRTP key", "srtp_key"),
    ];
    Table::of_facts(labels.map(|(label, field)| (label, text(&local[field])))).render()
}

pub fn leave(ctl: &Ctl, Member { session, participant }: &Member) -> Result<(), Failure> {
    let session = &session.id;
    ctl.api.delete(&participant_path(session, participant))?;
    let left = json!({"session": session, "participant": participant});
    ctl.print(&left, || escape(&format!("{participant} has left {session}")))
}
