//! PostgreSQL's part in the coordinator's transactions.
//!
//! `BEGIN` and changes of settings travel with the statement that follows them, so each method costs one round trip
//! at most, once its statements are prepared.

mod capture;
mod decisions;
mod locks;
mod values;

use std::time::Duration;

use tenet_runtime::plan::{SiteId, Type};
use tenet_sql::Backend;
use tenet_sql::catalog::Column;
use tenet_sql::postgres::{self, Objects, Postgres, own_schema, parameter_type};
use tokio_postgres::error::SqlState;

use super::catalog;
use super::link::{Failure, Link, Reply};
use super::pipeline::{Pipeline, Slot};
use super::record::Record;
use crate::Error;
use crate::request::{Answer, Isolation, Step};
use crate::site::session::{
    Argument, Branch, Captured, Cells, Claim, ConstraintLock, Description, Fate, Fault, Session,
    Setup,
};

/// Puts back, until the transaction ends, the settings that the role and the database give.
///
/// Such statements are not prepared, since the server would plan one again each time that it changed the search path.
const CLIENT_SETTINGS: [&str; 2] = [
    "SET LOCAL search_path TO DEFAULT",
    "SET LOCAL row_security TO DEFAULT",
];

/// The settings that last as long as the connection.
const CONNECTION_SETTINGS: [&str; 3] = [
    "SET jit = off",
    "SET default_transaction_isolation = 'read committed'",
    // What is acknowledged must survive a crash.
    "SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'",
];

pub(super) struct Participant {
    pipeline: Pipeline,
    name: String,
    objects: Objects,
    /// Whether the site's triggers have rules to judge.
    judges: bool,
    /// What gives the connection Tenet's settings, whatever an application's function has made of them.
    own_settings: [String; 6],
    settings: Settings,
    state: State,
    /// Whether the open branch has run a step.
    has_steps: bool,
    /// Whether an earlier one may have left a temporary table or a setting behind.
    is_soiled: bool,
    /// Whether the next write is the last.
    expects_capture: bool,
    /// What was captured along with it.
    captured: Option<Captured>,
}

/// Whose settings the next statement runs under. Writes need the client's, since they fire its triggers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Settings {
    Own,
    Client,
}

#[derive(Clone, Copy)]
enum State {
    Idle,
    Open(Branch, Writes),
    /// Or it may be, if the connection is lost.
    Prepared(Branch),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Writes {
    None,
    Made,
    Drained,
}

impl Participant {
    pub fn open(link: Link, setup: &Setup) -> Result<Participant, Fault> {
        let mut participant = Participant {
            pipeline: Pipeline::new(link),
            name: setup.name.clone(),
            objects: Objects::new(&setup.name, &own_schema(&setup.name)),
            judges: true,
            own_settings: own_settings(setup),
            settings: Settings::Client,
            state: State::Idle,
            has_steps: false,
            is_soiled: false,
            expects_capture: false,
            captured: None,
        };
        participant.adopt(Settings::Own);
        let pipeline = &mut participant.pipeline;
        pipeline.session.0.patience = Some(setup.statement_timeout.saturating_mul(2));
        CONNECTION_SETTINGS
            .into_iter()
            .for_each(|it| pipeline.defer(it));
        pipeline.flush()?;
        participant.locate()?;
        Ok(participant)
    }

    /// Reads the record, and takes from it where the installation's objects are.
    fn locate(&mut self) -> Result<Record, Fault> {
        self.require_idle()?;
        let name = &self.name;
        let record = (self.pipeline.session).read(|session| Record::as_written(session, name));
        let record = record.map_err(|error| self.fault(error))?;
        if let Some(schema) = &record.schema {
            self.objects = Objects::new(&self.name, schema);
            self.judges = record.judges();
        }
        Ok(record)
    }

    fn fault(&self, error: Error) -> Fault {
        match self.pipeline.session.0.is_closed() {
            true => Fault::Lost(error.to_string()),
            false => Fault::Failed(error.to_string()),
        }
    }

    fn require_idle(&self) -> Result<(), Fault> {
        match self.state {
            State::Open(..) => Err(Fault::Failed("a transaction is open".to_owned())),
            State::Idle | State::Prepared(_) => Ok(()),
        }
    }

