//! The plan: everything that the compiler decides before data arrives.
//!
//! This module is a data format, versioned by [`FORMAT_VERSION`]. The compiler writes it and back ends
//! execute it; applications need only [`Plan`], and should not build its parts by hand.

/// Declares plain data that is part of the format.
macro_rules! plan_data {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        #[cfg_attr(feature = "json", derive(serde::Serialize, serde::Deserialize))]
        #[cfg_attr(feature = "json", serde(rename_all = "snake_case", deny_unknown_fields))]
        $item
    )*};
}

mod constraint;
mod expr;
#[cfg(feature = "json")]
mod json;
mod list;
mod query;
mod saga;
mod schema;
mod view;

pub use constraint::*;
pub use expr::*;
pub use list::List;
pub use query::*;
pub use saga::*;
pub use schema::*;
pub use view::*;

/// The version of the plan format that this release writes and reads.
pub const FORMAT_VERSION: u32 = 1;

/// Text in a plan: borrowed in `static` plans, owned in others.
pub type Text = std::borrow::Cow<'static, str>;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        plan_data! {
            $(#[$doc])*
            #[derive(Copy, PartialOrd, Ord)]
            pub struct $name(pub u32);
        }

        impl $name {
            /// The position in the list that this id points into.
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl From<usize> for $name {
            fn from(index: usize) -> Self {
                Self(index as u32)
            }
        }
    )*};
}

ids! {
    /// A position in [`Plan::sites`].
    SiteId;
    /// A position in [`Plan::relations`].
    RelationId;
    /// A position in [`Relation::columns`].
    ColumnId;
    /// A position in [`Plan::indexes`].
    IndexId;
    /// A position in [`Scope::variables`].
    VariableId;
    /// A position in [`Scope::subqueries`].
    SubqueryId;
    /// A position in [`Plan::transactions`].
    TransactionTypeId;
    /// A position in [`TransactionType::steps`].
    StepTypeId;
    /// A position in [`Automaton::states`].
    StateId;
}

plan_data! {
    /// A compiled spec. The same spec always gives the same plan.
    pub struct Plan {
        /// Always [`FORMAT_VERSION`].
        pub version: u32,
        /// The names of the databases.
        pub sites: List<Text>,
        /// Relations, items and views.
        pub relations: List<Relation>,
        /// The indexes that the queries use.
        pub indexes: List<Index>,
        /// How views are derived. A stratum reads only stored data, earlier strata and itself.
        pub strata: List<Stratum>,
        /// The rules, keys included.
        pub constraints: List<Constraint>,
        /// The view closures of Pitoura's Definition 4, which partition the relations and items.
        pub closures: List<List<RelationId>>,
        /// What view-based scheduling must ask of a global transaction.
        pub theorem: Theorem,
        /// The types of sagas.
        #[cfg_attr(feature = "json", serde(default, skip_serializing_if = "<[_]>::is_empty"))]
        pub transactions: List<TransactionType>,
        /// The cycles of sagas that must not occur.
        #[cfg_attr(feature = "json", serde(default, skip_serializing_if = "<[_]>::is_empty"))]
        pub forbids: List<Forbid>,
    }

    /// The theorem of Pitoura and others that a spec falls under.
    #[derive(Copy)]
    pub enum Theorem {
        /// Some constraint reads both local and global data.
        Three,
        /// None does.
        Four,
    }
}

impl Plan {
    /// The relation, item or view with this id.
    pub fn relation(&self, id: RelationId) -> &Relation {
        &self.relations[id.index()]
    }

    /// The id of the relation, item or view with this name.
    pub fn relation_named(&self, name: &str) -> Option<RelationId> {
        let position = self.relations.iter().position(|r| r.name == name);
        position.map(RelationId::from)
    }

    /// The id of the transaction type with this name.
    pub fn transaction_named(&self, name: &str) -> Option<TransactionTypeId> {
        let position = self.transactions.iter().position(|t| t.name == name);
        position.map(TransactionTypeId::from)
    }

    /// The relations and items, which hold data, without the views.
    pub fn stored_relations(&self) -> impl Iterator<Item = (RelationId, &Relation)> {
        let all = self.relations.iter().enumerate();
        all.filter(|(_, relation)| relation.kind != RelationKind::View)
            .map(|(id, relation)| (id.into(), relation))
    }
}
