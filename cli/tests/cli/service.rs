//! Real databases with a spec installed, a `tenet serve` on them, and a plain HTTP client.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use tenet_tests::servers::{Client, Kind, TestDatabase};

use crate::support::Project;

pub const TOKEN: &str = "t0ken-of-the-tests";

/// Only a test that is failing waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// A project whose `tenet.toml` names a database for each site.
pub struct Deployment {
    pub project: Project,
    sites: Vec<(String, TestDatabase)>,
}

impl Deployment {
    /// Each site is a name, a kind of database, and the SQL that makes its tables. Nothing is installed yet.
    pub fn new(spec: &str, sites: &[(&str, Kind, &str)]) -> Deployment {
        let sites = sites.iter().map(|(name, kind, tables)| {
            let database = TestDatabase::new(*kind);
            database.client().run(tables);
            (name.to_string(), database)
        });
        Deployment::over(spec, sites.collect())
    }

    /// The same with databases that are there already.
    pub fn over(spec: &str, sites: Vec<(String, TestDatabase)>) -> Deployment {
        let (project, mut settings) = (Project::new(spec), "[sites]\n".to_owned());
        for (name, database) in &sites {
            settings += &format!("{name} = '{}'\n", database.url());
        }
        project.write("tenet.toml", settings);
        Deployment { project, sites }
    }

    /// The factories example, installed, with London, Paris and the head office on these kinds of database.
    pub fn factories([london, paris, hq]: [Kind; 3]) -> Deployment {
        let spec = include_str!("../../../constraints/factories/spec.tenet");
        let sites = [
            (
                "london",
                london,
                "CREATE TABLE r1 (nr int NOT NULL, name varchar(40))",
            ),
            ("paris", paris, "CREATE TABLE r2 (nr int NOT NULL)"),
            ("hq", hq, "CREATE TABLE r3 (nr int NOT NULL)"),
        ];
        Deployment::new(spec, &sites).installed("")
    }

    /// Runs `tenet install`, with more arguments.
    #[track_caller]
    pub fn installed(self, arguments: &str) -> Deployment {
        self.project
            .tenet(&format!("install spec.tenet {arguments}"))
            .exits(0);
        self
    }

    pub fn database(&self, site: &str) -> &TestDatabase {
        &self.sites.iter().find(|(name, _)| name == site).unwrap().1
    }

    /// A client that writes directly. One of SQLite waits for the service's locks.
    pub fn client(&self, site: &str) -> Client {
        let client = self.database(site).client();
        if let Client::Sqlite(connection) = &client {
            connection.busy_timeout(PATIENCE).unwrap();
        }
        client
    }

    /// `tenet serve` on a free port, with more arguments, for [`Service::start`].
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = (self.project).command(&format!(
            "serve spec.tenet --listen 127.0.0.1:0 {arguments}"
        ));
        command.env("TENET_TOKEN", TOKEN);
        command
    }

    #[track_caller]
    pub fn serve(&self, arguments: &str) -> Service {
        Service::start(self.command(arguments))
    }
}

/// A running `tenet serve`, which is killed when this is dropped.
pub struct Service {
    /// Its host and port.
    pub address: String,
    process: Child,
    log: PathBuf,
    is_gone: AtomicBool,
}

impl Service {
    /// Starts the command, with its log in a file, and waits until it listens.
    #[track_caller]
    pub fn start(mut command: Command) -> Service {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("serve{}.log", COUNT.fetch_add(1, Ordering::Relaxed));
        let log = command.get_current_dir().unwrap().join(name);
        command.stderr(File::create(&log).unwrap());
        Service::adopt(command.spawn().unwrap(), log)
    }

    #[track_caller]
    pub fn adopt(mut process: Child, log: PathBuf) -> Service {
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let address = line
            .trim()
            .trim_start_matches("listening on http://")
            .to_owned();
        let service = Service {
            address,
            process,
            log,
            is_gone: AtomicBool::new(false),
        };
        assert!(!line.is_empty(), "it did not start:\n{}", service.log());
        service
    }

    pub fn connect(&self) -> Connection {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection(BufReader::new(stream))
    }

    /// Sends the bytes of a request to a service that may die, or be dead.
    pub fn exchange(&self, bytes: &[u8]) -> io::Result<Response> {
        // By now its port could be another's.
        if self.is_gone() {
            return Err(io::ErrorKind::NotConnected.into());
        }
        let response = TcpStream::connect(&self.address).and_then(|mut stream| {
            stream.set_read_timeout(Some(PATIENCE))?;
            stream.write_all(bytes)?;
            Connection(BufReader::new(stream)).receive()
        });
        response.inspect_err(|_| self.is_gone.store(true, Ordering::Relaxed))
    }

    /// Whether an [`exchange`](Self::exchange) has failed.
    pub fn is_gone(&self) -> bool {
        self.is_gone.load(Ordering::Relaxed)
    }

    /// Sends a request with the token, on a connection of its own.
    #[track_caller]
    pub fn request(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Response {
        self.connect()
            .send(request(method, path, body))
            .receive()
            .unwrap()
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.request("GET", path, "")
    }

    /// Takes a `json!` value or text.
    #[track_caller]
    pub fn post(&self, path: &str, body: impl ToString) -> Response {
        self.request("POST", path, body.to_string())
    }

    #[track_caller]
    pub fn submit(&self, transaction: impl ToString) -> Response {
        self.post("/v1/transactions", transaction)
    }

    /// The value of one line of `/metrics`, such as `tenet_standby`.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let page = self.get("/metrics").is(200).text;
        let mut samples = page.lines().filter_map(|line| line.rsplit_once(' '));
        samples.find(|(name, _)| *name == series)?.1.parse().ok()
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// Sends a signal, such as `TERM`.
    pub fn signal(&self, signal: &str) {
        let kill = format!("kill -s {signal} {}", self.process.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Waits for its end, and gives its exit status unless a signal ended it.
    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        eventually("it ends", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap().code()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("the log of {}:\n{:.8000}", self.address, self.log());
        }
    }
}

/// The bytes of a request with the token.
pub fn request(method: &str, path: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = body.as_ref().len();
    let head = format!(
        "{method} {path} HTTP/1.1\r\nHost: tenet\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {length}\r\n\r\n"
    );
    [head.as_bytes(), body.as_ref()].concat()
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Reads one response. It is an error if the service hangs up first.
    pub fn receive(&mut self) -> io::Result<Response> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if self.0.read_line(&mut head)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        let mut response = Response {
            status: head["HTTP/1.1 ".len()..][..3].parse().unwrap(),
            head,
            text: String::new(),
        };
        let length = response
            .header("content-length")
            .map_or(0, |it| it.parse().unwrap());
        (&mut self.0)
            .take(length)
            .read_to_string(&mut response.text)?;
        Ok(response)
    }
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub text: String,
    head: String,
}

impl Response {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.2000}", self.text);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.header("content-type"), Some("application/json"));
        serde_json::from_str(&self.text).unwrap()
    }

    /// The name is in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        Some(headers.find(|(found, _)| *found == name)?.1)
    }
}

/// Waits until something is so.
#[track_caller]
pub fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(
            start.elapsed() < PATIENCE,
            "it never came to pass that {what}"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}
