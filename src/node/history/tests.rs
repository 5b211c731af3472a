use super::*;
use crate::model::DenyCause;

fn event(
    session: &Id,
    participant: Option<&Id>,
    kind: EventKind,
    second: u64,
) -> Event<SystemTime> {
    let (session, time) = (Some(session.clone()), UNIX_EPOCH + Duration::from_secs(second));
    Event { kind, time, session, participant: participant.cloned(), floor: None }
}

#[test]
fn joins_take_little_room_and_give_it_back() {
    const SESSIONS: usize = 100_000;
    let (mut archive, member) = (Archive::new(128), Id::from("unit"));
    let ids = Vec::from_iter((0..SESSIONS).map(|number| Id::from(number.to_string())));
    let taken = allocation_counter::measure(|| {
        for id in &ids {
            archive.record(&event(id, None, EventKind::SessionCreated, 1));
            (0..10).for_each(|_| archive.record(&event(id, Some(&member), EventKind::Joined, 1)));
            let inactive = event(id, None, EventKind::Inactive, 2);
            archive.record(&Event { floor: Some(SPEECH_FLOOR.into()), ..inactive });
        }
    });
    let each = taken.bytes_current as f64 / (10 * SESSIONS) as f64;
    assert_eq!((size_of::<Entry>(), size_of::<Entry>() + size_of::<Detail>()), (24, 80));
    assert!(each < 37.0, "{each} bytes a participant");

    let end = EventKind::SessionEnded { cause: crate::model::SessionEnd::Deleted };
    let freed = allocation_counter::measure(|| {
        ids.iter().for_each(|id| archive.record(&event(id, None, end, 3)));
    });
    assert!(taken.bytes_current + freed.bytes_current < 2048);
}

#[test]
fn a_request_gives_way_with_its_denial_and_each_detail_stays_with_its_entry() {
    let (mut archive, session, rude) = (Archive::new(16), Id::from("crew"), Id::from("rude"));
    let at = |kind, second| event(&session, Some(&rude), kind, second);
    let denied = EventKind::Denied { cause: DenyCause::Taken };
    let mut expected = Vec::new();
    for round in 0..10 {
        let priority = round as u8;
        let between = at(EventKind::ModerationRequested { priority }, round);
        let pair = [at(EventKind::Requested { priority }, round), at(denied, round)];
        [&between].into_iter().chain(&pair).for_each(|event| archive.record(event));
        expected.push(between);
        assert_eq!(archive.read(&session), [&expected[..], &pair].concat());
    }
}

#[test]
fn a_loss_is_marked_and_frees_the_sessions_whose_end_was_lost() {
    let (mut archive, [kept, gone, later]) = (Archive::new(8), ["a", "b", "c"].map(Id::from));
    let created = |id, second| event(id, None, EventKind::SessionCreated, second);
    let (loss, idle) =
        (UNIX_EPOCH + Duration::from_secs(2), event(&kept, None, EventKind::Idle, 3));
    [created(&kept, 1), created(&gone, 1)].iter().for_each(|event| archive.record(event));
    archive.note_loss(loss, |session| session != &*gone);
    [idle.clone(), created(&later, 3)].iter().for_each(|event| archive.record(event));
    assert_eq!(archive.read(&kept), [created(&kept, 1), Event::missed(0, loss), idle]);
    assert_eq!(archive.read(&later), [created(&later, 3)]);
    assert!(!archive.sessions.contains_key(&gone));
}

#[test]
fn a_history_whose_beginning_was_lost_says_so_until_it_is_full() {
    let (mut archive, session) = (Archive::new(2), Id::from("crew"));
    let loss = UNIX_EPOCH + Duration::from_secs(2);
    let (missed, idle) = (Event::missed(0, loss), event(&session, None, EventKind::Idle, 3));
    archive.note_loss(loss, |_| true);
    assert_eq!(archive.read(&session), std::slice::from_ref(&missed));
    archive.record(&idle);
    assert_eq!(archive.read(&session), [missed, idle.clone()]);
    archive.record(&idle);
    assert_eq!(archive.read(&session), [idle.clone(), idle]);
}
