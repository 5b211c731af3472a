//! One floor: `m=application ... udp TBCP` or `MCPTT`, and the streams that it governs.

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::local::Writer;
use super::{FloorAgreement, Outcome, Terms, mcptt};
use crate::model::{Id, Protocol, Refusal};

const NORMAL_PRIORITY: u8 = 1;
const HIGHEST_PRIORITY: u8 = 3;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FloorLine {
    pub floor: Id,
    /// For `a=floorid` (RFC 4583 section 6), with the labels of its streams.
    pub id: Option<Box<str>>,
    pub labels: Box<str>,
    parameters: Parameters,
    /// The offer lets the answer grant the floor.
    can_grant: bool,
    /// Makes it an MCPTT line, in place of the two above.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mcptt: Option<mcptt::Parameters>,
}

/// Those of `a=fmtp:TBCP`. `None`: not stated.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Parameters {
    queuing: Option<u8>,
    priority: Option<u8>,
    timestamp: Option<u8>,
    granted: Option<u8>,
    multimedia: Option<u8>,
}

impl Parameters {
    fn read(section: &Section) -> Self {
        let mut parameters = Self::default();
        for text in section.about("fmtp", "TBCP") {
            let text = text.to_ascii_lowercase().replace(" =", "=").replace("= ", "=");
            for (name, value) in text.split([';', ',', ' ']).filter_map(|it| it.split_once('=')) {
                // PoC 2 writes MB_ where implementations keep tb_.
                let slot = match name.trim_start_matches("tb_").trim_start_matches("mb_") {
                    "queuing" | "queueing" => &mut parameters.queuing,
                    "priority" => &mut parameters.priority,
                    "timestamp" => &mut parameters.timestamp,
                    "granted" => &mut parameters.granted,
                    "multimedia" => &mut parameters.multimedia,
                    _ => continue,
                };
                *slot = value.parse().ok();
            }
        }
        parameters
    }

    fn allowed(terms: &Terms) -> Self {
        Self {
            queuing: Some(terms.queuing.into()),
            priority: Some(terms.max_priority.min(HIGHEST_PRIORITY)),
            timestamp: Some((terms.queuing && terms.timestamps).into()),
            granted: None,
            multimedia: (terms.open_streams().count() > 1).then_some(1),
        }
    }
}

/// The format of a protocol's `m=` line.
pub fn format_of(protocol: Protocol) -> &'static str {
    match protocol {
        Protocol::Poc => "TBCP",
        Protocol::Mcptt => "MCPTT",
    }
}

pub fn is_floor_line(section: &Section, protocol: Protocol) -> bool {
    section.media_type() == "application"
        && section.transport() == "udp"
        && section.formats().any(|format| format.eq_ignore_ascii_case(format_of(protocol)))
}

/// The labels after `mstrm:`, which the first edition of RFC 4583 also spells `m-stream:`.
pub fn governed_labels(section: &Section) -> impl Iterator<Item = &str> {
    let lists = section.values("floorid").filter_map(|value| value.split_once(':'));
    lists.flat_map(|(_, labels)| labels.split([' ', ','])).filter(|label| !label.is_empty())
}

impl FloorLine {
    fn bare(floor: Id, id: Option<Box<str>>) -> Self {
        let parameters = Parameters::default();
        Self { floor, id, labels: "".into(), parameters, can_grant: false, mcptt: None }
    }

    pub fn offer(
        floor: Id,
        id: Box<str>,
        protocol: Protocol,
        former: Option<&Self>,
        terms: &Terms,
    ) -> Self {
        let line = Self::bare(floor, Some(id));
        match protocol {
            Protocol::Poc => Self { parameters: Parameters::allowed(terms), ..line },
            Protocol::Mcptt => {
                let former = former.and_then(|former| former.mcptt);
                Self { mcptt: Some(mcptt::Parameters::offer(terms, former)), ..line }
            }
        }
    }

