//! The routes of transactions that stay open between requests, for any scheduler that has such.

use axum::http::Method;
use serde::Serialize;
use serde_json::{Value as Json, json};
use tenet_coordinator::{Accepted, Assignments, Change, Refusal};
use tenet_runtime::Value;
use tenet_runtime::plan::RelationId;

use crate::json::{Id, Scanner, TransactionReader, repeated};
use crate::report;
use crate::serve::call::Call;
use crate::serve::open::OpenTransactions;
use crate::serve::reply::Reply;
use crate::serve::route::{Route, schema};
use crate::wording::unknown;

pub const BEGIN: &str = "begin";
const READ: &str = "read";
const WRITE: &str = "write";
const COMMIT: &str = "commit";
const ABORT: &str = "abort";

/// A transaction that is given its operations one by one. Dropping it aborts it.
pub trait Interactive: Send + 'static {
    fn read(
        &mut self,
        relation: RelationId,
        selection: &Assignments,
    ) -> Result<Vec<Vec<Value<'static>>>, Refusal>;

    /// Says how many rows it selected or added.
    fn write(&mut self, change: &Change) -> Result<u64, Refusal>;

    fn commit(self) -> Result<Accepted, Refusal>;
}

/// What is kept under a handle.
pub struct Session<T> {
    /// As the client wrote it.
    id: Option<String>,
    pub transaction: T,
}

/// The fields of a request's object, each as its JSON text. An empty body has none.
pub struct Fields<'a>(Vec<(&'static str, &'a str)>);

/// The routes. `options` has the schemas of what a begin takes besides `id`.
pub fn routes(mut options: Json) -> Vec<Route> {
    let post = |name, path, summary| Route::new(name, Method::POST, path, summary);
    let holding = |name: &str, schema: Json| json!({"type": "object", "required": [name], "properties": {name: schema}});
    let list = |item: Json| json!({"type": "array", "items": item});
    options["id"] = schema("Id");
    let mut selection = holding("relation", json!({"type": "string"}));
    selection["properties"]["where"] = schema("Cells");
    let within = [
        post(READ, "/v1/sessions/{session}/read", "Read rows")
            .taking(selection)
            .answering(200, "The rows", holding("rows", list(schema("Cells")))),
        post(WRITE, "/v1/sessions/{session}/write", "Make changes")
            .taking(holding("changes", list(schema("Change"))))
            .answering(
                200,
                "How many rows each selected or added",
                holding("counts", list(json!({"type": "integer"}))),
            )
            .answering(409, "`rejected`: it would break a rule", schema("Verdict")),
        post(COMMIT, "/v1/sessions/{session}/commit", "Commit").committing(),
        post(ABORT, "/v1/sessions/{session}/abort", "Abort").answering(
            200,
            "It is rolled back",
            holding("aborted", json!({"const": true})),
        ),
    ];
    let begin = post(BEGIN, "/v1/sessions", "Begin an interactive transaction")
        .taking(json!({"type": "object", "properties": options}))
        .answering(
            200,
            "Its handle",
            holding("session", json!({"type": "string"})),
        );
    [begin].into_iter().chain(within.map(in_session)).collect()
}

/// Describes what a route answers to a handle that is not open.
pub fn in_session(route: Route) -> Route {
    route.answering(
        404,
        "It has ended, or was idle for too long",
        schema("Verdict"),
    )
}

/// Answers [`BEGIN`].
pub fn begin<T: Interactive>(
    open: &OpenTransactions,
    id: Id<'_>,
    start: impl FnOnce(Option<&str>) -> Result<T, Refusal>,
) -> Result<Reply, Reply> {
    let handle = open.begin(|| {
        let transaction = start(id.text().as_deref()).map_err(|it| Reply::verdict(id, Err(it)))?;
        let id = match id {
            Id::Given(json) => Some(json.to_owned()),
            _ => None,
        };
        Ok(Session { id, transaction })
    })?;
    Ok(Reply::json(&json!({"session": handle})))
}

