//! The cap on a listener's connections, and which of them gives way to a new one.
//!
//! Turning the newcomer away would let anyone lock the rest out by holding connections open. So it
//! is always served, and one that is keeping us waiting is closed.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use enum_map::{Enum, EnumMap};
use foldhash::{HashMap, HashMapExt};
use tokio::sync::Notify;

/// However fast others arrive, a connection has this long for its next step.
const GRACE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(5);

/// One in this many strangers go at a time, so that a flood does not cost a search for each.
const SWEEP: usize = 16;

/// What a connection is doing. Of two kinds that are equally many, the later gives way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Enum)]
pub enum Standing {
    /// Its call is being carried out, which the client cannot drag out. It never gives way.
    Served,
    Streaming,
    /// Admitted, and now between calls, sending a body or reading a reply.
    Idle,
    /// It has made no call that needed admission.
    Stranger,
}

struct Occupant {
    source: IpAddr,
    standing: Standing,
    since: Instant,
    is_leaving: bool,
    dismissal: Arc<Notify>,
}

#[derive(Default)]
struct Table {
    occupants: HashMap<u64, Occupant>,
    arrivals: u64,
    dismissals: u64,
}

pub struct Seats {
    capacity: usize,
    table: Mutex<Table>,
}

/// One connection's place, until it is dropped.
pub struct Seat {
    seats: Arc<Seats>,
    number: u64,
    dismissal: Arc<Notify>,
}

impl Seats {
    pub fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self { capacity, table: Mutex::default() })
    }

    pub fn taken(&self) -> usize {
        self.table().occupants.len()
    }

    pub fn dismissals(&self) -> u64 {
        self.table().dismissals
    }

    pub fn take(self: &Arc<Self>, source: IpAddr) -> Seat {
        let (mut table, dismissal) = (self.table(), Arc::new(Notify::new()));
        table.arrivals += 1;
        let (number, standing, since) = (table.arrivals, Standing::Stranger, Instant::now());
        let occupant = Occupant {
            source,
            standing,
            since,
            is_leaving: false,
            dismissal: Arc::clone(&dismissal),
        };
        table.occupants.insert(number, occupant);
        Seat { seats: Arc::clone(self), number, dismissal }
    }

    /// Returns once the connections are within the cap. Meanwhile others wait in the backlog.
    pub async fn make_room(&self) {
        while !self.try_to_make_room(Instant::now()) {
            tokio::time::sleep(RETRY).await;
        }
    }

    fn try_to_make_room(&self, now: Instant) -> bool {
        let mut table = self.table();
        if table.occupants.len() > self.capacity {
            for number in table.next_to_go(now) {
                table.occupants.remove(&number).inspect(|it| it.dismissal.notify_one());
                table.dismissals += 1;
            }
        }
        table.occupants.len() <= self.capacity
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    fn census(&self) -> EnumMap<Standing, usize> {
        let mut census = EnumMap::default();
        self.occupants.values().for_each(|occupant| census[occupant.standing] += 1);
        census
    }

    /// Of the commonest kind, from the address that has most of them, those that have waited
    /// longest. A flood thus pushes out only itself.
    fn next_to_go(&self, now: Instant) -> Vec<u64> {
        let kinds = self.census().into_iter().filter(|&(kind, _)| kind != Standing::Served);
        let Some((commonest, count)) = kinds.max_by_key(|&(_, n)| n) else { return Vec::new() };
        let candidates = self.occupants.iter().filter(|(_, it)| it.standing == commonest);
        let mut by_source = HashMap::<IpAddr, usize>::new();
        candidates.clone().for_each(|(_, it)| *by_source.entry(it.source).or_default() += 1);
        let ranked =
            candidates.map(|(&number, it)| (Reverse(by_source[&it.source]), it.since, number));
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_unstable();
        ranked.truncate(if commonest == Standing::Stranger { (count / SWEEP).max(1) } else { 1 });
        let overdue = ranked.into_iter().take_while(|&(_, since, _)| now >= since + GRACE);
        overdue.map(|(.., number)| number).collect()
    }
}

impl Seat {
    pub fn set(&self, standing: Standing) {
        if let Some(occupant) = self.seats.table().occupants.get_mut(&self.number) {
            (occupant.standing, occupant.since) = (standing, Instant::now());
        }
    }

    /// Whether to close after this reply. Admitted callers that fill the seats may all be too lively
    /// to be dismissed.
    pub fn gives_way(&self) -> bool {
        let (mut table, capacity) = (self.seats.table(), self.seats.capacity);
        let is_wanted =
            table.occupants.len() > capacity && table.census()[Standing::Stranger] < capacity / 3;
        table.occupants.entry(self.number).and_modify(|it| it.is_leaving = is_wanted);
        is_wanted
    }

    pub async fn dismissed(&self) {
        self.dismissal.notified().await;
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut table = self.seats.table();
        let has_given_way = table.occupants.remove(&self.number).is_some_and(|it| it.is_leaving);
        table.dismissals += u64::from(has_given_way);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::Standing::{Idle, Served, Stranger, Streaming};
    use super::*;

    /// Seats one too many, each from 127.0.0.`host`.
    fn overfull(occupants: &[(Standing, u8)]) -> (Arc<Seats>, Vec<Seat>) {
        let seats = Seats::new(occupants.len() - 1);
        let seat = |&(standing, host): &(_, u8)| {
            let seat = seats.take([127, 0, 0, host].into());
            seat.set(standing);
            seat
        };
        let taken = occupants.iter().map(seat).collect();
        (seats, taken)
    }

    #[test]
    fn the_oldest_of_the_commonest_kind_and_source_gives_way() {
        let cases: [(&[_], _); 6] = [
            (&[(Idle, 1), (Stranger, 1), (Stranger, 1)], Some(1)),
            (&[(Stranger, 1), (Idle, 1), (Idle, 1)], Some(1)),
            (&[(Idle, 1), (Streaming, 1), (Streaming, 1), (Stranger, 1)], Some(1)),
            (&[(Stranger, 1), (Stranger, 2), (Stranger, 2)], Some(1)),
            (&[(Served, 1), (Served, 1), (Idle, 1), (Stranger, 1)], Some(3)),
            (&[(Served, 1), (Served, 1)], None),
        ];
        for (occupants, expected) in cases {
            let (seats, taken) = overfull(occupants);
            assert_eq!(seats.try_to_make_room(Instant::now() + GRACE), expected.is_some());
            let dismissed = taken.iter().position(|seat| seat.dismissed().now_or_never().is_some());
            assert_eq!(dismissed, expected, "{occupants:?}");
        }
    }

    #[test]
    fn a_flood_is_swept_out_in_batches() {
        let (seats, _taken) = overfull(&[(Stranger, 1); 4 * SWEEP]);
        assert!(seats.try_to_make_room(Instant::now() + GRACE));
        assert_eq!(seats.dismissals(), 4);
    }

    #[test]
    fn nobody_gives_way_within_the_grace() {
        let began = Instant::now();
        let (seats, mut taken) = overfull(&[(Stranger, 1), (Stranger, 1)]);
        assert!(!seats.try_to_make_room(began + GRACE / 2));
        taken.pop();
        assert!(seats.try_to_make_room(began));
        assert_eq!((seats.taken(), seats.dismissals()), (1, 0));
    }

    #[test]
    fn callers_are_asked_to_leave_for_each_other_but_not_for_a_flood() {
        assert!(overfull(&[(Served, 1); 8]).1[0].gives_way());
        let mut flooded = [(Stranger, 1); 8];
        flooded[0].0 = Served;
        assert!(!overfull(&flooded).1[0].gives_way());
    }
}
