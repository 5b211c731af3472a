//! The parameters of `a=fmtp:TBCP`.

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::{FloorAgreement, Terms};
use crate::model::{Protocol, Refusal};

const NORMAL_PRIORITY: u8 = 1;
const HIGHEST_PRIORITY: u8 = 3;

/// `None`: not stated.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Parameters {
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

    pub fn allowed(terms: &Terms) -> Self {
        Self {
            queuing: Some(terms.queuing.into()),
            priority: Some(terms.max_priority.min(HIGHEST_PRIORITY)),
            timestamp: Some((terms.queuing && terms.timestamps).into()),
            granted: None,
            multimedia: (terms.open_streams().count() > 1).then_some(1),
        }
    }

    /// Ours, which are only those that `offer` states.
    pub fn answer(offer: &Section, terms: &Terms) -> Result<(Self, FloorAgreement), Refusal> {
        let (offered, agreed) = (Self::read(offer), Self::allowed(terms).agree(offer, terms)?);
        let ours = Self {
            queuing: offered.queuing.map(|_| agreed.queuing.into()),
            priority: offered.priority.map(|_| agreed.max_priority),
            timestamp: offered.timestamp.map(|_| agreed.timestamps.into()),
            granted: None,
            multimedia: offered.multimedia.map(|value| (value == 1).into()),
        };
        Ok((ours, agreed))
    }

    pub fn lets_answer_grant(offer: &Section) -> bool {
        Self::read(offer).granted == Some(1)
    }

    /// The least of what the two lines say and the terms allow.
    pub fn agree(self, section: &Section, terms: &Terms) -> Result<FloorAgreement, Refusal> {
        let sides = [self, Self::read(section), Self::allowed(terms)];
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

    pub fn text(&self, granted: bool) -> String {
        let parameters = [
            ("queuing", self.queuing),
            ("tb_priority", self.priority),
            ("timestamp", self.timestamp),
            ("tb_granted", granted.then_some(1)),
            ("multimedia", self.multimedia),
        ];
        let stated = parameters.iter().filter_map(|&(name, it)| Some(format!("{name}={}", it?)));
        stated.collect::<Vec<_>>().join("; ")
    }
}
