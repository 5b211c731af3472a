//! The destinations of one stream.

use std::net::SocketAddr;

use crate::room::extend_to;

/// One direction of a flow: from a local port to a remote address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Leg {
    pub port: u16,
    pub remote: SocketAddr,
}

/// A destination. Its leg is stored flat, so that the other fields can use the padding.
#[derive(Debug, Clone, Copy)]
pub struct Listener {
    remote: SocketAddr,
    port: u16,
    /// Its packets may differ from the talker's.
    pub has_line: bool,
    /// One bit. It gets the packets whose audience has that bit.
    class: u8,
    /// The RTP packets that it was sent, counted here because a fan-out touches nothing else.
    pub sent: u32,
}

impl Listener {
    pub fn new(Leg { port, remote }: Leg, has_line: bool, class: u8) -> Self {
        Self { remote, port, has_line, class, sent: 0 }
    }

    pub fn leg(self) -> Leg {
        Leg { port: self.port, remote: self.remote }
    }
}

/// Listeners by seat, side by side in memory, so that a fan-out reads nothing else.
///
/// A seat keeps its index while others come and go, so a fan-out that is sliced neither skips nor
/// repeats anyone.
#[derive(Debug, Default)]
pub struct Listeners {
    seats: Vec<Option<Listener>>,
}

impl Listeners {
    /// Allocates only for a seat that has never been set.
    pub fn set(&mut self, seat: usize, listener: Option<Listener>) {
        extend_to(&mut self.seats, seat + 1, None);
        self.seats[seat] = listener;
        while self.seats.pop_if(|listener| listener.is_none()).is_some() {}
    }

    /// The packets sent to a seat since it was last set.
    pub fn sent_to(&self, seat: usize) -> u32 {
        self.seats.get(seat).copied().flatten().map_or(0, |listener| listener.sent)
    }

    /// Passes the audience, but for the talker, to `send`: from the seat `next` on, and at most
    /// `budget` of them. Advances `next`, lowers `budget`, and returns whether the last is done.
    pub fn fan_out(
        &mut self,
        (talker, audience): (usize, u8),
        next: &mut usize,
        budget: &mut usize,
        mut send: impl FnMut(usize, &mut Listener),
    ) -> bool {
        while let Some(slot) = self.seats.get_mut(*next) {
            if let Some(listener) = slot
                && *next != talker
                && listener.class & audience != 0
            {
                let Some(left) = budget.checked_sub(1) else { return false };
                *budget = left;
                send(*next, listener);
            }
            *next += 1;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Its port is its seat.
    fn listener(seat: usize) -> Option<Listener> {
        let leg = Leg { port: seat as u16, remote: ([127, 0, 0, 1], 5004).into() };
        Some(Listener::new(leg, false, 1))
    }

    #[test]
    fn a_sliced_fan_out_reaches_each_once_while_others_come_and_go() {
        let mut listeners = Listeners::default();
        (0..6).for_each(|seat| listeners.set(seat, listener(seat)));
        let (mut next, mut reached) = (0, Vec::new());

        assert!(!listeners.fan_out((1, 1), &mut next, &mut 2, |_, it| reached.push(it.port)));
        listeners.set(0, None);
        listeners.set(4, None);
        assert!(listeners.fan_out((1, 1), &mut next, &mut 2, |_, it| reached.push(it.port)));

        assert_eq!(reached, [0, 2, 3, 5]);
    }
}
