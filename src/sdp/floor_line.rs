//! One floor: `m=application ... udp TBCP` or `MCPTT`, and the streams that it governs.

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::local::Writer;
use super::{FloorAgreement, Outcome, Terms, mcptt, poc};
use crate::model::{Id, Protocol, Refusal};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FloorLine {
    pub floor: Id,
    /// For `a=floorid` (RFC 4583 section 6), with the labels of its streams.
    pub id: Option<Box<str>>,
    pub labels: Box<str>,
    parameters: poc::Parameters,
    /// The offer lets the answer grant the floor.
    can_grant: bool,
    /// Makes it an MCPTT line, in place of the two above.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mcptt: Option<mcptt::Parameters>,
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
        let parameters = poc::Parameters::default();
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
            Protocol::Poc => Self { parameters: poc::Parameters::allowed(terms), ..line },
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
        let (parameters, agreed) = poc::Parameters::answer(offer, terms)?;
        let can_grant = index == 0 && poc::Parameters::lets_answer_grant(offer);
        Ok((Self { parameters, can_grant, ..line }, Some(agreed)))
    }

    /// What this offer of ours and `answer` agree on.
    pub fn conclude(
        &self,
        answer: &Section,
        terms: &Terms,
    ) -> Result<Option<FloorAgreement>, Refusal> {
        match self.mcptt {
            Some(ours) => ours.agree(answer, terms),
            None => self.parameters.agree(answer, terms).map(Some),
        }
    }

    pub fn write(&self, out: &mut Writer, port: u16, outcome: Outcome) {
        out.line(format_args!("m={}", self.heading(port)));
        let stated = match &self.mcptt {
            Some(parameters) => parameters.text(outcome),
            None => self.parameters.text(self.can_grant && outcome == Outcome::Granted),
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
