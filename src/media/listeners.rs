//! The destinations of one stream.

use std::net::SocketAddr;

use crate::room::extend_to;

/// One direction of a flow: from a local port to a remote address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Leg {
    pub port: u16,
    pub remote: SocketAddr,
}

/// Legs by seat, side by side in memory, so that a fan-out reads nothing else.
///
/// A seat keeps its index while others come and go, so a fan-out that is sliced neither skips nor
/// repeats anyone.
#[derive(Debug, Default)]
pub struct Listeners {
    legs: Vec<Option<Leg>>,
}

impl Listeners {
    pub fn set(&mut self, seat: usize, leg: Option<Leg>) {
        if leg.is_some() {
            extend_to(&mut self.legs, seat + 1, None);
        }
        if let Some(slot) = self.legs.get_mut(seat) {
            *slot = leg;
        }
        while self.legs.pop_if(|leg| leg.is_none()).is_some() {}
    }

    /// Passes legs from the seat `next` on to `send`, all but the talker's and at most `budget` of
    /// them. Advances `next`, lowers `budget`, and returns whether the last seat is done.
    pub fn fan_out(
        &self,
        talker: usize,
        next: &mut usize,
        budget: &mut usize,
        mut send: impl FnMut(Leg),
    ) -> bool {
        while let Some(slot) = self.legs.get(*next) {
            if let Some(leg) = slot.filter(|_| *next != talker) {
                let Some(left) = budget.checked_sub(1) else { return false };
                *budget = left;
                send(leg);
            }
            *next += 1;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leg(seat: usize) -> Option<Leg> {
        Some(Leg { port: seat as u16, remote: ([127, 0, 0, 1], 5004).into() })
    }

    #[test]
    fn a_sliced_fan_out_reaches_each_once_while_others_come_and_go() {
        let mut listeners = Listeners::default();
        (0..6).for_each(|seat| listeners.set(seat, leg(seat)));
        let (mut next, mut reached) = (0, Vec::new());

        assert!(!listeners.fan_out(1, &mut next, &mut 2, |leg| reached.push(leg.port)));
        listeners.set(0, None);
        listeners.set(4, None);
        assert!(listeners.fan_out(1, &mut next, &mut 2, |leg| reached.push(leg.port)));

        assert_eq!(reached, [0, 2, 3, 5]);
    }
}
