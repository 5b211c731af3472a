//! The distinct addresses of a participant, and what each is for. Each becomes a route.

use std::net::SocketAddr;

use super::roster::{floor_address, is_nowhere, stream_address};
use super::routes::{Party, is_same_source};
use super::session::{NamedFloor, Session, Stream};
use crate::media::Terms;
use crate::model::{self, Refusal};

/// What one of a participant's addresses is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Endpoint {
    pub remote: SocketAddr,
    pub stream: Option<u8>,
    pub floor: Option<u8>,
    pub party: Party,
}

impl Endpoint {
    fn is_at(&self, remote: SocketAddr) -> bool {
        is_same_source(self.remote, remote)
    }

    /// The endpoint for `remote`, which is added if it is new.
    fn at(remote: SocketAddr, endpoints: &mut Vec<Self>) -> &mut Self {
        let known = endpoints.iter().position(|other| other.is_at(remote));
        let index = known.unwrap_or_else(|| {
            endpoints.push(Self { remote, stream: None, floor: None, party: Party::Member });
            endpoints.len() - 1
        });
        &mut endpoints[index]
    }
}

impl Session {
    /// The distinct addresses in a participant's settings. Nothing in a packet names its stream or
    /// its floor, so an address can serve only one of each.
    pub fn endpoints(
        &self,
        settings: &model::Participant,
        lines: &[Option<Terms>],
    ) -> Result<Vec<Endpoint>, Refusal> {
        if self.relays() {
            return of_relayed(settings);
        }
        let mut endpoints = Vec::new();
        let somewhere = |address: Option<SocketAddr>| address.filter(|&at| !is_nowhere(at));
        for (stream, Stream { name, .. }) in (0..=u8::MAX).zip(&self.streams) {
            let Some(remote) = somewhere(stream_address(settings, name)) else { continue };
            if Endpoint::at(remote, &mut endpoints).stream.replace(stream).is_some() {
                let cause = "another of the participant's streams has this address";
                return Err(Refusal::invalid(format_args!("streams.{name}"), cause));
            }
        }
        for (floor, NamedFloor { name, .. }) in (0..=u8::MAX).zip(&self.floors) {
            let Some(remote) = somewhere(floor_address(settings, name)) else { continue };
            if Endpoint::at(remote, &mut endpoints).floor.replace(floor).is_some() {
                let cause = "another of the participant's floors has this address";
                return Err(Refusal::invalid(format_args!("floors.{name}"), cause));
            }
        }
        for (stream, line) in (0..=u8::MAX).zip(lines) {
            let remote = somewhere(line.as_ref().and_then(|line| line.reports.own_address()));
            if let Some(remote) = remote.filter(|&at| !endpoints.iter().any(|it| it.is_at(at))) {
                let (stream, party) = (Some(stream), Party::Reporter);
                endpoints.push(Endpoint { remote, stream, floor: None, party });
            }
        }
        Ok(endpoints)
    }
}

/// The client's addresses and the controlling node's.
fn of_relayed(settings: &model::Participant) -> Result<Vec<Endpoint>, Refusal> {
    let mut endpoints = Vec::new();
    let client = (Party::Client, settings.rtp, settings.floor);
    let node = settings
        .controlling
        .as_ref()
        .map(|node| (Party::ControllingNode, Some(node.rtp), Some(node.floor)));
    for (party, rtp, floor) in [Some(client), node].into_iter().flatten() {
        let others = endpoints.len();
        for (remote, is_floor) in [(rtp, false), (floor, true)] {
            let Some(remote) = remote else { continue };
            if endpoints[..others].iter().any(|other: &Endpoint| other.is_at(remote)) {
                return Err(Refusal::invalid(
                    "controlling",
                    "must differ from the client's addresses",
                ));
            }
            let endpoint = Endpoint::at(remote, &mut endpoints);
            endpoint.party = party;
            *(if is_floor { &mut endpoint.floor } else { &mut endpoint.stream }) = Some(0);
        }
    }
    Ok(endpoints)
}