    fn open_branch(&self) -> Result<Branch, Fault> {
        match self.state {
            State::Open(..) if self.pipeline.has_failed => Err(Fault::Failed(
                "a statement of the transaction has failed".to_owned(),
            )),
            State::Open(branch, _) => Ok(branch),
            _ => Err(Fault::Failed("no transaction is open".to_owned())),
        }
    }

    /// The statement that runs one of Tenet's own with values of these types.
    fn call(&mut self, sql: &str, values: &[(&str, Option<&str>)]) -> Result<String, Failure> {
        let prepared = self.pipeline.own(sql, values.iter().map(|(ty, _)| *ty))?;
        prepared.call(values.iter().map(|(_, value)| *value))
    }

    /// The same for one of the coordinator's.
    fn call_with(&mut self, sql: &str, arguments: &[Argument]) -> Result<String, Failure> {
        let types = arguments.iter().map(|(ty, _)| parameter_type(*ty));
        let prepared = self.pipeline.own(sql, types)?;
        prepared.call(arguments.iter().map(values::argument))
    }

    fn run(&mut self, sql: &str, values: &[(&str, Option<&str>)]) -> Result<Reply, Failure> {
        let call = self.call(sql, values)?;
        self.pipeline.send(call)
    }

    fn adopt(&mut self, settings: Settings) {
        let pipeline = &mut self.pipeline;
        match (std::mem::replace(&mut self.settings, settings), settings) {
            (Settings::Client, Settings::Own) => {
                self.own_settings.iter().for_each(|it| pipeline.defer(it))
            }
            (Settings::Own, Settings::Client) => CLIENT_SETTINGS
                .into_iter()
                .for_each(|it| pipeline.defer(it)),
            _ => {}
        }
    }

    /// Makes the connection as good as new, in a transaction of its own: one that drops a temporary table cannot prepare.
    fn cleanse(&mut self) {
        let resets = [
            "BEGIN",
            "DISCARD TEMP",
            "SET SESSION AUTHORIZATION DEFAULT",
            "RESET ALL",
        ];
        let own = self.own_settings.iter().map(String::as_str);
        let statements = resets.into_iter().chain(own).chain(CONNECTION_SETTINGS);
        statements
            .chain(["COMMIT"])
            .for_each(|it| self.pipeline.defer(it));
    }

    /// Outside a branch, only Tenet's own tables are written.
    fn before_write(&mut self) {
        if let State::Open(_, writes) = &mut self.state {
            *writes = Writes::Made.max(*writes);
            self.adopt(Settings::Client);
        }
    }

    fn send_write(&mut self, call: String) -> Result<Reply, Failure> {
        self.pipeline.defer_to(Slot::Write, call);
        if std::mem::take(&mut self.expects_capture) {
            self.captured = Some(self.end_writes()?);
        }
        self.pipeline.flush()?;
        Ok(self.pipeline.take(Slot::Write))
    }

    /// Prepares or commits the open branch. If that fails, the branch is rolled back.
    fn conclude(&mut self, statement: &str) -> Result<(), Fault> {
        let result = self.refuse_unseen_writes();
        let result = result.and_then(|()| Ok(self.pipeline.send(statement).map(drop)?));
        match result {
            Ok(()) => self.is_soiled = false,
            Err(_) => _ = self.roll_back(),
        }
        self.end();
        result
    }

    fn end(&mut self) {
        self.is_soiled |= std::mem::take(&mut self.has_steps);
        self.state = State::Idle;
        self.settings = Settings::Own;
        (self.expects_capture, self.captured) = (false, None);
    }

    /// Runs a client's statement, with `prefix` before its `EXECUTE`.
    fn run_step(&mut self, prefix: &str, step: &Step) -> Result<Answer, Fault> {
        self.open_branch()?;
        self.has_steps = true;
        self.before_write();
        let prepared = self.pipeline.client(&step.sql)?;
        let (wanted, given) = (prepared.parameters, step.parameters.len());
        if wanted != given {
            return Err(Fault::Failed(format!(
                "the number of parameters is {wanted} in the statement, and {given} in the step"
            )));
        }
        let call = prepared.call(step.parameters.iter().map(values::parameter))?;
        match self.send_write(format!("{prefix}{call}")) {
            Ok(reply) => Ok(values::answer(&reply, &prepared.columns)),
            Err(failure) => Err(self.pipeline.client_fault(&step.sql, failure)),
        }
    }
}

impl Session for Participant {
    fn backend(&self) -> &'static dyn Backend {
        &Postgres
    }

