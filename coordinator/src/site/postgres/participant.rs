//! PostgreSQL's part in the coordinator's transactions.
//!
//! `BEGIN` and changes of settings travel with the statement that follows them, so each method costs one round trip
//! at most, once its statements are prepared.

use std::time::Duration;

use tenet_runtime::plan::{SiteId, Type};
use tenet_sql::Backend;
use tenet_sql::catalog::Column;
use tenet_sql::postgres::{self, Objects, Postgres, own_schema, parameter_type, string};
use tokio_postgres::error::SqlState;

use super::link::{Failure, Link, Reply};
use super::pipeline::Pipeline;
use super::record::Record;
use super::{catalog, locks, values};
use crate::Error;
use crate::request::{Answer, Isolation, Step};
use crate::site::session::{
    Argument, Branch, Captured, Cells, Claim, ConstraintLock, Description, Fate, Fault, OwnRules,
    Session, Setup,
};

/// The most bytes that the rows of a step may take.
const ANSWER_ROOM: usize = 64 << 20;

/// How many decisions one statement prunes.
const PRUNED_AT_ONCE: u64 = 10_000;

/// Puts back, until the transaction ends, the settings that the role and the database give.
const AS_THE_CLIENT: &str = "pg_catalog.set_config('search_path', NULL, true), \
    pg_catalog.set_config('row_security', NULL, true)";

