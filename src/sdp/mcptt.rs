//! The parameters of `a=fmtp:MCPTT` (TS 24.380 clauses 12.1 and 14).

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::{FloorAgreement, Outcome, Terms};
use crate::model::{Protocol, Refusal};

const DEFAULT_PRIORITY: u8 = 1;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Parameters {
    queueing: bool,
    /// Never 0, which clients write for the default.
    priority: Option<u8>,
    /// These three stand in our answer only if the join turns out so.
    granted: bool,
    implicit_request: bool,
    ssrc: Option<u32>,
    floor_ssrc: Option<u32>,
    no_floor_control: bool,
}

impl Parameters {
    fn read(section: &Section) -> Self {
        let mut parameters = Self::default();
        for text in section.values("fmtp").map(str::to_ascii_lowercase) {
            let words = text.split([';', ':', ',', '=', ' ']).filter(|word| !word.is_empty());
            let mut words = words.peekable();
            if words.next() != Some("mcptt") {
                continue;
            }
            while let Some(name) = words.next() {
                let number = words.peek().and_then(|value| value.parse::<u32>().ok());
                let is_on = number != Some(0);
                match name {
                    "mc_queueing" | "mc_queuing" | "mc_queing" => parameters.queueing = is_on,
                    "mc_priority" => {
                        let priority = number.filter(|_| is_on);
                        parameters.priority = priority.map(|it| it.try_into().unwrap_or(u8::MAX));
                    }
                    "mc_granted" => parameters.granted = is_on,
                    "mc_implicit_request" => parameters.implicit_request = is_on,
                    "mc_floor_ssrc" => parameters.floor_ssrc = number,
                    "mc_no_floor_ctrl" => parameters.no_floor_control = is_on,
                    _ => {}
                }
            }
        }
        parameters
    }

    fn allowed(terms: &Terms) -> Self {
        Self {
            queueing: terms.queuing && !terms.cut_in,
            priority: Some(terms.max_priority).filter(|&it| it > 0 && !terms.cut_in),
            // It would have no other way to the floor.
            no_floor_control: terms.talks_by_audio,
            ..Self::default()
        }
    }

    /// A call goes on without floor control if it was so, but we never propose that.
    pub fn offer(terms: &Terms, former: Option<Self>) -> Self {
        let allowed = Self::allowed(terms);
        let no_floor_control =
            allowed.no_floor_control && former.is_some_and(|former| former.no_floor_control);
        Self { no_floor_control, ..allowed }
    }

    /// `ssrc` is that of the participant's audio. Only the first floor can be asked for in SDP.
    pub fn answer(
        offer: &Section,
        is_first_floor: bool,
        ssrc: Option<u32>,
        terms: &Terms,
    ) -> Result<(Self, Option<FloorAgreement>), Refusal> {
        let (offered, allowed) = (Self::read(offer), Self::allowed(terms));
        let Some(agreed) = allowed.agree(offer, terms)? else {
            return Ok((Self { no_floor_control: true, ..Self::default() }, None));
        };
        let implicit_request = is_first_floor && offered.implicit_request;
        let ours = Self {
            queueing: agreed.queuing,
            priority: offered.priority.and(allowed.priority).map(|_| agreed.max_priority),
            granted: is_first_floor && offered.granted,
            implicit_request,
            ssrc: ssrc.filter(|_| implicit_request),
            ..Self::default()
        };
        Ok((ours, Some(FloorAgreement { implicit_request, ..agreed })))
    }

    /// The least of what the two lines say and the terms allow. `None`: no floor control.
    pub fn agree(
        self,
        section: &Section,
        terms: &Terms,
    ) -> Result<Option<FloorAgreement>, Refusal> {
        let theirs = Self::read(section);
        let sides = [self, theirs, Self::allowed(terms)];
        if sides.iter().all(|side| side.no_floor_control) {
            return Ok(None);
        }
        let priorities = sides.iter().map(|side| side.priority.unwrap_or(DEFAULT_PRIORITY));
        Ok(Some(FloorAgreement {
            address: section.address()?,
            queuing: sides.iter().all(|side| side.queueing),
            timestamps: false,
            max_priority: priorities.fold(terms.max_priority, u8::min),
            protocol: Protocol::Mcptt,
            floor_ssrc: theirs.floor_ssrc,
            implicit_request: false,
        }))
    }

    pub fn text(&self, outcome: Outcome) -> String {
        let flag = |is_set: bool, name: &str| is_set.then(|| name.to_owned());
        let accepted = self.implicit_request && outcome != Outcome::Nothing;
        let stated = [
            flag(self.queueing, "mc_queueing"),
            self.priority.map(|priority| format!("mc_priority={priority}")),
            flag(self.granted && outcome == Outcome::Granted, "mc_granted"),
            flag(accepted, "mc_implicit_request"),
            self.ssrc.filter(|_| accepted).map(|ssrc| format!("mc_ssrc={ssrc}")),
            flag(self.no_floor_control, "mc_no_floor_ctrl"),
        ];
        stated.into_iter().flatten().collect::<Vec<_>>().join(";")
    }
}