/// Answers the other routes. A body that cannot be read leaves the transaction open, and any other refusal ends it.
pub fn answer<T: Interactive>(open: &OpenTransactions, call: &Call<'_>) -> Result<Reply, Reply> {
    let (handle, reader) = (call.parameter, TransactionReader::new(call.plan));
    match call.route {
        READ => {
            let fields = Fields::read(call, &["relation", "where"])?;
            let relation = fields.required("relation", |it| reader.relation(it))?;
            let selection = fields.optional("where", |it| reader.selection(it, relation))?;
            let rows = within(open, handle, |it: &mut T| {
                it.read(relation, &selection.unwrap_or_default())
            })?;
            #[derive(Serialize)]
            struct Rows<R> {
                rows: Vec<R>,
            }
            let relation = call.plan.relation(relation);
            let rows = rows.iter().map(|row| report::json::row(relation, row));
            Ok(Reply::json(&Rows {
                rows: rows.collect(),
            }))
        }
        WRITE => {
            let fields = Fields::read(call, &["changes"])?;
            let changes = fields.required("changes", |it| reader.changes(it))?;
            let counts: Vec<u64> = within(open, handle, |it: &mut T| {
                changes.iter().map(|change| it.write(change)).collect()
            })?;
            Ok(Reply::json(&json!({"counts": counts})))
        }
        COMMIT => {
            Fields::read(call, &[])?;
            let Session::<T> { id, transaction } = open.take(handle)?;
            Ok(Reply::verdict(given(&id), transaction.commit()))
        }
        ABORT => {
            drop(open.take::<Session<T>>(handle)?);
            Ok(Reply::json(&json!({"aborted": true})))
        }
        _ => Err(Reply::no_route()),
    }
}

fn within<T: Interactive, R>(
    open: &OpenTransactions,
    handle: &str,
    work: impl FnOnce(&mut T) -> Result<R, Refusal>,
) -> Result<R, Reply> {
    open.with(handle, |session: &mut Session<T>| {
        let result = work(&mut session.transaction);
        result.map_err(|refusal| Reply::verdict(given(&session.id), Err(refusal)))
    })
}

fn given(id: &Option<String>) -> Id<'_> {
    id.as_deref().map_or(Id::Absent, Id::Given)
}

impl<'a> Fields<'a> {
    pub fn read(call: &Call<'a>, known: &[&'static str]) -> Result<Fields<'a>, Reply> {
        let (mut fields, mut scanner) = (Vec::new(), Scanner::new(call.body));
        if scanner.peek().is_some() {
            let read = scanner.object("a JSON object", |scanner, field| {
                match known.iter().find(|name| **name == field) {
                    None if known.is_empty() => Err("this request takes no fields".to_owned()),
                    None => Err(unknown("field", field, known.iter().copied())),
                    Some(_) if fields.iter().any(|(name, _)| *name == field) => {
                        Err(repeated(field))
                    }
                    Some(name) => scanner.raw().map(|json| fields.push((*name, json))),
                }
            });
            let read = read.and_then(|()| scanner.end());
            read.map_err(|fault| Reply::faulty(Id::Absent, fault))?;
        }
        Ok(Fields(fields))
    }

    pub fn id(&self) -> Result<Id<'a>, Reply> {
        Ok(self.optional("id", Id::read)?.unwrap_or(Id::Absent))
    }

    pub fn optional<T>(
        &self,
        name: &str,
        read: impl FnOnce(&mut Scanner<'a>) -> Result<T, String>,
    ) -> Result<Option<T>, Reply> {
        let field = self.0.iter().find(|(it, _)| *it == name);
        let value = field.map(|(_, json)| read(&mut Scanner::new(json)));
        (value.transpose()).map_err(|fault| Reply::faulty(Id::Absent, fault))
    }

    fn required<T>(
        &self,
        name: &str,
        read: impl FnOnce(&mut Scanner<'a>) -> Result<T, String>,
    ) -> Result<T, Reply> {
        let missing = || Reply::faulty(Id::Absent, format_args!("`{name}` is missing"));
        self.optional(name, read)?.ok_or_else(missing)
    }
}
