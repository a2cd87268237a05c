//! Misuses of generated code that must not compile. Each differs from this use in its last line.
//!
//! ```
//! # tenet_runtime::include_spec!(mod no_cycles);
//! # tenet_runtime::include_spec!(mod ledger);
//! let mut db = no_cycles::Database::new();
//! let (entry, above) = (ledger::Entry { id: 1 }, db.rows::<no_cycles::Above>().next());
//! db.begin().delete_where(no_cycles::Node::ID, 1);
//! ```
//!
//! A row of another spec:
//!
//! ```compile_fail,E0271
//! # tenet_runtime::include_spec!(mod no_cycles);
//! # tenet_runtime::include_spec!(mod ledger);
//! let mut db = no_cycles::Database::new();
//! let (entry, above) = (ledger::Entry { id: 1 }, db.rows::<no_cycles::Above>().next());
//! db.begin().insert(entry);
//! ```
//!
//! A write to a view:
//!
//! ```compile_fail,E0277
//! # tenet_runtime::include_spec!(mod no_cycles);
//! # tenet_runtime::include_spec!(mod ledger);
//! let mut db = no_cycles::Database::new();
//! let (entry, above) = (ledger::Entry { id: 1 }, db.rows::<no_cycles::Above>().next());
//! db.begin().insert(above.unwrap());
//! ```
//!
//! A value of the wrong type:
//!
//! ```compile_fail,E0308
//! # tenet_runtime::include_spec!(mod no_cycles);
//! # tenet_runtime::include_spec!(mod ledger);
//! let mut db = no_cycles::Database::new();
//! let (entry, above) = (ledger::Entry { id: 1 }, db.rows::<no_cycles::Above>().next());
//! db.begin().delete_where(no_cycles::Node::ID, "1");
//! ```
