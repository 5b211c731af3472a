//! One load: creates its groups, lets them talk, and removes them.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;
use talkburst::client::Protocol;

use super::{Options, Protocols};
use crate::api::Api;
use crate::load::{self, Group, Member, Tally};

pub fn run(options: &Options, api: &Api, groups: usize) -> Result<Tally> {
    // Declared first, so that the sockets stay open until the server has stopped sending to them.
    let mut talking = Vec::new();
    let mut sessions = Sessions { api, created: Vec::new() };
    let prefix = format!("bench-{:08x}", fastrand::u32(..));
    let joining = progress("joining", (groups * options.members) as u64);
    for id in 0..groups {
        let session = format!("{prefix}-{id}");
        sessions.create(&session, options.protocol.of(id))?;
        let members = (0..options.members).map(|seat| {
            joining.inc(1);
            join(options, api, &session, seat)
        });
        let members = members.collect::<Result<_>>()?;
        talking.push(Group::new(id, options.media(), members, Some(options.script())));
    }
    drop(joining);
    talk(options, &mut talking)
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
    fn create(&mut self, session: &str, protocol: Protocol) -> Result<()> {
        // A burst may have any length. If the generator is killed, T4 removes what it left.
        let timers = json!({"t2_ms": 0, "t4_ms": 600_000});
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
