//! Server processes that cannot outlive the tests.

use std::ffi::OsString;
use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// The user and group `nobody`. PostgreSQL will not run as root.
const NOBODY: u32 = 65534;
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// Runs its arguments until its standard input closes, which it does however the test process ends.
const WATCHDOG: &str = r#"
folder=$1 signal=$2 setup=$3
shift 3
cd "$folder" || exit
exec >log 2>&1
(sh -ec "$setup" && exec "$@") </dev/null &
server=$!
exec 3<&0
(read -r _ <&3; while [ -e log ] && [ ! -e ended ]; do kill -s "$signal" "$server"; sleep 0.2; done; rm -rf "$folder") &
wait "$server"
touch ended
"#;

/// A server on 127.0.0.1, with a temporary folder. Both go when it is dropped or the process ends.
pub struct Server {
    /// Its port.
    pub port: u16,
    /// Its working folder. Its output is in the file `log`.
    pub folder: PathBuf,
    watchdog: Child,
}

impl Server {
    /// Starts a server on a free port, as an unprivileged user, and waits until it is ready.
    ///
    /// `setup` is a shell script that runs first, in the server's folder. `command` is given that folder and the
    /// port, and `signal` is what stops the server at once.
    pub fn start(
        setup: &str,
        command: impl Fn(&Path, u16) -> Vec<OsString>,
        signal: &str,
        is_ready: impl Fn(u16) -> bool,
    ) -> Server {
        let mut log = String::new();
        // Another process may take the port first.
        for _ in 0..3 {
            let server = Server::spawn(setup, &command, signal);
            let deadline = Instant::now() + START_TIMEOUT;
            while !server.folder.join("ended").exists() && Instant::now() < deadline {
                if is_ready(server.port) {
                    return server;
                }
                std::thread::sleep(Duration::from_millis(50));
            }
            log = fs::read_to_string(server.folder.join("log")).unwrap_or_default();
        }
        panic!("a test server did not start:\n{log}");
    }

    fn spawn(setup: &str, command: impl Fn(&Path, u16) -> Vec<OsString>, signal: &str) -> Server {
        // Not under TMPDIR, which `nobody` may be unable to enter, and which may be too long for a socket's path.
        let folder = tempfile::Builder::new().prefix("tenet-").tempdir_in("/tmp");
        let folder = folder.unwrap().keep();
        let port = TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr());
        let port = port.unwrap().port();
        let mut shell = Command::new("sh");
        shell
            .args(["-c", WATCHDOG, "watchdog"])
            .arg(&folder)
            .args([signal, setup]);
        shell
            .args(command(&folder, port))
            .current_dir(&folder)
            .env("TMPDIR", &folder);
        shell
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        if fs::metadata(&folder).unwrap().uid() == 0 {
            chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
            shell.uid(NOBODY).gid(NOBODY);
        }
        // In a group of its own, a signal to the tests' group leaves it to clean up.
        let watchdog = shell.process_group(0).spawn().unwrap();
        Server {
            port,
            folder,
            watchdog,
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes its standard input.
        let _ = self.watchdog.wait();
    }
}

/// Finds a program on `PATH`, or where Debian keeps those of servers.
pub fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    let mut versions: Vec<PathBuf> = versions.map(|entry| entry.path().join("bin")).collect();
    versions.sort_by(|a, b| b.cmp(a));
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path)
        .chain(versions)
        .chain(["/usr/sbin".into()]);
    let mut candidates = folders.map(|folder| folder.join(name));
    let found = candidates.find(|candidate| candidate.is_file());
    found.unwrap_or_else(|| {
        panic!("`{name}` is not installed; scripts/test installs what the tests need")
    })
}
