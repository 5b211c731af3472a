//! Which packets one listener has heard.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    InOrder,
    Reordered,
    /// Reordered across a change of talker, so that the listener hears two at once.
    Overlapping,
    Duplicate,
}

#[derive(Debug, Default)]
pub struct Hearing {
    /// One bit for each packet number, so that a duplicate is known however late it is.
    heard: Vec<u64>,
    highest: u32,
    /// Who sent the highest.
    talker: u32,
}

impl Hearing {
    pub fn note(&mut self, number: u32, talker: u32) -> Arrival {
        let (word, bit) = (number as usize / 64, 1 << (number % 64));
        if word >= self.heard.len() {
            self.heard.resize(word + 1, 0);
        }
        if self.heard[word] & bit != 0 {
            return Arrival::Duplicate;
        }
        self.heard[word] |= bit;
        if number < self.highest {
            return if talker == self.talker { Arrival::Reordered } else { Arrival::Overlapping };
        }
        (self.highest, self.talker) = (number, talker);
        Arrival::InOrder
    }
}

#[cfg(test)]
mod tests {
    use super::Arrival::{Duplicate, InOrder, Overlapping, Reordered};
    use super::*;

    #[test]
    fn a_gap_is_in_order_and_what_fills_it_is_not() {
        let mut hearing = Hearing::default();
        let arrivals = [0, 1, 200, 64, 64, 0, 201].map(|number| hearing.note(number, 0));
        assert_eq!(arrivals, [InOrder, InOrder, InOrder, Reordered, Duplicate, Duplicate, InOrder]);
    }

    #[test]
    fn a_former_talker_overlaps_the_present_one() {
        let mut hearing = Hearing::default();
        let packets = [(0, 7), (3, 8), (1, 7), (2, 8), (4, 7)];
        let arrivals = packets.map(|(number, talker)| hearing.note(number, talker));
        assert_eq!(arrivals, [InOrder, InOrder, Overlapping, Reordered, InOrder]);
    }
}
