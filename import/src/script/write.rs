//! `INSERT`, `UPDATE` and `DELETE`.

use std::cmp::Ordering;

use sqlparser::tokenizer::Token;
use tenet_runtime::plan::{
    ColumnId, Comparison, Operator, Relation, RelationId, RelationKind, Type,
};
use tenet_runtime::{Edit, Value};

use super::{Cells, Tables, Writer};
use crate::Result;
use crate::omission::excerpt;
use crate::schema::Name;
use crate::term::{Datum, Matters, Node, Term};
use crate::text::Cursor;
use crate::translate::{Purpose, Scope, Translator};

type Selection = Vec<(ColumnId, Value<'static>)>;

/// The relation that a statement writes.
struct Target<'t> {
    tables: &'t Tables,
    position: usize,
    id: RelationId,
    relation: &'t Relation,
}

impl Tables {
    pub(super) fn write(&self, mut rest: Cursor<'_>, writer: &mut dyn Writer) -> Result<()> {
        let Some(verb) = rest.eat_any(&["INSERT INTO", "UPDATE", "DELETE FROM"]) else {
            let known = "BEGIN, INSERT INTO, UPDATE, DELETE FROM, COMMIT and ROLLBACK";
            return Err(format!(
                "`{}` is not supported; a script has {known}",
                rest.opening(3)
            ));
        };
        let target = self.target(&rest.path()?)?;
        match verb {
            "INSERT INTO" => target.insert(rest, writer),
            _ => target.edit(verb == "UPDATE", rest, writer),
        }
    }

    fn target(&self, path: &[String]) -> Result<Target<'_>> {
        let position = self
            .schema
            .table(path)
            .ok()
            .or_else(|| Name::find(self.real_names.iter(), path));
        let Some(position) = position else {
            let name = excerpt(&path.join("."));
            if self.plan.relation_named(&name).is_some() {
                return Err(format!("`{name}` is a view, which cannot be written"));
            }
            let nearest = tenet_compiler::nearest_name(
                &name,
                self.schema.tables.iter().map(|it| &*it.name.name),
            );
            let hint = nearest.map_or(String::new(), |nearest| {
                format!("; did you mean `{nearest}`?")
            });
            return Err(format!("there is no relation `{name}`{hint}"));
        };
        let id = self.relations[position];
        Ok(Target {
            tables: self,
            position,
            id,
            relation: self.plan.relation(id),
        })
    }
}

