//! Ctrl-C becomes an error, so that whatever was set up is removed on the way out.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};

pub const EXIT_STATUS: u8 = 130;

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static FINISH: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The first signal asks for an orderly end. A second one does not wait for it.
pub fn watch() -> Result<()> {
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(
            signal,
            EXIT_STATUS.into(),
            RAISED.clone(),
        )?;
        signal_hook::flag::register(signal, RAISED.clone())?;
    }
    Ok(())
}

/// From now on, SIGUSR1 ends the talking early, with the usual results.
pub fn allow_early_finish() -> Result<()> {
    signal_hook::flag::register(SIGUSR1, FINISH.clone())?;
    Ok(())
}

pub fn asked_to_finish() -> bool {
    FINISH.load(Ordering::Relaxed)
}

pub fn raised() -> bool {
    RAISED.load(Ordering::Relaxed)
}

pub fn check() -> Result<()> {
    ensure!(!raised(), "interrupted");
    Ok(())
}

pub fn sleep(duration: Duration) -> Result<()> {
    let end = Instant::now() + duration;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        check()?;
        std::thread::sleep(left.min(Duration::from_millis(100)));
    }
    Ok(())
}
