//! `mysql://USER:PASSWORD@HOST:PORT/DATABASE?PARAMETER=VALUE`, and the connection that it names.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use mysql::consts::CapabilityFlags;
use mysql::{ClientIdentity, Conn, DriverError, OptsBuilder, SslOpts};
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use crate::site::CONNECT_TIMEOUT;

/// How much is asked of TLS.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tls {
    Disabled,
    Preferred,
    Required,
    VerifyCa,
    VerifyIdentity,
}

/// What a URL says.
#[derive(Default)]
pub(super) struct Options {
    host: Option<String>,
    port: Option<u16>,
    socket: Option<String>,
    user: Option<String>,
    password: Option<String>,
    database: String,
    tls: Option<Tls>,
    authority: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    /// How long the server may stay silent before the connection counts as lost. No URL sets it.
    pub silence: Option<Duration>,
}

impl Options {
    pub fn open(self) -> Result<Conn, mysql::Error> {
        // The driver has no limit on the greeting that would not also cut long queries short.
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || drop(sender.send(self.connect())));
        let silent = |_| io::Error::other(format!("no answer in {} s", CONNECT_TIMEOUT.as_secs()));
        receiver.recv_timeout(CONNECT_TIMEOUT).map_err(silent)?
    }

    pub fn parse(text: &str) -> Result<Options, String> {
        // With a socket there need be no host, which a URL with a user cannot leave out.
        let url = Url::parse(text).or_else(|_| Url::parse(&text.replacen("@/", "@localhost/", 1)));
        let url = url.map_err(|error| {
            format!("{error}; percent-encode any `/`, `?` or `#` in a password")
        })?;
        let decoded = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let mut options = Options {
            host: url.host().map(|host| match host {
                Host::Ipv6(address) => address.to_string(),
                other => other.to_string(),
            }),
            port: url.port(),
            user: Some(decoded(url.username())).filter(|user| !user.is_empty()),
            password: url.password().map(decoded),
            database: decoded(url.path().trim_start_matches('/')),
            ..Options::default()
        };
        for (name, value) in url.query_pairs() {
            let value = value.into_owned();
            match &*name.to_ascii_lowercase().replace(['-', '_'], "") {
                "socket" | "unixsocket" => options.socket = Some(value),
                "user" => options.user = Some(value),
                "password" => options.password = Some(value),
                "sslmode" => options.tls = Some(Tls::parse(&value)?),
                "sslca" | "sslrootcert" => options.authority = Some(value.into()),
                "sslcert" => options.certificate = Some(value.into()),
                "sslkey" => options.key = Some(value.into()),
                // The name is not repeated: it may be the tail of a password.
                _ => {
                    return Err(
                        "a parameter is not one of socket, user, password, ssl-mode, \
                                ssl-ca, ssl-cert and ssl-key"
                            .to_owned(),
                    );
                }
            }
        }
        if options.database.is_empty() {
            return Err("it names no database, as in mysql://USER@HOST/DATABASE".to_owned());
        }
        if options.certificate.is_some() != options.key.is_some() {
            return Err("ssl-cert and ssl-key go together".to_owned());
        }
        let files = [&options.authority, &options.certificate, &options.key];
        for file in files.into_iter().flatten() {
            std::fs::File::open(file)
                .map_err(|error| format!("cannot read {}: {error}", file.display()))?;
        }
        Ok(options)
    }

    fn connect(self) -> Result<Conn, mysql::Error> {
        let variable = |name| std::env::var(name).ok();
        let tls = match (self.tls, &self.authority) {
            _ if self.socket.is_some() => Tls::Disabled,
            (None, Some(_)) => Tls::VerifyIdentity,
            (Some(Tls::Required), Some(_)) => Tls::VerifyCa,
            (tls, _) => tls.unwrap_or(Tls::Preferred),
        };
        let plain = OptsBuilder::new()
            .ip_or_hostname(self.host.or(Some("localhost".to_owned())))
            .tcp_port(self.port.unwrap_or(3306))
            .socket(self.socket)
            // The driver would otherwise move to whichever socket the server names.
            .prefer_socket(false)
            .tcp_connect_timeout(Some(CONNECT_TIMEOUT))
            .read_timeout(self.silence)
            .write_timeout(self.silence)
            // An update counts the rows that it matches, changed or not.
            .additional_capabilities(CapabilityFlags::CLIENT_FOUND_ROWS)
            .user(self.user.or_else(|| variable("USER")))
            .pass(self.password.or_else(|| variable("MYSQL_PWD")))
            .db_name(Some(self.database));
        let identity = self.certificate.zip(self.key);
        let secure = SslOpts::default()
            .with_root_cert_path(self.authority)
            .with_client_identity(identity.map(|(chain, key)| ClientIdentity::new(chain, key)))
            .with_danger_accept_invalid_certs(tls < Tls::VerifyCa)
            .with_danger_skip_domain_validation(tls < Tls::VerifyIdentity);
        match Conn::new(
            plain
                .clone()
                .ssl_opts((tls != Tls::Disabled).then_some(secure)),
        ) {
            Err(mysql::Error::DriverError(DriverError::TlsNotSupported))
                if tls == Tls::Preferred =>
            {
                Conn::new(plain)
            }
            outcome => outcome,
        }
    }
}

impl Tls {
    fn parse(mode: &str) -> Result<Tls, String> {
        Ok(match &*mode.to_ascii_lowercase().replace('_', "-") {
            "disabled" | "disable" => Tls::Disabled,
            "preferred" | "prefer" => Tls::Preferred,
            "required" | "require" => Tls::Required,
            "verify-ca" => Tls::VerifyCa,
            "verify-identity" | "verify-full" => Tls::VerifyIdentity,
            _ => {
                return Err("ssl-mode is one of disabled, preferred, required, verify-ca and verify-identity".to_owned());
            }
        })
    }
}