pub(super) struct Participant {
    pipeline: Pipeline,
    name: String,
    objects: Objects,
    /// Whether the site's triggers have rules to judge.
    judges: bool,
    /// The query that gives the connection Tenet's settings, whatever an application's function has made of them.
    own_settings: String,
    settings: Settings,
    state: State,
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Writes {
    None,
    Made,
    Drained,
}

impl Participant {
    pub fn open(link: Link, setup: &Setup) -> Result<Participant, Fault> {
        let own_settings = own_settings(setup);
        let mut participant = Participant {
            pipeline: Pipeline::new(link),
            name: setup.name.clone(),
            objects: Objects::new(&setup.name, &own_schema(&setup.name)),
            judges: true,
            own_settings,
            settings: Settings::Own,
            state: State::Idle,
        };
        let pipeline = &mut participant.pipeline;
        pipeline.session.0.patience = Some(setup.statement_timeout.saturating_mul(2));
        pipeline.defer(&participant.own_settings);
        pipeline.defer("SET jit = off");
        pipeline.defer("SET default_transaction_isolation = 'read committed'");
        // What is acknowledged must survive a crash.
        pipeline.send(
            "SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'",
        )?;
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

    fn open_branch(&self) -> Result<(Branch, Writes), Fault> {
        match self.state {
            State::Open(..) if self.pipeline.has_failed => Err(Fault::Failed(
                "a statement of the transaction has failed".to_owned(),
            )),
            State::Open(branch, writes) => Ok((branch, writes)),
            _ => Err(Fault::Failed("no transaction is open".to_owned())),
        }
    }

    /// The statement that runs one of Tenet's own with values of these types.
    fn call(&mut self, sql: &str, values: &[(&str, Option<&str>)]) -> Result<String, Failure> {
        let prepared = self.pipeline.own(sql, values.iter().map(|(ty, _)| *ty))?;
        prepared.call(values.iter().map(|(_, value)| *value))
    }

    fn run(&mut self, sql: &str, values: &[(&str, Option<&str>)]) -> Result<Reply, Failure> {
        let call = self.call(sql, values)?;
        self.pipeline.send(&call)
    }

    fn run_with(&mut self, sql: &str, arguments: &[Argument]) -> Result<Reply, Failure> {
        let types = arguments.iter().map(|(ty, _)| parameter_type(*ty));
        let prepared = self.pipeline.own(sql, types)?;
        let call = prepared.call(arguments.iter().map(values::argument))?;
        self.pipeline.send(&call)
    }

    fn adopt(&mut self, settings: Settings) -> Result<(), Failure> {
        if self.settings != settings {
            let query = match settings {
                Settings::Own => self.own_settings.clone(),
                Settings::Client => format!("SELECT {AS_THE_CLIENT}"),
            };
            let call = self.call(&query, &[])?;
            self.pipeline.defer(call);
            self.settings = settings;
        }
        Ok(())
    }

    fn note_write(&mut self) -> Result<(), Failure> {
        if let State::Open(_, writes @ Writes::None) = &mut self.state {
            *writes = Writes::Made;
        }
        self.adopt(Settings::Client)
    }

    /// Fires the deferred triggers, and then takes the captured rows.
    fn flush_and_drain(&mut self, seal: &str) -> Result<Reply, Failure> {
        self.adopt(Settings::Client)?;
        if self.judges {
            self.pipeline.defer("SAVEPOINT unjudged");
            // The judge puts itself off if another deferred trigger writes after it.
            self.pipeline.defer("SET CONSTRAINTS ALL IMMEDIATE");
        }
        self.pipeline.defer("SET CONSTRAINTS ALL IMMEDIATE");
        self.drain(seal)
    }

    fn drain(&mut self, seal: &str) -> Result<Reply, Failure> {
        self.adopt(Settings::Own)?;
        let query = format!("SELECT * FROM {}($1)", self.objects.drain);
        self.run(&query, &[("bigint", Some(seal))])
    }

    /// If the failure is the verdict of the site's own rules, goes back to before they were judged.
    fn undo_verdict(&mut self, failure: Failure) -> Result<String, Failure> {
        let place = failure.reply().and_then(|reply| reply.where_());
        let is_judge = place.is_some_and(|place| place.contains(&self.objects.judge));
        if !(self.judges && is_judge && failure.is(&SqlState::CHECK_VIOLATION)) {
            return Err(failure);
        }
        self.pipeline.defer("ROLLBACK TO unjudged");
        self.pipeline.has_failed = false;
        self.settings = Settings::Client;
        Ok(failure.text())
    }

    /// Fires the deferred triggers but the judge, since they may put right what it found when it ran before them.
    fn flush_all_but_the_judge(&mut self) -> Result<(), Failure> {
        self.adopt(Settings::Own)?;
        let names = self.pipeline.send(&format!(
            "SELECT string_agg(DISTINCT format('%s.%I', CAST(connamespace AS regnamespace), conname), ', ') \
             FROM pg_constraint WHERE condeferrable AND conname <> {} \
             AND has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace)",
            string(&self.objects.judge)
        ))?;
        if let Some(names) = first_cell(&names) {
            self.adopt(Settings::Client)?;
            self.pipeline
                .defer(format!("SET CONSTRAINTS {names} IMMEDIATE"));
        }
        Ok(())
    }

    /// Prepares or commits the open branch. If that fails, the branch is rolled back.
    fn conclude(&mut self, statement: &str) -> Result<(), Fault> {
        let result = self.refuse_unseen_writes();
        let result = result.and_then(|()| Ok(self.pipeline.send(statement).map(drop)?));
        if result.is_err() {
            _ = self.roll_back();
        }
        self.end();
        result
    }

    fn refuse_unseen_writes(&mut self) -> Result<(), Fault> {
        let (branch, writes) = self.open_branch()?;
        if writes == Writes::Made && !self.capture(branch.site)?.rows.is_empty() {
            let reason = "the transaction has writes that were not checked";
            return Err(Fault::Failed(reason.to_owned()));
        }
        Ok(())
    }

    fn end(&mut self) {
        self.state = State::Idle;
        self.settings = Settings::Own;
    }

    /// Tries to insert a decision, and takes it back.
    fn probe(&mut self, attempt: u64, id: Option<&str>) -> Result<Fate, Fault> {
        self.require_idle()?;
        self.pipeline.defer("BEGIN");
        self.pipeline.defer("SET LOCAL lock_timeout = 100");
        let claim = Claim {
            attempt,
            id,
            digest: "",
        };
        let inserted = self.insert_decision(claim, "ON CONFLICT DO NOTHING");
        self.pipeline.discard();
        self.pipeline.send("ROLLBACK")?;
        match inserted {
            Ok(true) => Ok(Fate::Dead),
            Ok(false) => Ok(Fate::Committed),
            Err(failure) if failure.is(&SqlState::LOCK_NOT_AVAILABLE) => Ok(Fate::Open),
            Err(failure) => Err(failure.into()),
        }
    }

    fn insert_decision(&mut self, claim: Claim<'_>, on_conflict: &str) -> Result<bool, Failure> {
        let insert = format!(
            "INSERT INTO {} (attempt, id, digest) VALUES ($1, $2, $3) {on_conflict}",
            self.objects.decisions
        );
        let (attempt, id) = (claim.attempt.cast_signed().to_string(), claim.id.map(bytes));
        let values = [
            ("bigint", Some(attempt.as_str())),
            ("bytea", id.as_deref()),
            ("pg_catalog.text", Some(claim.digest)),
        ];
        Ok(self.run(&insert, &values)?.count == 1)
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
        self.adopt(Settings::Own)?;
        let reply = self.run_with(sql, arguments)?;
        Ok(reply.rows.iter().map(values::cells).collect())
    }

    fn write(&mut self, sql: &str, arguments: &[Argument]) -> Result<u64, Fault> {
        // Outside a branch, only Tenet's own tables are written.
        if matches!(self.state, State::Open(..)) {
            self.note_write()?;
        }
        Ok(self.run_with(sql, arguments)?.count)
    }

    fn execute(&mut self, step: &Step) -> Result<Answer, Fault> {
        self.open_branch()?;
        self.note_write()?;
        let prepared = self.pipeline.client(&step.sql)?;
        let (wanted, given) = (prepared.parameters, step.parameters.len());
        if wanted != given {
            return Err(Fault::Failed(format!(
                "the number of parameters is {wanted} in the statement, and {given} in the step"
            )));
        }
        let call = prepared.call(step.parameters.iter().map(values::parameter))?;
        match self.pipeline.send_within(&call, ANSWER_ROOM) {
            Ok(reply) => Ok(values::answer(&reply, &prepared.columns)),
            Err(failure) => Err(self.pipeline.client_fault(&step.sql, failure)),
        }
    }

    fn begin(&mut self, branch: Branch, stamp: &str, isolation: Isolation) -> Result<(), Fault> {
        self.require_idle()?;
        self.pipeline.session.0.check()?;
        let query = format!("SELECT {}($1), {AS_THE_CLIENT}", self.objects.begin);
        let call = self.call(&query, &[("text", Some(stamp))])?;
        self.pipeline.has_failed = false;
        self.pipeline.defer(match isolation {
            Isolation::ReadCommitted => "BEGIN ISOLATION LEVEL READ COMMITTED",
            Isolation::Serializable => "BEGIN ISOLATION LEVEL SERIALIZABLE",
        });
        self.pipeline.defer_keeping(call);
        self.settings = Settings::Client;
        self.state = State::Open(branch, Writes::None);
        Ok(())
    }

    fn claim(&mut self, _: SiteId, claim: Claim<'_>) -> Result<Option<String>, Fault> {
        self.open_branch()?;
        let Some(id) = claim.id else {
            self.insert_decision(claim, "")?;
            return Ok(None);
        };
        if self.insert_decision(claim, "ON CONFLICT (id) WHERE id IS NOT NULL DO NOTHING")? {
            return Ok(None);
        }
        self.adopt(Settings::Own)?;
        let query = format!(
            "SELECT digest FROM {} WHERE id = $1",
            self.objects.decisions
        );
        let reply = self.run(&query, &[("bytea", Some(&bytes(id)))])?;
        match first_cell(&reply) {
            Some(digest) => Ok(Some(digest.to_owned())),
            None => Err(Fault::Busy(
                "the id's decision has just been pruned".to_owned(),
            )),
        }
    }

    fn capture(&mut self, _: SiteId) -> Result<Captured, Fault> {
        let (branch, writes) = self.open_branch()?;
        let mut own_rules = OwnRules::Kept;
        if writes != Writes::Made {
            let rows = Vec::new();
            return Ok(Captured { rows, own_rules });
        }
        let seal = self.pipeline.kept.as_ref().and_then(first_cell);
        let seal = seal.unwrap_or_default().to_owned();
        let mut drained = self.flush_and_drain(&seal);
        if let Err(failure) = drained {
            self.undo_verdict(failure)?;
            self.flush_all_but_the_judge()?;
            drained = self.flush_and_drain(&seal);
        }
        if let Err(failure) = drained {
            own_rules = OwnRules::Broken(self.undo_verdict(failure)?);
            drained = self.drain(&seal);
        }
        let rows = values::captured(&drained?)?;
        self.state = State::Open(branch, Writes::Drained);
        Ok(Captured { rows, own_rules })
    }

    fn lock(&mut self, locks: &[ConstraintLock]) -> Result<(), Fault> {
        self.open_branch()?;
        if locks.is_empty() {
            return Ok(());
        }
        let taken = locks::advisory_locks(&self.name, locks).into_iter();
        let (keys, modes): (Vec<_>, Vec<_>) = taken
            .map(|(key, is_exclusive)| (key.to_string(), is_exclusive.to_string()))
            .unzip();
        let [keys, modes] = [keys, modes].map(|all| format!("{{{}}}", all.join(",")));
        self.adopt(Settings::Own)?;
        let values = [("bigint[]", Some(&*keys)), ("boolean[]", Some(&*modes))];
        Ok(self.run(locks::ACQUIRE, &values).map(drop)?)
    }

    fn prepare(&mut self) -> Result<(), Fault> {
        let (branch, _) = self.open_branch()?;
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
        match self.pipeline.send(&format!("{verb} PREPARED '{branch}'")) {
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
        let delete = format!(
            "DELETE FROM {0} WHERE ctid = ANY (ARRAY(SELECT ctid FROM {0} WHERE made < now() - make_interval(secs => $1) \
             ORDER BY made LIMIT {PRUNED_AT_ONCE} FOR UPDATE SKIP LOCKED))",
            self.objects.decisions
        );
        // The server's calendar does not go back for ever.
        let seconds = age.as_secs_f64().min(1e10).to_string();
        let mut total = 0;
        loop {
            let count = self.run(&delete, &[("float8", Some(&seconds))])?.count;
            total += count;
            if count < PRUNED_AT_ONCE {
                return Ok(total);
            }
        }
    }

    fn try_lead(&mut self, _: SiteId) -> Result<bool, Fault> {
        // The server must notice if the leader's machine vanishes.
        let query = "SELECT pg_try_advisory_lock($1), set_config('tcp_keepalives_idle', '5', false), \
            set_config('tcp_keepalives_interval', '2', false), set_config('tcp_keepalives_count', '3', false)";
        let key = locks::advisory_key(&self.name, "lead").to_string();
        self.adopt(Settings::Own)?;
        let reply = self.run(query, &[("bigint", Some(&key))])?;
        Ok(first_cell(&reply) == Some("t"))
    }
}

fn own_settings(setup: &Setup) -> String {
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
    let calls =
        settings.map(|(name, value)| format!("pg_catalog.set_config('{name}', '{value}', false)"));
    format!("SELECT {}", calls.join(", "))
}

fn first_cell(reply: &Reply) -> Option<&str> {
    reply.rows.first()?.try_get(0).ok()?
}

/// An id is kept as bytes, which any encoding of the database can hold.
fn bytes(id: &str) -> String {
    let digits = id.bytes().map(|byte| format!("{byte:02x}"));
    format!("\\x{}", digits.collect::<String>())
}
