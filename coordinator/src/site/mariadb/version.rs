//! What a session knows of the installation that it writes under.

use tenet_sql::Terms;
use tenet_sql::mariadb::{Manifest, Protocol, Record};

use super::codes::{NO_SUCH_COLUMN, NO_SUCH_TABLE};
use super::link::Link;
use crate::site::session::{Cells, Fault};

/// An installation, as it was last read.
#[derive(Clone)]
pub(super) struct Version {
    /// What [`Manifest::version`] gave.
    pub rows: Vec<Cells>,
    pub terms: Terms,
    pub stamp: String,
    pub protocol: Protocol,
    /// That of the secret, which stays on the server.
    pub checksum: u64,
}

impl Version {
    /// Reads the installation with this name, if there is one, and fetches its secret into the session.
    pub fn read(link: &mut Link, name: &str) -> Result<Option<Version>, Fault> {
        let failed = |cause: &str| Fault::Failed(cause.to_owned());
        let rows = match link.one(&Manifest::new(name).version()) {
            Err(failure) if failure.is(&[NO_SUCH_TABLE, NO_SUCH_COLUMN]) => return Ok(None),
            reply => reply?.cells()?,
        };
        let Some([Some(record), Some(terms), schema, _]) = rows.first().map(Vec::as_slice) else {
            return Ok(None);
        };
        let is_plain = |it: &Record| it.fingerprint.bytes().all(|it| it.is_ascii_hexdigit());
        let parsed = Record::parse(record)
            .filter(is_plain)
            .zip(Terms::parse(terms));
        let (record, terms) = parsed.ok_or_else(|| {
            failed("the installation is damaged, or another release of Tenet made it; run `tenet install`")
        })?;
        let protocol = Protocol::new(name, &record.fingerprint, schema.as_deref());
        let checksum = link.one(&protocol.learn_secret())?.numbers().next();
        let checksum = checksum.ok_or_else(|| {
            failed(
                "the coordinator's secret cannot be read: either the account lacks the TRIGGER privilege, \
                 or the installation is damaged, which `tenet verify` will show",
            )
        })?;
        Ok(Some(Version {
            stamp: terms.stamp(),
            rows,
            terms,
            protocol,
            checksum,
        }))
    }
}
