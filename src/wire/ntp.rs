//! The 64-bit NTP timestamp (RFC 5905 section 6).

use std::time::{Duration, SystemTime, UNIX_EPOCH};

const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;
const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// Seconds since 1900 in the upper half and their fraction in the lower. It wraps in 2036.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct NtpTime(pub u64);

impl NtpTime {
    /// The time that lies `duration` later.
    #[must_use]
    pub(crate) fn after(self, duration: Duration) -> Self {
        let fraction = (u64::from(duration.subsec_nanos()) << 32) / NANOS_PER_SECOND;
        Self(self.0.wrapping_add(duration.as_secs() << 32 | fraction))
    }

    /// Nanoseconds from `earlier` to `self`, negative if it is in fact later. Right across the
    /// wrap for times within 68 years of each other.
    pub(crate) fn nanos_since(self, earlier: Self) -> i64 {
        let difference = i128::from(self.0.wrapping_sub(earlier.0).cast_signed());
        ((difference * i128::from(NANOS_PER_SECOND)) >> 32) as i64
    }
}

impl From<SystemTime> for NtpTime {
    fn from(time: SystemTime) -> Self {
        let since_1970 = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(SECONDS_FROM_1900_TO_1970 << 32).after(since_1970)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converts_the_system_time() {
        // 2023-09-05 13:59:31.5 UTC, as tshark reads this value.
        let time = UNIX_EPOCH + Duration::from_millis(1_693_922_371_500);
        assert_eq!(NtpTime::from(time), NtpTime(0xe8a1_b2c3_8000_0000));
    }

    #[test]
    fn differences_hold_across_the_wrap() {
        let before = NtpTime(0xffff_ffff_0000_0000);
        let after = before.after(Duration::from_secs(3));
        assert_eq!(after.nanos_since(before), 3_000_000_000);
        assert_eq!(before.nanos_since(after), -3_000_000_000);
    }
}