    pub fn protocol(&self) -> Protocol {
        if self.mcptt.is_some() { Protocol::Mcptt } else { Protocol::Poc }
    }

    /// Our answer, which states only the parameters that `offer` does. `ssrc` is that of the
    /// participant's audio. There is no agreement if the call is to have no floor control.
    pub fn answer(
        offer: &Section,
        index: usize,
        protocol: Protocol,
        ssrc: Option<u32>,
        terms: &Terms,
    ) -> Result<(Self, Option<FloorAgreement>), Refusal> {
        let line = Self::bare(terms.floors[index].clone(), offer.token("floorid").map(Box::from));
        if protocol == Protocol::Mcptt {
            let (ours, agreed) = mcptt::Parameters::answer(offer, index == 0, ssrc, terms)?;
            return Ok((Self { mcptt: Some(ours), ..line }, agreed));
        }
        let offered = Parameters::read(offer);
        let agreed = agree(Parameters::allowed(terms), offer, terms)?;
        let line = Self {
            parameters: Parameters {
                queuing: offered.queuing.map(|_| agreed.queuing.into()),
                priority: offered.priority.map(|_| agreed.max_priority),
                timestamp: offered.timestamp.map(|_| agreed.timestamps.into()),
                granted: None,
                multimedia: offered.multimedia.map(|value| (value == 1).into()),
            },
            can_grant: index == 0 && offered.granted == Some(1),
            ..line
        };
        Ok((line, Some(agreed)))
    }

    /// What this offer of ours and `answer` agree on.
    pub fn conclude(
        &self,
        answer: &Section,
        terms: &Terms,
    ) -> Result<Option<FloorAgreement>, Refusal> {
        match self.mcptt {
            Some(ours) => ours.agree(answer, terms),
            None => agree(self.parameters, answer, terms).map(Some),
        }
    }

    fn tbcp_text(&self, granted: bool) -> String {
        let parameters = [
            ("queuing", self.parameters.queuing),
            ("tb_priority", self.parameters.priority),
            ("timestamp", self.parameters.timestamp),
            ("tb_granted", (granted && self.can_grant).then_some(1)),
            ("multimedia", self.parameters.multimedia),
        ];
        let stated = parameters.iter().filter_map(|&(name, it)| Some(format!("{name}={}", it?)));
        stated.collect::<Vec<_>>().join("; ")
    }

    pub fn write(&self, out: &mut Writer, port: u16, outcome: Outcome) {
        out.line(format_args!("m={}", self.heading(port)));
        let stated = match &self.mcptt {
            Some(parameters) => parameters.text(outcome),
            None => self.tbcp_text(outcome == Outcome::Granted),
        };
        if !stated.is_empty() {
            out.line(format_args!("a=fmtp:{} {stated}", format_of(self.protocol())));
        }
        match &self.id {
            Some(id) if !self.labels.is_empty() => {
                out.line(format_args!("a=floorid:{id} mstrm:{}", self.labels));
            }
            id => out.attribute("floorid", id.as_ref()),
        }
    }

    /// The value of the `m=` line.
    pub fn heading(&self, port: u16) -> String {
        format!("application {port} udp {}", format_of(self.protocol()))
    }
}

/// The least of what the two lines say and the terms allow.
fn agree(ours: Parameters, section: &Section, terms: &Terms) -> Result<FloorAgreement, Refusal> {
    let sides = [ours, Parameters::read(section), Parameters::allowed(terms)];
    let queuing = sides.iter().all(|side| side.queuing == Some(1));
    let priorities = sides.iter().map(|side| side.priority.unwrap_or(NORMAL_PRIORITY));
    Ok(FloorAgreement {
        address: section.address()?,
        queuing,
        timestamps: queuing && sides.iter().all(|side| side.timestamp == Some(1)),
        max_priority: priorities.fold(HIGHEST_PRIORITY, u8::min),
        protocol: Protocol::Poc,
        floor_ssrc: None,
        implicit_request: false,
    })
}
