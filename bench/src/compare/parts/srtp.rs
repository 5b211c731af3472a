//! The `cpu` and `delivery` parts again, with SRTP and a pair of keys for each member.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::cpu::{self, Cpu};
use super::delivery::{self, Check};
use crate::compare::lab::Lab;
use crate::compare::{Contender, Options};
use crate::load::{Media, Suite};

#[derive(Serialize, Deserialize)]
pub struct Race {
    pub suite: Suite,
    pub cpu: Cpu,
    pub delivery: Vec<Check>,
}

impl Race {
    /// Whether every listener of every relay decrypted all that was said.
    pub fn is_proven(&self) -> bool {
        self.delivery.iter().all(|check| check.received > 0 && check.faults.is_empty())
    }
}

pub fn measure(lab: &Lab, options: &Options) -> Result<Vec<Race>> {
    let rival = options.contenders.iter().copied().find(|&who| who == Contender::Rtpengine);
    let contenders: Vec<_> = [options.subject()?].into_iter().chain(rival).collect();
    let shape = options.shapes[0];
    let race = |suite: Suite| {
        eprintln!("srtp: {}", suite.name());
        let media = Media::G711.protected_by(suite);
        let checks = contenders.iter().map(|&who| delivery::check(lab, options, who, shape, media));
        let delivery = checks.collect::<Result<_>>()?;
        lab.count_only(media)?;
        let cpu = cpu::race(lab, options, &contenders, &[shape], media)?;
        lab.count_only(Media::G711)?;
        Ok(Race { suite, cpu, delivery })
    };
    [Suite::CounterMode, Suite::Gcm].into_iter().map(race).collect()
}