impl Target<'_> {
    fn translator(&self) -> Translator<'_> {
        Translator::new(&self.tables.schema, Purpose::Script)
    }

    fn columns(&self, names: &[String]) -> Result<Vec<ColumnId>> {
        let mut columns = Vec::new();
        for name in names {
            let column = self.tables.schema.tables[self.position]
                .column(name)?
                .into();
            if columns.contains(&column) {
                return Err(format!("the column `{name}` is given twice"));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    fn about(&self, column: ColumnId, reason: &str) -> String {
        format!(
            "`{}.{}`: {reason}",
            self.relation.name,
            self.relation.column(column).name
        )
    }

    /// The term for a column's new value. Most are single literals, which need no parser.
    fn term(&self, column: ColumnId, mut sql: Cursor<'_>, scope: &Scope<'_>) -> Result<Term> {
        let whole = sql;
        let term = match sql.skip().peek().filter(|_| sql.is_empty()) {
            Some(Token::Number(number, _)) => {
                Datum::number(number).map(|(number, ty)| Term::constant(number, ty))
            }
            Some(Token::SingleQuotedString(text)) => Ok(Term::text(text)),
            _ if whole.at("DEFAULT") => Err("a spec has no defaults".to_owned()),
            _ => whole
                .expression()
                .and_then(|expr| self.translator().value(&expr, scope)),
        };
        let term =
            term.and_then(|term| Translator::assigned(term, self.relation.column(column).ty));
        term.map_err(|reason| self.about(column, &reason))
    }

    fn value(
        &self,
        column: ColumnId,
        term: &Term,
        row: Option<&dyn Cells>,
    ) -> Result<Value<'static>> {
        let ty = self.relation.column(column).ty;
        let datum = term
            .evaluate(row)
            .map_err(|reason| self.about(column, &reason))?;
        // A quotient is rounded in any case. Nothing else is.
        let divides = || term.contains(&|node| matches!(node, Node::Apply(Operator::Divide, _)));
        let value = datum
            .stored(ty)
            .or_else(|| divides().then(|| datum.clone().shortened().stored(ty))?);
        value.ok_or_else(|| {
            self.about(
                column,
                &format!("{} does not fit the type {ty}", excerpt(&datum.to_string())),
            )
        })
    }

    fn insert(&self, mut rest: Cursor<'_>, writer: &mut dyn Writer) -> Result<()> {
        let columns = match rest.at("(") {
            true => self.columns(&rest.names()?)?,
            false => self.relation.column_ids().collect(),
        };
        rest.expect("VALUES")?;
        loop {
            let values: Vec<Cursor<'_>> = rest.group()?.items().collect();
            if values.len() != columns.len() {
                return Err(format!(
                    "the values of a row do not match its columns: {} for {}",
                    values.len(),
                    columns.len()
                ));
            }
            let mut row = vec![Value::Null; self.relation.columns.len()];
            for (&column, sql) in columns.iter().zip(values) {
                row[column.index()] =
                    self.value(column, &self.term(column, sql, &Scope::default())?, None)?;
            }
            writer.insert(self.id, row)?;
            if !rest.eat(",") {
                return rest.end();
            }
        }
    }

    /// An `UPDATE` or a `DELETE`, after the table's name.
    fn edit(&self, updates: bool, mut rest: Cursor<'_>, writer: &mut dyn Writer) -> Result<()> {
        let has_alias = rest.eat("AS")
            || !(rest.is_empty()
                || rest.at_any(&["SET", "WHERE", "USING", "RETURNING", "ORDER", "LIMIT"]));
        let alias = has_alias.then(|| rest.name()).transpose()?;
        let translator = self.translator();
        let rows = translator.table(self.position, alias);
        let assignments = updates
            .then(|| self.assignments(&mut rest, &rows.scope()))
            .transpose()?;
        let condition = match rest.eat("WHERE") {
            true => translator
                .condition(&rest.expression()?, &rows.scope())?
                .where_only(Matters::True),
            false => rest.end().map(|()| Term::bool(true))?,
        };

        let assign = |row: Option<&dyn Cells>| -> Result<Selection> {
            let each = assignments.iter().flatten();
            each.map(|(column, term)| Ok((*column, self.value(*column, term, row)?)))
                .collect()
        };
        let sets_item = updates && self.relation.kind == RelationKind::Item;
        if sets_item && condition.truth() == Some(true) && writer.is_unset(self.id)? {
            return writer.set(self.id, assign(None)?);
        }
        let decide = |row: &dyn Cells| -> Result<Edit> {
            Ok(match condition.evaluate(Some(row))? {
                Datum::Bool(true) if updates => Edit::Set(assign(Some(row))?),
                Datum::Bool(true) => Edit::Delete,
                _ => Edit::Keep,
            })
        };
        let assigned: Vec<ColumnId> = assignments
            .iter()
            .flatten()
            .map(|(column, _)| *column)
            .collect();
        for selection in self.selections(&condition, &assigned) {
            writer.edit(self.id, selection, &decide)?;
        }
        Ok(())
    }

    fn assignments(
        &self,
        rest: &mut Cursor<'_>,
        scope: &Scope<'_>,
    ) -> Result<Vec<(ColumnId, Term)>> {
        rest.expect("SET")?;
        let (mut names, mut values) = (Vec::new(), Vec::new());
        for mut assignment in rest.until(&["WHERE"]).items() {
            names.push(assignment.name()?);
            assignment.expect("=")?;
            values.push(assignment);
        }
        if names.is_empty() {
            return Err(rest.expected("a column to set"));
        }
        let each = self.columns(&names)?.into_iter().zip(values);
        each.map(|(column, sql)| Ok((column, self.term(column, sql, scope)?)))
            .collect()
    }

    /// Selections for the engine's indexes that hold each row that meets the condition, and none twice.
    fn selections(&self, condition: &Term, assigned: &[ColumnId]) -> Vec<Selection> {
        if condition.truth() == Some(false) {
            return Vec::new();
        }
        let (mut fixed, mut listed) = (Selection::new(), None);
        for (column, values) in condition
            .conjuncts()
            .iter()
            .filter_map(|it| self.allowed_values(it))
        {
            match values.as_slice() {
                _ if fixed.iter().any(|(other, _)| *other == column) => {}
                [only] => fixed.push((column, only.clone())),
                // A row whose value changes could be found again under another.
                _ if !assigned.contains(&column) => listed = listed.or(Some((column, values))),
                _ => {}
            }
        }
        match listed.filter(|(column, _)| fixed.iter().all(|(other, _)| other != column)) {
            Some((column, values)) => values
                .into_iter()
                .map(|value| [&fixed[..], &[(column, value)]].concat())
                .collect(),
            None => vec![fixed],
        }
    }

    /// The different values that a condition leaves a column, if it is `=`, `IN` or `IS NULL` with constants.
    fn allowed_values(&self, condition: &Term) -> Option<(ColumnId, Vec<Value<'static>>)> {
        let is_column = |node: &Node| matches!(node, Node::Column { .. });
        let (column, constants) = match condition.node() {
            Node::Apply(Operator::Compare(Comparison::Equal), sides)
                if !is_column(sides.first()?.node()) =>
            {
                sides.split_last()?
            }
            Node::Apply(
                Operator::Compare(Comparison::Equal) | Operator::In | Operator::IsNull,
                operands,
            ) => operands.split_first()?,
            _ => return None,
        };
        let (Node::Column { position, .. }, Some(ty)) = (column.node(), column.ty) else {
            return None;
        };
        let mut values = Vec::from_iter(constants.is_empty().then_some(Value::Null));
        let mut data = Vec::new();
        for constant in constants {
            // Many exact numbers equal one float.
            let datum = (!constant.contains(&is_column) && constant.ty != Some(Type::Float))
                .then(|| constant.evaluate(None).ok())??;
            data.extend((datum != Datum::Null).then_some(datum));
        }
        data.sort_by(|a, b| a.compare(b).unwrap_or(Ordering::Equal));
        for datum in data {
            values.push(datum.stored(ty)?);
        }
        values.dedup();
        Some(((*position).into(), values))
    }
}
