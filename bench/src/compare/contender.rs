//! The relays that are compared, and one way to start any of them.

use std::fmt;
use std::iter::repeat;
use std::str::FromStr;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::lab::{self, Lab};
use super::node::Node;
use super::process::Process;
use super::roster::Roster;
use super::rtpengine::Rtpengine;
use super::{Options, bare};
use crate::api::{Metrics, Ports};
use crate::load::{Group, Media};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Contender {
    Uring,
    UringNoWindow,
    Mmsg,
    Xdp,
    XdpWindow,
    Rtpengine,
    Bare,
}

impl Contender {
    pub fn label(self) -> &'static str {
        match self {
            Self::Uring => "talkburst, io_uring",
            Self::UringNoWindow => "talkburst, io_uring, no window",
            Self::Mmsg => "talkburst, sendmmsg",
            Self::Xdp => "talkburst, AF_XDP",
            Self::XdpWindow => "talkburst, AF_XDP, 1 ms window",
            Self::Rtpengine => "rtpengine, userspace",
            Self::Bare => "Bare socket loop",
        }
    }

    pub fn talkburst_settings(self) -> Option<&'static [(&'static str, &'static str)]> {
        match self {
            Self::Uring => Some(&[("TALKBURST_IO", "uring")]),
            Self::UringNoWindow => {
                Some(&[("TALKBURST_IO", "uring"), ("TALKBURST_BATCH_WINDOW_US", "0")])
            }
            Self::Mmsg => Some(&[("TALKBURST_IO", "mmsg")]),
            Self::Xdp => Some(&[("TALKBURST_IO", "xdp")]),
            Self::XdpWindow => {
                Some(&[("TALKBURST_IO", "xdp"), ("TALKBURST_BATCH_WINDOW_US", "1000")])
            }
            Self::Rtpengine | Self::Bare => None,
        }
    }

    pub fn uses_xdp(self) -> bool {
        matches!(self, Self::Xdp | Self::XdpWindow)
    }

    /// Starts the relay on its core, ready to copy each group's first member to the others.
    pub fn start(
        self,
        lab: &Lab,
        options: &Options,
        rosters: Vec<Roster>,
        media: Media,
    ) -> Result<(Relay, Vec<Group>)> {
        let sending_to =
            |roster: Roster, rtp| roster.into_group(repeat(Ports { rtp, floor: rtp }), media, None);
        match self {
            Self::Bare => {
                let plan: Vec<_> = rosters.iter().map(|roster| roster.addresses.clone()).collect();
                let groups = rosters.into_iter().map(|roster| sending_to(roster, bare::ADDRESS));
                Ok((Relay::Other(bare::start(lab, &plan)?), groups.collect()))
            }
            Self::Rtpengine => {
                let engine = Rtpengine::start(lab, options)?;
                let groups = rosters.into_iter().map(|roster| {
                    let (address, keys) =
                        engine.add_group(roster.id, &roster.addresses, media.srtp)?;
                    sending_to(roster, address).with_keys(&keys)
                });
                let groups = groups.collect::<Result<_>>()?;
                Ok((Relay::Other(engine.process), groups))
            }
            _ => {
                let node = Node::start(lab, &options.server, self, &[lab.relay_core])?;
                let groups = rosters.into_iter().map(|roster| node.add_group(roster, media, None));
                let groups = groups.collect::<Result<_>>()?;
                Ok((Relay::Talkburst(node), groups))
            }
        }
    }
}

pub enum Relay {
    Talkburst(Node),
    Other(Process),
}

impl Relay {
    pub fn process(&self) -> &Process {
        match self {
            Self::Talkburst(node) => &node.process,
            Self::Other(process) => process,
        }
    }

    pub fn metrics(&self) -> Result<Option<Metrics>> {
        match self {
            Self::Talkburst(node) => node.api.metrics().map(Some),
            Self::Other(_) => Ok(None),
        }
    }
}

/// Groups with one talker each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub groups: usize,
    pub listeners: usize,
}

impl FromStr for Shape {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = |text| crate::args::at_least::<1>(text).ok();
        let shape = text.split_once('x').and_then(|(groups, listeners)| {
            Some(Self { groups: count(groups)?, listeners: count(listeners)? })
        });
        let shape = shape.ok_or("must be GROUPSxLISTENERS, like 100x20")?;
        if shape.groups * shape.listeners > lab::SINKS {
            return Err(format!("must have at most {} listeners in all", lab::SINKS));
        }
        Ok(shape)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} x {}", self.groups, self.listeners)
    }
}
