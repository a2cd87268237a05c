//! Reads a URL as `psql` does, with the environment for what it leaves out.

use std::collections::BTreeMap;
use std::path::Path;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;

use crate::Error;

const VARIABLES: [(&str, &str); 11] = [
    ("host", "PGHOST"),
    ("port", "PGPORT"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("dbname", "PGDATABASE"),
    ("options", "PGOPTIONS"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
];

/// Where Debian and Red Hat keep the server's socket. Other systems use `/tmp`.
const SOCKET_FOLDER: &str = "/var/run/postgresql";

/// Connection parameters, by their names in libpq.
pub(super) struct Settings(BTreeMap<String, String>);

impl Settings {
    pub fn parse(url: &str, environment: impl Fn(&str) -> Option<String>) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::Invalid(reason.to_owned());
        let (_, rest) = (url.split_once("://")).ok_or_else(|| invalid("expected `postgres://`"))?;
        let end = rest.find('/').unwrap_or(rest.len());
        let (credentials, rest) = match rest[..end].rfind('@') {
            Some(at) => (&rest[..at], &rest[at + 1..]),
            None => ("", rest),
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(host_and_port).unzip();
        let (hosts, ports) = (hosts.join(","), ports.join(","));

        let mut given = vec![
            ("user", user),
            ("password", password),
            ("host", &hosts),
            ("port", &ports),
            ("dbname", database),
        ];
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let pair = parameter.split_once('=');
            given.push(pair.ok_or_else(|| invalid("a parameter has no `=`"))?);
        }
        let mut settings = BTreeMap::new();
        for (key, variable) in VARIABLES {
            let value = environment(variable).filter(|value| !value.is_empty());
            settings.extend(value.map(|value| (key.to_owned(), value)));
        }
        for (key, value) in given.into_iter().filter(|(_, value)| !value.is_empty()) {
            let value = percent_decode_str(value).decode_utf8();
            let value = value.map_err(|_| invalid("a `%` escape is not UTF-8"))?;
            settings.insert(key.to_owned(), value.into_owned());
        }
        Ok(Settings(settings))
    }

    /// Removes a parameter that the driver does not know.
    pub fn take(&mut self, key: &str) -> Option<String> {
        self.0.remove(key)
    }

    pub fn into_config(mut self) -> Result<Config, Error> {
        if !self.0.contains_key("hostaddr") {
            let folder = if Path::new(SOCKET_FOLDER).is_dir() {
                SOCKET_FOLDER
            } else {
                "/tmp"
            };
            self.0.entry("host".to_owned()).or_insert(folder.to_owned());
        }
        (self.0.entry("application_name".to_owned())).or_insert("tenet".to_owned());
        let (hosts, ports) = (self.take("host"), self.take("port"));
        let pairs = self.0.iter().map(|(key, value)| {
            format!(
                "{key}='{}' ",
                value.replace('\\', "\\\\").replace('\'', "\\'")
            )
        });
        // The driver's own message could quote the tail of a password that was not escaped.
        let mut config: Config = pairs.collect::<String>().parse().map_err(|_| {
            Error::Invalid("a parameter is not supported, or has a bad value".to_owned())
        })?;
        for host in hosts.iter().flat_map(|hosts| hosts.split(',')) {
            config.host(host);
        }
        for port in ports.iter().flat_map(|ports| ports.split(',')) {
            let number = if port.is_empty() {
                Ok(5432)
            } else {
                port.parse()
            };
            config.port(number.map_err(|_| {
                Error::Invalid(
                    "the port is not a number; in a password, write `/` as %2F".to_owned(),
                )
            })?);
        }
        Ok(config)
    }
}

fn host_and_port(server: &str) -> (&str, &str) {
    match server
        .strip_prefix('[')
        .and_then(|rest| rest.split_once(']'))
    {
        Some((host, port)) => (host, port.trim_start_matches(':')),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> String {
        let environment = |name: &str| (name == "PGPASSWORD").then(|| "outer".to_owned());
        let settings = Settings::parse(url, environment).unwrap().0;
        let pairs = settings.iter().map(|(key, value)| format!("{key}={value}"));
        pairs.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_url_overrides_the_environment() {
        for (url, expected) in [
            (
                "postgres://u:p%2F@x@h:1/d",
                "dbname=d host=h password=p/@x port=1 user=u",
            ),
            (
                "postgresql:///d?host=/run/pg&port=2",
                "dbname=d host=/run/pg password=outer port=2",
            ),
            (
                "postgres://%2Frun%2Fpg:3",
                "host=/run/pg password=outer port=3",
            ),
            (
                "postgres://[::1]:4,b/d",
                "dbname=d host=::1,b password=outer port=4,",
            ),
        ] {
            assert_eq!(read(url), expected);
        }
    }
}
