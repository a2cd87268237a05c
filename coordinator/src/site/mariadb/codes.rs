//! The server's numbers for errors.

pub const AMBIGUOUS_NAME: u16 = 1052;
pub const NO_SUCH_COLUMN: u16 = 1054;
pub const DUPLICATE_KEY: u16 = 1062;
pub const NO_SUCH_TABLE: u16 = 1146;
pub const LOCK_WAIT_TIMEOUT: u16 = 1205;
pub const SIGNALLED: u16 = 1644;
pub const OUT_OF_RANGE: u16 = 1690;
pub const CONNECTION_KILLED: u16 = 1927;

/// There is no such branch, or the connection that prepared it is still open.
pub const UNKNOWN_BRANCH: u16 = 1397;

/// The branch was rolled back. That is also the answer for a prepared one that had written nothing.
pub const BRANCH_ROLLED_BACK: u16 = 1402;

const RECORD_CHANGED: u16 = 1020;
const TOO_MANY_CONNECTIONS: u16 = 1203;
const DEADLOCK: u16 = 1213;
const USER_LIMIT_REACHED: u16 = 1226;
const INTERRUPTED: u16 = 1317;
const BRANCH_TIMED_OUT: u16 = 1613;
const BRANCH_DEADLOCKED: u16 = 1614;
const STATEMENT_TIMEOUT: u16 = 1969;

/// The errors that another try may not meet.
pub const PASSING: [u16; 9] = [
    RECORD_CHANGED,
    TOO_MANY_CONNECTIONS,
    LOCK_WAIT_TIMEOUT,
    DEADLOCK,
    USER_LIMIT_REACHED,
    INTERRUPTED,
    BRANCH_TIMED_OUT,
    BRANCH_DEADLOCKED,
    STATEMENT_TIMEOUT,
];

/// The errors that say that a branch is over.
pub const BRANCH_GONE: [u16; 4] = [
    UNKNOWN_BRANCH,
    BRANCH_ROLLED_BACK,
    BRANCH_TIMED_OUT,
    BRANCH_DEADLOCKED,
];
