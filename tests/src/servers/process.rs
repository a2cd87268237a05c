//! Server processes that cannot outlive the tests.

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// The user and group `nobody`. PostgreSQL will not run as root.
const NOBODY: u32 = 65534;
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// Runs its arguments until its standard input closes, which it does however the test process ends. After the
/// line `keep` it leaves the folder.
const WATCHDOG: &str = r#"
folder=$1 signal=$2 setup=$3
shift 3
cd "$folder" || exit
exec >log 2>&1
(sh -ec "$setup" && exec "$@") </dev/null &
server=$!
exec 3<&0
(read -r order <&3; while [ -e log ] && [ ! -e ended ]; do kill -s "$signal" "$server"; sleep 0.2; done
 [ "$order" = keep ] || rm -rf "$folder") &
wait "$server"
touch ended
wait
"#;

/// A server on 127.0.0.1, with a temporary folder. Both go when it is dropped or the process ends.
pub struct Server {
    /// Its port.
    pub port: u16,
    /// Its working folder. Its output is in the file `log`.
    pub folder: PathBuf,
    command: Vec<OsString>,
    signal: String,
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
            if server.comes_up(&is_ready) {
                return server;
            }
            log = server.log();
        }
        panic!("a test server did not start:\n{log}");
    }

    /// Stops it at once, as a crash would, and starts it again on the same data and port.
    pub fn restart(&mut self, is_ready: impl Fn() -> bool) {
        // While it is down, some client's own end of a connection may have its port.
        for _ in 0..10 {
            let orders = self.watchdog.stdin.as_mut().unwrap();
            orders.write_all(b"keep\n").unwrap();
            self.watchdog.wait().unwrap();
            fs::remove_file(self.folder.join("ended")).unwrap();
            self.watchdog = watch(&self.folder, &self.signal, "", &self.command);
            if self.comes_up(|_| is_ready()) {
                return;
            }
        }
        panic!("a test server did not start again:\n{}", self.log());
    }

    fn comes_up(&self, is_ready: impl Fn(u16) -> bool) -> bool {
        let deadline = Instant::now() + START_TIMEOUT;
        while !self.folder.join("ended").exists() && Instant::now() < deadline {
            if is_ready(self.port) {
                return true;
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        false
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.join("log")).unwrap_or_default()
    }

    fn spawn(setup: &str, command: impl Fn(&Path, u16) -> Vec<OsString>, signal: &str) -> Server {
        // Not under TMPDIR, which `nobody` may be unable to enter, and which may be too long for a socket's path.
        let folder = tempfile::Builder::new().prefix("tenet-").tempdir_in("/tmp");
        let folder = folder.unwrap().keep();
        if fs::metadata(&folder).unwrap().uid() == 0 {
            chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let port = TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr());
        let port = port.unwrap().port();
        let command = command(&folder, port);
        Server {
            watchdog: watch(&folder, signal, setup, &command),
            port,
            folder,
            command,
            signal: signal.to_owned(),
        }
    }
}

/// Runs a command under a watchdog, as the owner of its folder.
fn watch(folder: &Path, signal: &str, setup: &str, command: &[OsString]) -> Child {
    let mut shell = Command::new("sh");
    shell
        .args(["-c", WATCHDOG, "watchdog"])
        .arg(folder)
        .args([signal, setup]);
    shell
        .args(command)
        .current_dir(folder)
        .env("TMPDIR", folder);
    shell
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    if fs::metadata(folder).unwrap().uid() == NOBODY {
        shell.uid(NOBODY).gid(NOBODY);
    }
    // In a group of its own, a signal to the tests' group leaves it to clean up.
    shell.process_group(0).spawn().unwrap()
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
