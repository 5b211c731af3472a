//! Monotonic time as plain data, so that the code that decides things never reads a clock.

use std::fmt;
use std::num::NonZeroU64;
use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A point on a worker's monotonic clock: nanoseconds since the worker started.
// Kept with the sign bit flipped, so that zero is free and an `Option` of it takes no more room.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "i64", into = "i64")]
pub struct Moment(NonZeroU64);

impl Moment {
    pub const ZERO: Self = Self::from_nanos(0);

    pub const fn from_nanos(nanos: i64) -> Self {
        match NonZeroU64::new((nanos ^ i64::MIN).cast_unsigned()) {
            Some(flipped) => Self(flipped),
            None => Self(NonZeroU64::MIN),
        }
    }

    pub fn as_nanos(self) -> i64 {
        self.0.get().cast_signed() ^ i64::MIN
    }

    /// The time that has passed since `earlier`; zero if it is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.get().saturating_sub(earlier.0.get()))
    }

    pub fn millis_since(self, earlier: Self) -> u64 {
        self.since(earlier).as_millis() as u64
    }

    fn moved_by(self, nanos: i64) -> Self {
        Self::from_nanos(self.as_nanos().saturating_add(nanos))
    }
}

impl Default for Moment {
    fn default() -> Self {
        Self::ZERO
    }
}

impl fmt::Debug for Moment {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Moment({})", self.as_nanos())
    }
}

impl From<i64> for Moment {
    fn from(nanos: i64) -> Self {
        Self::from_nanos(nanos)
    }
}

impl From<Moment> for i64 {
    fn from(moment: Moment) -> Self {
        moment.as_nanos()
    }
}

fn nanos(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        self.moved_by(nanos(duration))
    }
}

impl Sub<Duration> for Moment {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        self.moved_by(-nanos(duration))
    }
}

/// Nanoseconds from one worker's clock to another's.
#[derive(Debug, Clone, Copy)]
pub struct Shift(pub i64);

impl Shift {
    pub fn apply<'a>(self, moments: impl IntoIterator<Item = &'a mut Moment>) {
        moments.into_iter().for_each(|moment| *moment = moment.moved_by(self.0));
    }
}

/// The first of some optional deadlines.
pub fn earliest(deadlines: impl IntoIterator<Item = Option<Moment>>) -> Option<Moment> {
    deadlines.into_iter().flatten().min()
}

/// Whether `deadline` is set and has come.
pub fn is_due(deadline: Option<Moment>, now: Moment) -> bool {
    deadline.is_some_and(|deadline| deadline <= now)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_keep_their_order_and_value_on_both_sides_of_zero() {
        let nanos = [i64::MIN + 1, -1, 0, 1, i64::MAX];
        let moments = nanos.map(Moment::from_nanos);
        assert!(moments.is_sorted());
        assert_eq!(moments.map(Moment::as_nanos), nanos);
        assert_eq!(moments[3].since(moments[1]), Duration::from_nanos(2));
        assert_eq!(moments[1] - Duration::MAX - Duration::MAX, moments[0]);
        assert_eq!(size_of::<Option<Moment>>(), 8);
    }
}
