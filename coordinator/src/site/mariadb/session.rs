//! The coordinator's transactions, as XA branches.

use std::time::Duration;

use tenet_runtime::plan::{RelationId, SiteId, Type, Write};
use tenet_sql::catalog::{Column, TableKind, TableName};
use tenet_sql::mariadb::{self, Ledger, Manifest, MariaDb, Protocol};
use tenet_sql::{Backend, Term};

use super::link::Link;
use super::version::Version;
use super::xa::{Orphans, Xid};
use super::{arguments, catalog, codes, settings, steps};
use crate::request::{Answer, Isolation, Step};
use crate::schema::relations_at;
use crate::site::session::{
    Argument, Branch, Captured, Cells, Claim, ConstraintLock, Description, Fate, Fault, OwnRules,
    Session, Setup,
};

/// Opens a session with the setup's one site.
pub(crate) fn open(setup: &Setup) -> Result<Box<dyn Session>, Fault> {
    let [(_, address)] = &setup.sites[..] else {
        return Err(Fault::Failed(
            "a MariaDB session serves one site".to_owned(),
        ));
    };
    let mut session = XaSession {
        link: Link::open(address, setup)?,
        settings: settings::all(setup),
        setup: setup.clone(),
        version: None,
        branch: None,
        stripe: None,
        orphans: Orphans::default(),
    };
    session.link.run(&session.settings)?;
    Ok(Box::new(session))
}

struct XaSession {
    link: Link,
    setup: Setup,
    /// The statements that put the session's settings right.
    settings: String,
    version: Option<Version>,
    branch: Option<Open>,
    stripe: Option<u32>,
    orphans: Orphans,
}

/// The branch that a session is in.
struct Open {
    xid: Xid,
    protocol: Protocol,
    /// Where its captured rows start.
    start: u64,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unwritten,
    /// The table of changes may have rows of it.
    Written,
    Captured,
    /// A statement failed. The server undoes only that statement, and would commit the rest.
    Doomed,
    Prepared,
}

fn failed<T>(cause: &str) -> Result<T, Fault> {
    Err(Fault::Failed(cause.to_owned()))
}

