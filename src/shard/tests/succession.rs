//! A shard that is saved, and restored on another clock.

use super::*;
use crate::floor::Freshness;
use crate::shard::SavedSession;

impl Shard {
    /// Of every session, participant and floor.
    pub fn documents(&mut self, now: Moment) -> Value {
        let mut documents = Vec::new();
        for id in self.keys.keys().cloned().collect::<Vec<_>>() {
            let session = self.session(&id).unwrap();
            documents.push(json!(session));
            for mut participant in self.participants(now, &id, None, usize::MAX).unwrap().items {
                // It depends on the order in which lines are renewed.
                participant.local.as_mut().unwrap().ssrc = None;
                // Each process counts for itself.
                let status = participant.status.as_mut().unwrap();
                (status.packets, status.last_heard_ms, status.last_drop) = Default::default();
                documents.push(json!(participant));
            }
            for (name, _) in session.layout() {
                documents
                    .push(json!(self.call_floor(now, &id, &name, &FloorCall::Inspect).unwrap()));
            }
        }
        documents.into()
    }

    /// So that a check of the counters can go on across a hand-over.
    pub fn take_counters_of(&mut self, predecessor: &Self) {
        let gauges = |stats: &Stats| (stats.sessions, stats.participants, stats.queue_depth);
        assert_eq!(gauges(self.stats()), gauges(predecessor.stats()));
        self.desk.stats = predecessor.stats().clone();
    }
}

/// Its sessions have yet to be woken.
pub fn successor(now: Moment, epoch: NtpTime, sessions: Vec<SavedSession>) -> Driver {
    let mut driver = Driver::new(settings());
    driver.now = now;
    driver.shard.set_epoch(epoch);
    for saved in sessions {
        let unfit = driver.shard.restore(now, saved, 0, Freshness::Exact);
        assert!(unfit.is_empty(), "{unfit:?}");
    }
    driver
}

/// All that is sent and reported in the next two minutes, and when.
fn future(driver: &mut Driver) -> Vec<String> {
    let mut story = Vec::new();
    for ms in (0..120_000).step_by(10) {
        driver.run();
        story.extend(driver.sent.drain(..).map(|(leg, bytes)| format!("{ms} {leg:?} {bytes:x?}")));
        let events = std::iter::from_fn(|| driver.shard.next_event());
        story.extend(events.map(|event| format!("{ms} {:?}", event.map_time(drop))));
        driver.now = driver.now + model::millis(10);
    }
    story.sort();
    story
}

#[test]
fn every_timer_runs_on_whatever_the_successors_clock_reads() {
    for ahead_s in [-1900, 0, 100_000] {
        let mut rig = sample::scene();
        rig.forget();
        let then = rig.driver.now;
        let saved = serde_json::to_value(rig.shard().copy_page(then, None)).unwrap();
        let now = Moment::from_nanos(then.as_nanos() + ahead_s * 1_000_000_000);
        let mut successor = successor(now, shifted(EPOCH, -1000 * ahead_s), document(saved));
        let ids: Vec<_> = rig.sessions.iter().map(|id| id.as_str().into()).collect();
        successor.shard.wake(now, &ids);

        let (expected, actual) = (future(&mut rig.driver), future(&mut successor));
        assert!(expected.len() > 50 && expected.iter().any(|line| line.contains("Expired")));
        let differing = |a: &[String], b: &[String]| a.iter().find(|it| !b.contains(it)).cloned();
        let (missing, extra) = (differing(&expected, &actual), differing(&actual, &expected));
        assert!(actual == expected, "{ahead_s} s ahead: lacks {missing:?}, and has {extra:?}");
    }
}

#[test]
fn the_request_of_an_originator_who_is_alone_is_saved() {
    let mut rig = Rig::new(json!({}));
    rig.shard().take_changes(Moment::ZERO);
    rig.put("a", json!({"implicit_request": true}));
    let changes = rig.shard().take_changes(Moment::ZERO);
    assert!(changes.records.iter().any(|(_, part, _)| *part == crate::shard::Part::Floors));
}

#[test]
fn after_a_crash_a_talker_that_is_not_heard_is_granted_again_so_that_it_can_release() {
    for is_heard in [true, false] {
        let mut rig = Rig::trio(json!({})).taken();
        rig.talk("a", 1);
        rig.forget();
        let now = rig.driver.now;
        let saved = rig.shard().save_page(now, None, Freshness::Stale).remove(0);
        let mut restarted = Shard::new(settings());
        restarted.set_epoch(EPOCH);
        assert!(restarted.restore(now, saved, 0, Freshness::Stale).is_empty());
        restarted.take_counters_of(rig.shard());
        restarted.wake(now, &["group".into()]);
        rig.driver.shard = restarted;
        rig.run();
        rig.expect("b c: Taken a");

        if is_heard {
            rig.talk("a", 2);
            rig.expect("b c: RTP 2");
            rig.expect_silence(3000);
        } else {
            rig.expect_after(300, "a: Granted");
            rig.send("a", RELEASE);
            rig.expect("a b c: Idle");
        }
    }
}
