//! What a seed decides: the session's settings, and who takes part in what way.

use std::time::Duration;

use fastrand::Rng;

use super::address::{Address, FLOORS, MAX_PEOPLE, Person, VIDEO_STREAM, id, ssrc};
use crate::model::{
    self, AUDIO_STREAM, CallKind, Hearing, Indication, McpttOptions, McpttPolicy, ModerationPolicy,
    Protocol, QueuePolicy, QueuePositions, QueueUpdates, Rank, TimeoutAction, Timers,
};
use crate::wire::NtpTime;

pub const SESSION: &str = "group";
pub const EPOCH: NtpTime = NtpTime(0xe8a1_b2c3_0000_0000);

/// The longest burst that a moderator or the operator allows in place of T2.
pub const LONGEST_GRANT_MS: u32 = 1500;

pub fn pick<T: Copy, const N: usize>(random: &mut Rng, choices: [T; N]) -> T {
    choices[random.usize(..N)]
}

pub fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}

pub fn between(random: &mut Rng, least_ms: u32, most_ms: u32) -> Duration {
    Duration::from_micros(random.u64(u64::from(least_ms) * 1000..=u64::from(most_ms) * 1000))
}

#[derive(Debug)]
pub struct Scenario {
    pub people: Vec<Profile>,
    pub floors: usize,
    pub moderated: bool,
    pub protocol: Protocol,
    pub pre_emption_priority: u8,
    /// The session may allow several talkers, or an overriding one.
    pub several_talkers: bool,
    /// There are ranks, kinds of call, cut-in and a limit on the queue.
    pub variants: bool,
    /// How long a node may take to get round to sending, so that inputs pile up.
    pub lag_ms: u32,
    /// The sends in a batch.
    pub batch: usize,
    /// Reading a floor also rearms its session's timer, which could hide a missing wake-up. So some
    /// runs leave the document alone until the calm.
    pub reads_every_step: bool,
    /// The longest time between two things that a user does, and the operator.
    pub user_pause_ms: u32,
    pub operator_pause_ms: u32,
}

#[derive(Debug, Clone, Copy)]
pub struct Profile {
    /// It is on the first so many floors.
    pub floors: usize,
    pub protocol: Protocol,
    pub floor_control: bool,
    pub queuing: bool,
    pub relayed: bool,
    pub pre_established: bool,
    pub rogue: bool,
    pub clock_error_s: i64,
}

impl Scenario {
    pub fn draw(random: &mut Rng) -> Self {
        let floors = pick(random, [1, 1, 2]);
        let queuing_share = pick(random, [0.0, 0.6, 1.0, 1.0]);
        let relayed_share = pick(random, [0.0, 0.0, 0.4]);
        let rogue_share = pick(random, [0.0, 0.3]);
        let mcptt_share = pick(random, [0.0, 0.0, 0.5, 0.5, 1.0]);
        let protocol = move |random: &mut Rng| {
            if random.f32() < mcptt_share { Protocol::Mcptt } else { Protocol::Poc }
        };
        let people = (0..random.usize(2..=MAX_PEOPLE)).map(|person| {
            // The first has all that it takes to try each floor in the calm.
            let is_first = person == 0;
            let relayed = random.f32() < relayed_share && !(is_first && floors > 1);
            let most_floors = if relayed { 1 } else { floors };
            Profile {
                floors: if is_first || !one_in(random, 4) { most_floors } else { 1 },
                protocol: protocol(random),
                floor_control: is_first || !one_in(random, 12),
                queuing: random.f32() < queuing_share,
                relayed,
                pre_established: relayed && random.bool(),
                rogue: !is_first && random.f32() < rogue_share,
                clock_error_s: pick(random, [0, 0, 0, -1, 1, -86_400, 86_400]),
            }
        });
        Self {
            people: people.collect(),
            floors,
            moderated: one_in(random, 3),
            protocol: protocol(random),
            pre_emption_priority: pick(random, [3, 100, 255]),
            several_talkers: mcptt_share > 0.0 && !one_in(random, 4),
            variants: mcptt_share > 0.0 && random.bool(),
            lag_ms: pick(random, [0, 0, 3, 15]),
            batch: pick(random, [2, 5, 64]),
            reads_every_step: !one_in(random, 4),
            user_pause_ms: pick(random, [400, 1500, 3000]),
            operator_pause_ms: pick(random, [200, 1000, 4000]),
        }
    }