    fn can_prepare(&self) -> bool {
        true
    }

    fn describe(&mut self, _: SiteId) -> Result<Option<Description>, Fault> {
        let Some(terms) = self.locate()?.terms() else {
            return Ok(None);
        };
        let catalog = self.pipeline.session.read(|session| {
            session.run("SET LOCAL search_path TO DEFAULT")?;
            catalog::read(session)
        });
        let catalog = catalog.map_err(|error| self.fault(error))?;
        Ok(Some(Description { catalog, terms }))
    }

    fn parameter(&self, position: usize, ty: Type) -> String {
        postgres::parameter(position, ty)
    }

    fn stored_parameter(&self, position: usize, ty: Type, column: &Column) -> String {
        postgres::stored_parameter(position, ty, column)
    }

    fn entries(&self, _: SiteId) -> String {
        self.objects.entries.clone()
    }

    fn query(&mut self, sql: &str, arguments: &[Argument]) -> Result<Vec<Cells>, Fault> {
        self.adopt(Settings::Own);
        let call = self.call_with(sql, arguments)?;
        let reply = self.pipeline.send(call)?;
        Ok(reply.rows.iter().map(values::cells).collect())
    }

    fn query_each(&mut self, sql: &str, calls: &[Vec<Argument>]) -> Result<Vec<Vec<Cells>>, Fault> {
        self.adopt(Settings::Own);
        let calls = calls.iter().map(|it| self.call_with(sql, it));
        let calls = calls.collect::<Result<_, _>>()?;
        let replies = self.pipeline.send_all(calls)?;
        let rows = replies
            .iter()
            .map(|it| it.rows.iter().map(values::cells).collect());
        Ok(rows.collect())
    }

    fn write(&mut self, sql: &str, arguments: &[Argument]) -> Result<u64, Fault> {
        self.before_write();
        let call = self.call_with(sql, arguments)?;
        Ok(self.send_write(call)?.count)
    }

    fn execute(&mut self, step: &Step) -> Result<Answer, Fault> {
        self.run_step("", step)
    }

    fn explain(&mut self, step: &Step) -> Result<(), Fault> {
        self.run_step("EXPLAIN ", step).map(drop)
    }

    fn begin(&mut self, branch: Branch, stamp: &str, isolation: Isolation) -> Result<(), Fault> {
        self.require_idle()?;
        self.pipeline.session.0.check()?;
        let query = format!("SELECT {}($1)", self.objects.begin);
        let call = self.call(&query, &[("text", Some(stamp))])?;
        self.pipeline.has_failed = false;
        if self.is_soiled {
            self.cleanse();
        }
        self.pipeline.defer(match isolation {
            Isolation::ReadCommitted => "BEGIN ISOLATION LEVEL READ COMMITTED",
            Isolation::Serializable => "BEGIN ISOLATION LEVEL SERIALIZABLE",
        });
        if isolation == Isolation::Serializable {
            // A scan conflicts with every writer of its table, and the planner prefers one for a small table.
            self.pipeline.defer("SET LOCAL enable_seqscan = off");
        }
        self.pipeline.defer_to(Slot::Begin, call);
        self.state = State::Open(branch, Writes::None);
        Ok(())
    }

    fn claim(&mut self, _: SiteId, claim: Claim<'_>) -> Result<Option<String>, Fault> {
        self.add_decision(claim)
    }

    fn claim_before_lock(&mut self, _: SiteId, claim: Claim<'_>) -> Result<(), Fault> {
        self.open_branch()?;
        let insert = self.decision_insert(claim, "")?;
        self.pipeline.defer(insert);
        Ok(())
    }

    fn expect_capture(&mut self) {
        self.expects_capture = true;
    }

    fn capture(&mut self, _: SiteId) -> Result<Captured, Fault> {
        self.open_branch()?;
        self.expects_capture = false;
        Ok(self.captured.take().map_or_else(|| self.end_writes(), Ok)?)
    }

