//! Finds the most groups without a fault: doubles until one shows, and then halves the gap.

pub struct Search {
    first: usize,
    most: usize,
    clean: usize,
    faulty: Option<usize>,
}

impl Search {
    pub fn new(first: usize, most: usize) -> Self {
        Self { first, most, clean: 0, faulty: None }
    }

    /// The next load to try, until the answer is known to within 5%.
    pub fn next(&self) -> Option<usize> {
        match self.faulty {
            None => (self.clean < self.most).then(|| (self.clean * 2).clamp(self.first, self.most)),
            Some(faulty) => (faulty - self.clean > (self.clean / 20).max(1))
                .then(|| self.clean.midpoint(faulty)),
        }
    }

    pub fn note(&mut self, groups: usize, clean: bool) {
        if clean {
            self.clean = groups;
        } else {
            self.faulty = Some(groups);
        }
    }

    pub fn highest_clean(&self) -> Option<usize> {
        (self.clean > 0).then_some(self.clean)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ends_within_five_percent_of_the_capacity_or_at_the_ceiling() {
        for capacity in 0..1200 {
            let mut search = Search::new(10, 1000);
            for _ in 0..15 {
                let Some(groups) = search.next() else { break };
                assert!((1..=1000).contains(&groups));
                search.note(groups, groups <= capacity);
            }
            assert_eq!(search.next(), None);
            let (found, best) = (search.highest_clean().unwrap_or(0), capacity.min(1000));
            assert!((best * 95 / 100..=best).contains(&found), "{found} for {capacity}");
        }
    }
}