    /// Settings for the session's creation, or for a later PUT.
    pub fn session(&self, random: &mut Rng) -> model::Session {
        let layout = FLOORS.into_iter().zip([AUDIO_STREAM, VIDEO_STREAM]).take(self.floors);
        // Sometimes it is an id that never joins, as for a console that moderates over the API.
        let moderator = id(random.usize(..=self.people.len())).into();
        let positions =
            [QueuePositions::FromOne, QueuePositions::Literal, QueuePositions::Withheld];
        let kinds =
            [CallKind::Normal, CallKind::ImminentPeril, CallKind::Emergency, CallKind::Broadcast];
        model::Session {
            protocol: self.protocol,
            max_talkers: if self.several_talkers { pick(random, [1, 2, 2, 3]) } else { 1 },
            dual_floor: self.several_talkers && !one_in(random, 3),
            audio_cut_in: self.variants && one_in(random, 4),
            call_kind: if self.variants { pick(random, kinds) } else { CallKind::Normal },
            originator: Some(id(random.usize(..self.people.len())).into()),
            mcptt: McpttPolicy {
                pre_emption_priority: self.pre_emption_priority,
                ask_for_acks: one_in(random, 4),
                c7: pick(random, [3, 10]),
                ..McpttPolicy::default()
            },
            moderator: (self.moderated && !one_in(random, 8)).then_some(moderator),
            floors: Some(layout.map(|(name, stream)| (name.into(), vec![stream.into()])).collect()),
            timers: Timers {
                t1_ms: pick(random, [500, 1000]),
                t2_ms: pick(random, [0, 600, 2000]),
                t3_ms: pick(random, [100, 700]),
                t4_ms: pick(random, [0, 1500]),
                t7_ms: pick(random, [0, 300]),
                t8_ms: pick(random, [100, 300]),
                t9_ms: pick(random, [0, 1000]),
                t11_ms: pick(random, [500, 1000]),
                t12_ms: pick(random, [0, 600, 2000]),
                t20_ms: pick(random, [0, 200]),
                ..Timers::default()
            },
            indication: pick(random, [Indication::Confirmed, Indication::Unconfirmed]),
            queue: QueuePolicy {
                limit: pick(random, [None, Some(1), Some(2)]).filter(|_| self.variants),
                updates: pick(random, [QueueUpdates::OnRequest, QueueUpdates::All]),
                positions: pick(random, positions),
                timestamp_window_ms: pick(random, [500, 30_000]),
            },
            moderation: ModerationPolicy {
                repeat_ms: 100,
                timeout_ms: pick(random, [0, 1000, 3000]),
                on_timeout: pick(random, [TimeoutAction::Reject, TimeoutAction::Approve]),
            },
            alert_margin_ms: pick(random, [0, 1000]),
            participant_count: random.bool(),
            acknowledge_taken: random.bool(),
            max_revokes: pick(random, [0, 3, 10]),
            ..model::Session::default()
        }
    }

    /// A document for the controlling node, with rights drawn afresh.
    pub fn participant(&self, random: &mut Rng, first: Address) -> model::Participant {
        let profile = self.people[first.person];
        let ranks = [Rank::Normal, Rank::Normal, Rank::ImminentPeril, Rank::Emergency];
        let options = McpttOptions {
            overrides: one_in(random, 3),
            hears: pick(random, [Hearing::Both, Hearing::Overriding, Hearing::Overridden]),
            extended: pick(random, [None, None, Some(false), Some(true)]),
            floor_ssrc: None,
        };
        let level = pick(random, [0, 1, 1, 1, 2, 2, 3, 3, 3]);
        model::Participant {
            max_priority: self.priority(random, profile.protocol, level),
            rank: if self.variants { pick(random, ranks) } else { Rank::Normal },
            mcptt: self.several_talkers.then(|| options.into()),
            ..profile.participant(random, first)
        }
    }

    /// A priority of `protocol` that is about as high as PoC's `level`.
    pub fn priority(&self, random: &mut Rng, protocol: Protocol, level: u8) -> u8 {
        let threshold = self.pre_emption_priority;
        match (protocol, level) {
            (Protocol::Poc, _) | (_, ..2) => level,
            (_, 2) => random.u8(1..threshold),
            _ => pick(random, [threshold, u8::MAX]),
        }
    }
}

impl Profile {
    /// A document with addresses from `first` on, and no rights.
    pub fn addressed(&self, first: Address) -> model::Participant {
        let uri = format!("sip:{}@example.org", id(first.person));
        let document = serde_json::json!({"uri": uri, "rtp": first.socket()});
        let mut document: model::Participant = serde_json::from_value(document).unwrap();
        document.protocol = Some(self.protocol);
        document.floor = self.floor_control.then(|| first.plus(1).socket());
        if self.floors > 1 {
            document.streams.insert(VIDEO_STREAM.into(), first.plus(2).socket());
            if self.floor_control {
                document.floors.insert(FLOORS[1].into(), first.plus(3).socket());
            }
        }
        document
    }

    fn participant(&self, random: &mut Rng, first: Address) -> model::Participant {
        let person: Person = first.person;
        model::Participant {
            name: random.bool().then(|| id(person).into()),
            ssrc: random.bool().then(|| ssrc(person, 0)),
            queuing: Some(self.queuing),
            timestamps: Some(random.bool()),
            privacy: one_in(random, 4),
            implicit_request: self.floor_control && random.bool(),
            implicit_floor: (self.floors > 1 && one_in(random, 3))
                .then(|| Box::new(FLOORS[1].into())),
            request_for_others: random.bool(),
            ..self.addressed(first)
        }
    }
}
