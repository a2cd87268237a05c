//! Runs a client's statement, which may read and write the user's tables in one file and nothing else.

use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::{Connection, Statement};
use tenet_sql::sqlite::{Names, identifier};

use super::link::File;
use super::qualify::qualify;
use super::values;
use crate::request::{Answer, Parameter, Step};
use crate::site::session::Fault;

/// The most bytes that the rows of one answer may take.
const LARGEST_ANSWER: usize = 64 << 20;

/// The tables that are functions of their arguments, which SQLite counts as the first file's.
const TABLE_FUNCTIONS: [&str; 4] = ["json_each", "json_tree", "jsonb_each", "jsonb_tree"];

/// What the modules for text and spatial search ask for themselves.
const HARMLESS_PRAGMAS: [&str; 2] = ["data_version", "page_size"];

/// SQLite's authorizer. Setting one would discard the prepared statements, so it stays, and is told when a step runs.
pub struct Steps(Arc<Mutex<Option<Running>>>);

struct Running {
    schema: String,
    /// From then on the statements are those of virtual tables, which may finish their work in any file.
    is_prepared: bool,
    refusal: Option<String>,
}

impl Steps {
    pub fn confine(connection: &mut Connection) -> rusqlite::Result<Steps> {
        let running: Arc<Mutex<Option<Running>>> = Arc::default();
        let steps = Steps(Arc::clone(&running));
        connection.authorizer(Some(move |context: AuthContext<'_>| {
            if let Some(step) = &mut *running.lock()
                && let Err(refusal) = judge(&context, step)
            {
                step.refusal.get_or_insert(refusal);
                return Authorization::Deny;
            }
            Authorization::Allow
        }))?;
        Ok(steps)
    }

    /// `prefix` goes before the statement, once that has been read.
    pub fn run(
        &self,
        connection: &Connection,
        file: &File,
        prefix: &str,
        step: &Step,
    ) -> Result<Answer, Fault> {
        let schema = identifier(&file.schema);
        let sql = qualify(&step.sql, &schema).map_err(Fault::Failed)?;
        *self.0.lock() = Some(Running {
            schema: file.schema.clone(),
            is_prepared: false,
            refusal: None,
        });
        // A statement is authorized when it is prepared, so the cache must not offer it to another site.
        let statement = connection.prepare_cached(&format!("/* {schema} */ {prefix}{sql}"));
        let result = statement.map_err(Fault::from).and_then(|mut statement| {
            self.0
                .lock()
                .iter_mut()
                .for_each(|running| running.is_prepared = true);
            answer(connection, &mut statement, &step.parameters)
        });
        let refusal = self.0.lock().take().and_then(|running| running.refusal);
        match (result, refusal) {
            (_, Some(refusal)) => Err(Fault::Failed(refusal)),
            (Err(Fault::Failed(text)), _) => Err(Fault::Failed(
                text.replace(&format!(": {}.", file.schema), ": "),
            )),
            (Err(fault), _) => Err(fault),
            (Ok(mut answer), _) => {
                for name in &mut answer.columns {
                    *name = name.replace(&format!("{schema}."), "");
                }
                Ok(answer)
            }
        }
    }
}

fn judge(context: &AuthContext<'_>, step: &Running) -> Result<(), String> {
    let is_own_file = step.is_prepared || context.database_name == Some(&*step.schema);
    let table = match context.action {
        AuthAction::Select | AuthAction::Recursive => return Ok(()),
        AuthAction::Function { function_name } if function_name.starts_with("tenet_") => {
            return Err(format!(
                "`{function_name}` is Tenet's own, and no step may use it"
            ));
        }
        AuthAction::Function { .. } => return Ok(()),
        AuthAction::Pragma {
            pragma_name,
            pragma_value: None,
        } if HARMLESS_PRAGMAS.contains(&pragma_name) => return Ok(()),
        AuthAction::Read { table_name, .. } if TABLE_FUNCTIONS.contains(&table_name) => {
            return Ok(());
        }
        // Where no column is read, SQLite names what a `WITH` defines too, and forgets which trigger asks.
        AuthAction::Read {
            column_name: "", ..
        } if is_own_file || context.database_name.is_none() => return Ok(()),
        AuthAction::Read { table_name, .. }
        | AuthAction::Insert { table_name }
        | AuthAction::Update { table_name, .. }
        | AuthAction::Delete { table_name } => table_name,
        _ => return Err("a step may only read and write rows".to_owned()),
    };
    let is_tenet_asking = context
        .accessor
        .is_some_and(|name| name.starts_with("tenet_"));
    match Names::owner(table) {
        // A cascade has no name to give.
        Some(owner) if is_tenet_asking || Names(&owner).echo() == table => Ok(()),
        Some(_) => Err(format!("`{table}` is Tenet's own, and no step may use it")),
        None if is_own_file => Ok(()),
        None => Err(format!("`{table}` is not a table of the step's site")),
    }
}

fn answer(
    connection: &Connection,
    statement: &mut Statement<'_>,
    parameters: &[Parameter],
) -> Result<Answer, Fault> {
    bind(statement, parameters)?;
    let (mut answer, mut size) = (Answer::default(), 0);
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        let mut cells = Vec::new();
        for position in 0..row.as_ref().column_count() {
            let cell = row.get_ref(position)?;
            size += size_of::<Parameter>() + cell.as_bytes().map_or(0, <[u8]>::len);
            cells.push(values::to_parameter(cell));
        }
        if size > LARGEST_ANSWER {
            let limit = LARGEST_ANSWER >> 20;
            return Err(Fault::Failed(format!(
                "a step returns more than {limit} MiB; ask for fewer rows"
            )));
        }
        answer.rows.push(cells);
    }
    drop(rows);
    // Running it may have prepared it again, for a table with other columns.
    answer.columns = statement.column_names().map(str::to_owned).collect();
    answer.count = match answer.columns.is_empty() {
        true => connection.changes(),
        false => answer.rows.len() as u64,
    };
    Ok(answer)
}

/// SQLite takes `$2` for a name, and numbers the names as they first appear.
fn bind(statement: &mut Statement<'_>, parameters: &[Parameter]) -> Result<(), Fault> {
    let (given, mut highest) = (parameters.len(), 0);
    for slot in 1..=statement.parameter_count() {
        let name = statement.parameter_name(slot).unwrap_or("?");
        let number = name
            .strip_prefix('$')
            .and_then(|digits| digits.parse().ok());
        let Some(number @ 1..) = number else {
            return Err(Fault::Failed(format!(
                "a step's parameters are $1, $2 and so on, not {name}"
            )));
        };
        let parameter: Option<&Parameter> = parameters.get::<usize>(number - 1);
        let parameter =
            parameter.ok_or_else(|| Fault::Failed(format!("{name} is given no value")))?;
        statement.raw_bind_parameter(slot, values::of_parameter(parameter)?)?;
        highest = number.max(highest);
    }
    match highest == given {
        true => Ok(()),
        false => Err(Fault::Failed(format!(
            "the step is given a value for ${given}, which it does not use"
        ))),
    }
}