impl XaSession {
    fn ledger(&self) -> Ledger<'_> {
        Ledger::new(&self.setup.name)
    }

    fn version_query(&self) -> String {
        Manifest::new(&self.setup.name).version()
    }

    /// Starts a branch, and says whether the installation is still this version.
    fn start(
        &mut self,
        branch: Branch,
        version: &Version,
        isolation: Isolation,
    ) -> Result<bool, Fault> {
        let xid = Xid::new(branch, &self.link.database);
        let level = match isolation {
            Isolation::ReadCommitted => "",
            Isolation::Serializable => "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; ",
        };
        let (query, capture) = (self.version_query(), version.protocol.start_capture());
        let replies = match self
            .link
            .run(&format!("{query}; {level}{}; {capture}", xid.xa("START")))
        {
            Err(failure) if failure.is(&[codes::NO_SUCH_TABLE]) => return Ok(false),
            // There is no telling whether the branch has started.
            Err(failure) => return Err(self.link.close(failure.fault)),
            Ok(replies) => replies,
        };
        let Some(start) = replies.last().and_then(|reply| reply.numbers().next()) else {
            return Err(self
                .link
                .close("the server gave no position for the captured rows"));
        };
        self.branch = Some(Open {
            xid,
            protocol: version.protocol.clone(),
            start,
            state: State::Unwritten,
        });
        // A stored function may have overwritten the session's copy of the secret.
        let checksum = replies
            .iter()
            .rev()
            .nth(1)
            .and_then(|it| it.numbers().next());
        let current = replies.into_iter().next().unwrap_or_default();
        Ok(current.cells()? == version.rows && checksum == Some(version.checksum))
    }

    /// The open branch, if it can go on.
    fn active(&mut self) -> Result<&mut Open, Fault> {
        match &mut self.branch {
            None => failed("no transaction is open"),
            Some(Open {
                state: State::Doomed,
                ..
            }) => failed("the transaction has failed"),
            Some(Open {
                state: State::Prepared,
                ..
            }) => failed("the transaction is prepared"),
            Some(open) => Ok(open),
        }
    }

    fn advance(&mut self, from: State, to: State) {
        if let Some(open) = self.branch.as_mut().filter(|open| open.state == from) {
            open.state = to;
        }
    }

    /// Does work without which the open branch, if there is one, must not commit.
    fn vital<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Fault>) -> Result<T, Fault> {
        if self.branch.is_some() {
            self.active()?;
        }
        work(self).inspect_err(|_| {
            if let Some(open) = &mut self.branch {
                open.state = State::Doomed;
            }
        })
    }

    fn drain(&mut self) -> Result<Vec<(RelationId, Write, Cells)>, Fault> {
        let query = self.version_query();
        let open = self.active()?;
        let (drain, stop) = (
            open.protocol.drain(open.start),
            open.protocol.stop_capture(),
        );
        open.state = State::Captured;
        // It is read anew after a failure, which may have been the door's.
        let version = self.version.take();
        let replies = self.link.run(&format!("{drain}; {stop}; {query}"))?;
        let mut results = replies.into_iter().filter(|it| !it.columns.is_empty());
        let mut next = || results.next().unwrap_or_default().cells();
        let (noted, current) = (next()?, next()?);
        // Triggers are dropped only after the manifest has changed, so these have seen every write.
        self.version = version.filter(|version| version.rows == current);
        if self.version.is_none() {
            return Err(Fault::Busy(
                "the rules were installed anew during the transaction".to_owned(),
            ));
        }
        let row = |row: &Cells| {
            let [Some(relation), Some(is_new), Some(cells)] = &row[..] else {
                return None;
            };
            let write = if is_new == "1" {
                Write::Insert
            } else {
                Write::Delete
            };
            Some((
                RelationId(relation.parse().ok()?),
                write,
                mariadb::noted_cells(cells)?,
            ))
        };
        let rows = noted.iter().filter(|row| row.first() != Some(&None));
        let rows: Option<_> = rows.map(row).collect();
        rows.map_or_else(|| failed("a changed row is too long to capture"), Ok)
    }

    /// The statements that end the open branch, and its name.
    fn end(&mut self) -> Result<(String, Xid), Fault> {
        if self.active()?.state == State::Written {
            self.vital(Self::drain)?;
        }
        let open = self.active()?;
        let end = format!("{}; {}", open.protocol.stop_capture(), open.xid.xa("END"));
        Ok((end, open.xid.clone()))
    }

    fn probe(&mut self, query: &str) -> Result<Fate, Fault> {
        match self.link.one(query) {
            Ok(reply) if reply.rows.is_empty() => Ok(Fate::Dead),
            Ok(_) => Ok(Fate::Committed),
            Err(failure) if failure.is(&[codes::LOCK_WAIT_TIMEOUT]) => Ok(Fate::Open),
            Err(failure) => Err(failure.fault),
        }
    }

    /// Runs the statements that prepare or commit. An error leaves it open whether they did, unless it says otherwise.
    fn conclude(&mut self, statements: &str) -> Result<(), Fault> {
        match self.link.run(statements) {
            Ok(_) => Ok(()),
            Err(failure) if failure.is(&codes::BRANCH_GONE) => {
                self.roll_back()?;
                Err(Fault::Busy(failure.fault.to_string()))
            }
            Err(failure) => Err(self.link.close(failure.fault)),
        }
    }

    /// Commits or rolls back the session's own branch. If that fails, only closing leaves no doubt.
    fn finish(&mut self, xid: &Xid, verb: &str) -> Result<(), Fault> {
        self.branch = None;
        let mut outcome = self
            .link
            .run(&format!("{}; {}", xid.xa(verb), xid.disown()));
        if outcome.as_ref().is_err_and(|it| it.is(&codes::BRANCH_GONE)) {
            outcome = self.link.run(&xid.disown());
        }
        outcome.map(drop).map_err(|it| self.link.close(it.fault))
    }
}