    fn lock(&mut self, locks: &[ConstraintLock]) -> Result<(), Fault> {
        self.open_branch()?;
        for statement in locks::statements(&self.name, locks) {
            self.pipeline.defer(statement);
        }
        Ok(self.pipeline.flush()?)
    }

    fn prepare(&mut self) -> Result<(), Fault> {
        let branch = self.open_branch()?;
        let result = self.conclude(&format!("PREPARE TRANSACTION '{branch}'"));
        if matches!(result, Ok(()) | Err(Fault::Lost(_))) {
            self.state = State::Prepared(branch);
        }
        result
    }

    fn commit(&mut self) -> Result<(), Fault> {
        let State::Prepared(branch) = self.state else {
            return self.conclude("COMMIT");
        };
        // Whatever happens now, nothing may roll it back.
        self.end();
        self.resolve(branch, true)
    }

    fn roll_back(&mut self) -> Result<(), Fault> {
        let state = self.state;
        self.pipeline.discard();
        self.end();
        match state {
            State::Idle => Ok(()),
            State::Open(..) => Ok(self.pipeline.send("ROLLBACK").map(drop)?),
            State::Prepared(branch) => self.resolve(branch, false),
        }
    }

    fn prepared(&mut self) -> Result<Vec<Branch>, Fault> {
        let query = "SELECT gid FROM pg_prepared_xacts WHERE database = current_database() ORDER BY prepared";
        let names = self.query(query, &[])?.into_iter().flatten().flatten();
        Ok(names.filter_map(|name| Branch::parse(&name)).collect())
    }

    fn resolve(&mut self, branch: Branch, commit: bool) -> Result<(), Fault> {
        self.require_idle()?;
        let verb = if commit { "COMMIT" } else { "ROLLBACK" };
        match self.pipeline.send(format!("{verb} PREPARED '{branch}'")) {
            Err(failure) if failure.is(&SqlState::UNDEFINED_OBJECT) => Ok(()),
            // Another connection is finishing it.
            Err(failure) if failure.is(&SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE) => {
                Err(Fault::Busy(failure.text()))
            }
            other => Ok(other.map(drop)?),
        }
    }

    fn fate(&mut self, _: SiteId, attempt: u64) -> Result<Fate, Fault> {
        self.probe(attempt, None)
    }

    fn fate_of_id(&mut self, _: SiteId, id: &str) -> Result<Fate, Fault> {
        let unused = getrandom::u64().map_err(|error| Fault::Failed(error.to_string()))?;
        self.probe(unused, Some(id))
    }

    fn prune(&mut self, _: SiteId, age: Duration) -> Result<u64, Fault> {
        self.delete_decisions(age)
    }

    fn try_lead(&mut self, _: SiteId) -> Result<bool, Fault> {
        // The server must notice if the leader's machine vanishes.
        let query = "SELECT pg_try_advisory_lock($1), set_config('tcp_keepalives_idle', '5', false), \
            set_config('tcp_keepalives_interval', '2', false), set_config('tcp_keepalives_count', '3', false)";
        let key = locks::advisory_key(&self.name, "lead").to_string();
        self.adopt(Settings::Own);
        let reply = self.run(query, &[("bigint", Some(&key))])?;
        Ok(first_cell(&reply) == Some("t"))
    }
}

fn own_settings(setup: &Setup) -> [String; 6] {
    // To the server, 0 is no limit.
    let limit = |time: Duration| time.as_millis().clamp(1, i32::MAX as u128).to_string();
    let settings = [
        ("search_path", "pg_catalog, pg_temp".to_owned()),
        ("row_security", "off".to_owned()),
        ("extra_float_digits", "1".to_owned()),
        ("lock_timeout", limit(setup.lock_timeout)),
        ("statement_timeout", limit(setup.statement_timeout)),
        (
            "idle_in_transaction_session_timeout",
            limit(setup.idle_timeout),
        ),
    ];
    settings.map(|(name, value)| format!("SET {name} = {value}"))
}

fn first_cell(reply: &Reply) -> Option<&str> {
    reply.rows.first()?.try_get(0).ok()?
}
