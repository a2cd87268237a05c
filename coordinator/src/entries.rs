//! A small durable map at each site.

use tenet_runtime::plan::{SiteId, Type};
use tenet_sql::Term;
use tenet_sql::catalog::Column;

use crate::site::session::{Argument, Fault, Session};

/// A site's entries, within whatever transaction the session has open.
pub(crate) struct Entries<'s> {
    session: &'s mut dyn Session,
    table: String,
    /// How a statement names its first and second argument.
    name: String,
    value: String,
}

impl<'s> Entries<'s> {
    pub fn new(session: &'s mut dyn Session, site: SiteId) -> Self {
        let column = Column {
            declared_type: "text".to_owned(),
            ty: Some(Type::Text),
            ..Column::default()
        };
        let [name, value] = [0, 1].map(|at| session.stored_parameter(at, Type::Text, &column));
        Entries {
            table: session.entries(site),
            session,
            name,
            value,
        }
    }

    pub fn get(&mut self, name: &str) -> Result<Option<String>, Fault> {
        self.read("value", Type::Text, name)
    }

    /// Those whose names start so, in order.
    pub fn starting_with(&mut self, prefix: &str) -> Result<Vec<(String, String)>, Fault> {
        let [name, value] = ["name", "value"].map(|column| self.output(column, Type::Text));
        let (table, length) = (&self.table, prefix.chars().count());
        let sql = format!(
            "SELECT {name}, {value} FROM {table} WHERE substr(name, 1, {length}) = {}",
            self.name
        );
        let rows = self.session.query(&sql, &texts(&[prefix]))?;
        let pairs = rows.into_iter().filter_map(|row| {
            let mut cells = row.into_iter().flatten();
            cells.next().zip(cells.next())
        });
        let mut pairs: Vec<_> = pairs.collect();
        pairs.sort_unstable();
        Ok(pairs)
    }

    /// Fails with [`Fault::Integrity`] if the name is taken.
    pub fn insert(&mut self, name: &str, value: &str) -> Result<(), Fault> {
        let sql = format!(
            "INSERT INTO {} (name, value, tally) VALUES ({}, {}, 0)",
            self.table, self.name, self.value
        );
        self.session.write(&sql, &texts(&[name, value])).map(drop)
    }

    pub fn put(&mut self, name: &str, value: &str) -> Result<(), Fault> {
        let sql = format!(
            "UPDATE {} SET value = {} WHERE name = {}",
            self.table, self.value, self.name
        );
        match self.session.write(&sql, &texts(&[name, value]))? {
            0 => self.insert(name, value),
            _ => Ok(()),
        }
    }

    pub fn remove(&mut self, name: &str) -> Result<bool, Fault> {
        let sql = format!("DELETE FROM {} WHERE name = {}", self.table, self.name);
        Ok(self.session.write(&sql, &texts(&[name]))? > 0)
    }

    /// Adds one to the tally of an entry that exists.
    pub fn increment(&mut self, name: &str) -> Result<i64, Fault> {
        let sql = format!(
            "UPDATE {} SET tally = tally + 1 WHERE name = {}",
            self.table, self.name
        );
        self.session.write(&sql, &texts(&[name]))?;
        let tally = self
            .read("tally", Type::Int, name)?
            .and_then(|it| it.parse().ok());
        tally.ok_or_else(|| Fault::Failed(format!("the entry `{name}` is missing")))
    }

    fn read(&mut self, column: &str, ty: Type, name: &str) -> Result<Option<String>, Fault> {
        let column = self.output(column, ty);
        let sql = format!(
            "SELECT {column} FROM {} WHERE name = {}",
            self.table, self.name
        );
        let rows = self.session.query(&sql, &texts(&[name]))?;
        Ok(rows.into_iter().flatten().flatten().next())
    }

    fn output(&self, column: &str, ty: Type) -> String {
        self.session
            .backend()
            .dialect()
            .output(&Term::new(column, ty))
    }
}

fn texts(values: &[&str]) -> Vec<Argument> {
    let argument = |value: &&str| (Type::Text, Some((*value).to_owned()));
    values.iter().map(argument).collect()
}
