//! One load: creates its groups, lets them talk, and removes them.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;
use talkburst::client::Protocol;

use super::{Options, Protocols};
use crate::api::Api;
use crate::load::{self, Group, Member, Tally};

const JOINS_AT_ONCE: usize = 16;

pub fn run(options: &Options, api: &Api, groups: usize) -> Result<Tally> {
    // Declared first, so that the sockets stay open until the server has stopped sending to them.
    let (mut talking, mut quiet) = (Vec::new(), Vec::new());
    let mut sessions = Sessions { api, created: Vec::new() };
    let prefix = format!("bench-{:08x}", fastrand::u32(..));
    let joining = progress("joining", ((groups + options.quiet_groups) * options.members) as u64);
    for id in 0..groups {
        let session = format!("{prefix}-{id}");
        sessions.create(&session, options.protocol.of(id), Duration::ZERO)?;
        let members = (0..options.members).map(|seat| {
            joining.inc(1);
            join(options, api, &session, seat)
        });
        let members = members.collect::<Result<_>>()?;
        talking.push(Group::new(id, options.media(), members, Some(options.script())));
    }
    let names: Vec<_> = (0..options.quiet_groups).map(|id| format!("{prefix}-q{id}")).collect();
    // Each is filled before many more are made, because a cluster places sessions by load.
    for batch in names.chunks(JOINS_AT_ONCE) {
        for (id, session) in batch.iter().enumerate() {
            sessions.create(session, options.protocol.of(id), options.seconds)?;
        }
        quiet.extend(fill(options, api, batch)?);
        joining.inc((batch.len() * options.members) as u64);
    }
    drop(joining);
    talk(options, &mut talking)
}

/// Joins the members of each session over a connection of its own.
fn fill(options: &Options, api: &Api, sessions: &[String]) -> Result<Vec<Vec<Member>>> {
    let join_all = |session| {
        let api = api.another_connection();
        (0..options.members).map(|seat| join(options, &api, session, seat)).collect()
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = sessions.iter().map(|it| scope.spawn(move || join_all(it))).collect();
        threads.into_iter().map(|it| it.join().ok().context("a joining thread failed")?).collect()
    })
}

fn join(options: &Options, api: &Api, session: &str, seat: usize) -> Result<Member> {
    let socket = load::bind(options.local_ip)?;
    load::enlarge_buffers(&socket, 1 << 20)?;
    let (address, protocol) = (socket.local_addr()?, options.protocol.of(seat));
    let ports = match options.protocol {
        // A server from before MCPTT refuses a participant that names its protocol.
        Protocols::Poc => api.join(session, seat, address)?,
        Protocols::Mcptt | Protocols::Mixed => {
            api.join_speaking(session, seat, address, protocol)?
        }
    };
    ensure!(
        ports.rtp.ip().is_loopback() || !options.local_ip.is_loopback(),
        "the server's media address is {}, so give a --local-ip that it can reach",
        ports.rtp.ip()
    );
    Ok(Member::new(socket, ports).speaking(protocol))
}

fn talk(options: &Options, groups: &mut [Group]) -> Result<Tally> {
    let bar = progress("talking", options.seconds.as_millis() as u64);
    let watcher = |elapsed: Duration| bar.set_position(elapsed.as_millis() as u64);
    let share = groups.len().div_ceil(options.threads);
    std::thread::scope(|scope| {
        let threads: Vec<_> = groups
            .chunks_mut(share)
            .map(|groups| scope.spawn(|| load::play(groups, options.seconds, &watcher)))
            .collect();
        threads.into_iter().try_fold(Tally::default(), |sum, thread| {
            Ok(sum.merge(thread.join().ok().context("a generator thread failed")??))
        })
    })
}

fn progress(phase: &'static str, len: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta:>4}");
    let bar = ProgressBar::new(len).with_style(style.expect("the template is valid"));
    bar.with_message(phase).with_finish(ProgressFinish::AndClear)
}

/// Deletes its sessions when dropped, so an error or Ctrl-C leaves none behind.
struct Sessions<'a> {
    api: &'a Api,
    created: Vec<String>,
}

impl Sessions<'_> {
    fn create(
        &mut self,
        session: &str,
        protocol: Protocol,
        planned_silence: Duration,
    ) -> Result<()> {
        // A burst may have any length. If the generator is killed, T4 removes what it left.
        let timers = json!({"t2_ms": 0, "t4_ms": 600_000 + planned_silence.as_millis()});
        let settings = json!({
            "protocol": protocol, "timers": timers, "max_revokes": 0, "end_on_inactivity": true,
        });
        self.api.create_session(session, &settings)?;
        self.created.push(session.to_owned());
        Ok(())
    }
}

impl Drop for Sessions<'_> {
    fn drop(&mut self) {
        // A server that has gone would otherwise cost a time-out for each session.
        const MOST_FAILURES: usize = 3;
        let failures = self.created.iter().filter_map(|session| {
            self.api.delete_session(session).err().map(|error| (session, error))
        });
        for (session, error) in failures.take(MOST_FAILURES) {
            eprintln!("warning: {session} was not removed, and others may not be: {error:#}");
        }
    }
}