impl Session for XaSession {
    fn backend(&self) -> &'static dyn Backend {
        &MariaDb
    }

    fn can_prepare(&self) -> bool {
        true
    }

    fn describe(&mut self, site: SiteId) -> Result<Option<Description>, Fault> {
        self.version = Version::read(&mut self.link, &self.setup.name)?;
        let Some(Version { terms, .. }) = self.version.clone() else {
            return Ok(None);
        };
        let tables = || relations_at(&self.setup.plan, site).map(|(_, relation)| &relation.table);
        let schemas = Vec::from_iter(tables().filter_map(|table| TableName::parse(table).schema));
        let database = self.link.database.clone();
        let catalog = catalog::read(self.link.conn()?, &database, &schemas);
        let catalog = catalog.map_err(|error| self.link.close(error))?;
        for table in tables().filter_map(|table| catalog.find(table)) {
            if !matches!(table.kind, TableKind::Plain | TableKind::Partitioned) {
                return failed(&format!(
                    "`{}` is not an InnoDB table, so writes to it can be neither captured nor undone",
                    table.name.name
                ));
            }
        }
        Ok(Some(Description { catalog, terms }))
    }

    fn parameter(&self, position: usize, _: Type) -> String {
        arguments::placeholder(position)
    }

    fn stored_parameter(&self, position: usize, ty: Type, column: &Column) -> String {
        mariadb::storable(&Term::new(self.parameter(position, ty), ty), column)
    }

    fn entries(&self, _: SiteId) -> String {
        self.ledger().entries()
    }

    fn query(&mut self, sql: &str, arguments: &[Argument]) -> Result<Vec<Cells>, Fault> {
        self.link
            .exactly(&arguments::fill(sql, arguments)?)?
            .cells()
    }

    fn write(&mut self, sql: &str, arguments: &[Argument]) -> Result<u64, Fault> {
        self.advance(State::Unwritten, State::Written);
        self.vital(|session| {
            let sql = arguments::fill(sql, arguments)?;
            Ok(session.link.exactly(&sql)?.matched)
        })
    }

    fn execute(&mut self, step: &Step) -> Result<Answer, Fault> {
        self.active()?;
        self.advance(State::Unwritten, State::Written);
        self.vital(|Self { link, settings, .. }| {
            let statement = steps::statement(step).map_err(Fault::Failed)?;
            // A stored function can change any setting, so all are put right again.
            match link.run(&format!("{}; {statement}; {settings}", settings::FOR_STEPS)) {
                Ok(replies) => Ok(steps::answer(
                    replies.into_iter().nth(1).unwrap_or_default(),
                )),
                Err(failure) => {
                    if link.run(settings).is_err() {
                        link.close("");
                    }
                    Err(failure.fault)
                }
            }
        })
    }

    fn begin(&mut self, branch: Branch, stamp: &str, isolation: Isolation) -> Result<(), Fault> {
        if self.branch.is_some() {
            return failed("a transaction is open already");
        }
        for is_last_try in [false, true] {
            if is_last_try {
                self.version = Version::read(&mut self.link, &self.setup.name)?;
            }
            if let Some(version) = self.version.clone().filter(|it| it.stamp == stamp) {
                if self.start(branch, &version, isolation)? {
                    return Ok(());
                }
                self.roll_back()?;
            }
        }
        failed(
            "the installation has changed since this coordinator started; start it again with the installed spec",
        )
    }

    fn claim(&mut self, _: SiteId, claim: Claim<'_>) -> Result<Option<String>, Fault> {
        self.active()?;
        self.vital(|session| {
            let insert = session
                .ledger()
                .claim(claim.attempt, claim.id, claim.digest);
            match (session.link.run(&insert), claim.id) {
                (Ok(_), _) => Ok(None),
                (Err(failure), Some(id)) if failure.is(&[codes::DUPLICATE_KEY]) => {
                    let digests = session.link.rows(&session.ledger().probe_id(id))?;
                    let digest = digests.into_iter().flatten().flatten().next();
                    digest.map(Some).ok_or(failure.fault)
                }
                (Err(failure), _) => Err(failure.fault),
            }
        })
    }

    fn capture(&mut self, _: SiteId) -> Result<Captured, Fault> {
        Ok(Captured {
            rows: self.vital(Self::drain)?,
            own_rules: OwnRules::Unjudged,
        })
    }

    fn lock(&mut self, locks: &[ConstraintLock]) -> Result<(), Fault> {
        let protocol = self.active()?.protocol.clone();
        self.vital(|session| {
            if session.stripe.is_none() {
                let reply = session.link.one(&session.ledger().stripe())?;
                session.stripe = reply.numbers().next().and_then(|it| it.try_into().ok());
            }
            let wanted = locks.iter().map(|lock| (lock.denial, lock.key, lock.mode));
            for statement in protocol.lock(&session.setup.plan, wanted, session.stripe.unwrap_or(0))
            {
                session.link.run(&statement)?;
            }
            Ok(())
        })
    }

    fn prepare(&mut self) -> Result<(), Fault> {
        let (end, xid) = self.end()?;
        self.conclude(&format!("{end}; {}; {}", xid.own(), xid.xa("PREPARE")))?;
        if let Some(open) = &mut self.branch {
            open.state = State::Prepared;
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<(), Fault> {
        if let Some(Open {
            state: State::Prepared,
            xid,
            ..
        }) = &self.branch
        {
            return self.finish(&xid.clone(), "COMMIT");
        }
        let (end, xid) = self.end()?;
        self.conclude(&format!("{end}; {} ONE PHASE", xid.xa("COMMIT")))?;
        self.branch = None;
        Ok(())
    }

    fn roll_back(&mut self) -> Result<(), Fault> {
        let Some(Open {
            xid,
            protocol,
            state,
            ..
        }) = self.branch.take()
        else {
            return Ok(());
        };
        if state != State::Prepared {
            // This fails if a deadlock has ended the branch, which must still be rolled back.
            let _ = self
                .link
                .run(&format!("{}; {}", protocol.stop_capture(), xid.xa("END")));
        }
        self.finish(&xid, "ROLLBACK")
    }

    fn prepared(&mut self) -> Result<Vec<Branch>, Fault> {
        self.orphans.survey(&mut self.link)
    }

    fn resolve(&mut self, branch: Branch, commit: bool) -> Result<(), Fault> {
        self.orphans.resolve(&mut self.link, branch, commit)
    }

    fn fate(&mut self, _: SiteId, attempt: u64) -> Result<Fate, Fault> {
        self.probe(&self.ledger().probe_attempt(attempt))
    }

    fn fate_of_id(&mut self, _: SiteId, id: &str) -> Result<Fate, Fault> {
        self.probe(&self.ledger().probe_id(id))
    }

    fn prune(&mut self, _: SiteId, age: Duration) -> Result<u64, Fault> {
        let mut pruned = 0;
        loop {
            // A search that deleted as it went would wait for the rows of prepared branches.
            let expired = Vec::from_iter(self.link.one(&self.ledger().expired(age))?.numbers());
            if expired.is_empty() {
                return Ok(pruned);
            }
            pruned += self.link.one(&self.ledger().forget(&expired))?.matched;
        }
    }

    fn try_lead(&mut self, _: SiteId) -> Result<bool, Fault> {
        Ok(self.link.one(&self.ledger().lead())?.numbers().eq([1]))
    }
}
