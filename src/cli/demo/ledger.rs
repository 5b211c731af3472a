//! What each client of the demo sent, set against what the others received.

use std::collections::HashMap;
use std::fmt;

type Name = &'static str;
type Payloads = Vec<Vec<u8>>;

/// Each client talks once, so its SSRC also names its burst.
#[derive(Debug, Default)]
pub struct Ledger {
    clients: Vec<(Name, u32)>,
    /// In the order in which they began.
    bursts: Vec<(Name, Payloads)>,
    /// By listener and SSRC.
    received: HashMap<(Name, u32), Payloads>,
}

impl Ledger {
    pub fn enrol(&mut self, name: Name, ssrc: u32) {
        self.clients.push((name, ssrc));
    }

    pub fn note_sent(&mut self, talker: Name, payload: &[u8]) {
        match self.bursts.iter_mut().find(|(name, _)| *name == talker) {
            Some((_, payloads)) => payloads.push(payload.to_vec()),
            None => self.bursts.push((talker, vec![payload.to_vec()])),
        }
    }

    pub fn note_received(&mut self, listener: Name, ssrc: u32, payload: Vec<u8>) {
        self.received.entry((listener, ssrc)).or_default().push(payload);
    }

    pub fn sent_by(&self, talker: Name) -> usize {
        self.bursts.iter().find(|(name, _)| *name == talker).map_or(0, |(_, sent)| sent.len())
    }

    /// How many packets were delivered, if everyone received exactly what the others sent.
    pub fn check(&self) -> Result<usize, String> {
        let mut due = 0;
        for (talker, sent) in &self.bursts {
            for listener in self.listeners(talker) {
                let heard = self.heard(listener, talker);
                if heard != sent {
                    let lost = sent.iter().filter(|payload| !heard.contains(payload)).count();
                    return Err(format!(
                        "{listener} did not receive {talker}'s burst as it was sent: {} packets \
                         went, {} came, and {lost} were lost or changed",
                        sent.len(),
                        heard.len(),
                    ));
                }
                due += sent.len();
            }
        }
        match self.received.values().map(Vec::len).sum::<usize>() - due {
            0 => Ok(due),
            strays => Err(format!("{strays} packets reached a client that they were not for")),
        }
    }

    fn listeners(&self, talker: Name) -> impl Iterator<Item = Name> {
        self.clients.iter().map(|&(name, _)| name).filter(move |&name| name != talker)
    }

    fn heard(&self, listener: Name, talker: Name) -> &[Vec<u8>] {
        let talker = self.clients.iter().find(|(name, _)| *name == talker);
        let heard = talker.and_then(|&(_, ssrc)| self.received.get(&(listener, ssrc)));
        heard.map_or(&[], Vec::as_slice)
    }
}

impl fmt::Display for Ledger {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "Talker  Sent  Received")?;
        for (talker, sent) in &self.bursts {
            let counts = self.listeners(talker).map(|listener| {
                let heard = self.heard(listener, talker);
                let mark = if heard == sent { "" } else { " FAULTY" };
                format!("{listener} {}{mark}", heard.len())
            });
            writeln!(out, "{talker:6}  {:4}  {}", sent.len(), Vec::from_iter(counts).join(", "))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ann sends three packets, and Ben receives `heard`.
    fn ledger(heard: &[u8]) -> Ledger {
        let mut ledger = Ledger::default();
        ledger.enrol("Ann", 1);
        ledger.enrol("Ben", 2);
        (1..=3).for_each(|byte| ledger.note_sent("Ann", &[byte]));
        heard.iter().for_each(|&byte| ledger.note_received("Ben", 1, vec![byte]));
        ledger
    }

    #[test]
    fn only_an_exact_copy_passes() {
        assert_eq!(ledger(&[1, 2, 3]).check(), Ok(3));
        for faulty in [&[][..], &[1, 2], &[1, 9, 3], &[1, 3, 2], &[1, 2, 2, 3]] {
            assert!(ledger(faulty).check().is_err(), "{faulty:?}");
        }
    }

    #[test]
    fn an_echo_to_the_talker_fails() {
        let mut ledger = ledger(&[1, 2, 3]);
        ledger.note_received("Ann", 1, vec![1]);
        assert!(ledger.check().unwrap_err().contains("not for"));
    }
}
