//! The steps of a commit, at which a test build can be paused or killed.

/// A step that has just been taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    /// The writes are made and captured.
    Written,
    /// The constraint locks are held.
    Locked,
    /// The checks have passed.
    Checked,
    /// A site other than the home is prepared.
    Prepared,
    /// The home is prepared.
    HomePrepared,
    /// The SQLite files have committed.
    FilesCommitted,
    /// A site other than the home has committed.
    Committed,
    /// Every site has.
    Done,
}

/// Aborts the process if `TENET_FAULT` is `POINT` or `POINT:N`, and this is the Nth time that it gets there.
#[cfg(feature = "faults")]
pub(crate) fn die_if_asked(point: Point) {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicU64, Ordering};

    static ASKED: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("TENET_FAULT").ok());
    static TIMES: AtomicU64 = AtomicU64::new(0);

    let Some(asked) = &*ASKED else { return };
    let (name, time) = asked.split_once(':').unwrap_or((asked, "1"));
    if name
        .replace('_', "")
        .eq_ignore_ascii_case(&format!("{point:?}"))
        && time.parse() == Ok(TIMES.fetch_add(1, Ordering::SeqCst) + 1)
    {
        std::process::abort();
    }
}
