//! The real binary against programs that we did not write. `tests/interop/run` installs them.
