//! Throwaway databases with a spec installed in them.

use std::sync::Arc;

use tenet_coordinator::site::{Access, Address};
use tenet_coordinator::{
    Accepted, Change, Coordinator, Database, Error, Installation, Options, Refusal, Request,
    Settings, Step,
};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_tests::example::{cells, changes, row};
use tenet_tests::servers::{Client, Kind, TestDatabase};

/// One database for each site of a plan.
pub struct Sites {
    pub plan: Arc<Plan>,
    pub databases: Vec<TestDatabase>,
}

pub fn compile(spec: &str) -> Plan {
    let compilation = tenet_compiler::compile("sites.tenet", spec);
    compilation.unwrap_or_else(|errors| panic!("{errors}")).plan
}

impl Sites {
    /// Runs each site's SQL, and installs the spec with its indexes.
    pub fn new(spec: &str, kinds: &[Kind], sql: &[&str]) -> Sites {
        Sites::uninstalled(compile(spec), kinds, sql).installed()
    }

    pub fn uninstalled(plan: Plan, kinds: &[Kind], sql: &[&str]) -> Sites {
        assert_eq!([kinds.len(), sql.len()], [plan.sites.len(); 2]);
        let databases: Vec<_> = kinds.iter().map(|kind| TestDatabase::new(*kind)).collect();
        for (database, sql) in databases.iter().zip(sql) {
            database.client().run(sql);
        }
        let plan = Arc::new(plan);
        Sites { plan, databases }
    }

    pub fn installed(self) -> Sites {
        let installed = self.install(|options| options.create_indexes = true);
        installed.unwrap_or_else(|error| panic!("{error}"));
        self
    }

    pub fn install(&self, choose: impl FnOnce(&mut Options)) -> Result<Vec<Installation>, Error> {
        let mut options = Options::default();
        choose(&mut options);
        tenet_coordinator::install(&self.plan, &mut self.open(), &options)
    }

    pub fn open(&self) -> Vec<Database<'_>> {
        let open = |(site, address): (usize, Address)| {
            Database::open(&self.plan, site.into(), &address, Access::Write).unwrap()
        };
        self.addresses().into_iter().enumerate().map(open).collect()
    }

    pub fn addresses(&self) -> Vec<Address> {
        self.databases.iter().map(TestDatabase::address).collect()
    }

    pub fn coordinator(&self) -> Coordinator {
        self.coordinator_with(|_| {})
    }

    pub fn coordinator_with(&self, choose: impl FnOnce(&mut Settings)) -> Coordinator {
        let mut settings = Settings::default();
        choose(&mut settings);
        let connected = Coordinator::connect(self.plan.clone(), &self.addresses(), settings);
        connected.unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn site(&self, name: &str) -> SiteId {
        self.plan
            .sites
            .iter()
            .position(|it| it == name)
            .unwrap()
            .into()
    }

    /// A direct connection to a site.
    pub fn client(&self, site: &str) -> Client {
        self.databases[self.site(site).index()].client()
    }

    /// The changes of a script such as `insert part 1, pump; delete part nr=2; update part nr=1 set name=null`.
    pub fn changes(&self, script: &str) -> Vec<Change> {
        let change = |(verb, relation, rest): (&str, _, &str)| {
            let declared = self.plan.relation(relation);
            let (selection, set) = rest.split_once("set ").unwrap_or((rest, ""));
            let cells = |text| {
                let cells = cells(declared, text).into_iter();
                cells
                    .map(|(column, value)| (column, value.into_owned()))
                    .collect()
            };
            match verb {
                "insert" => Change::Insert {
                    relation,
                    row: row(declared, rest)
                        .into_iter()
                        .map(|it| it.into_owned())
                        .collect(),
                },
                "delete" => Change::Delete {
                    relation,
                    selection: cells(selection),
                },
                "update" => Change::Update {
                    relation,
                    selection: cells(selection),
                    set: cells(set),
                },
                _ => panic!("`{verb}` is not a change"),
            }
        };
        changes(&self.plan, script).map(change).collect()
    }

    pub fn request(&self, id: Option<&str>, script: &str) -> Request {
        Request::new(id, self.changes(script))
    }

    /// A request of SQL steps, each with the name of its site.
    pub fn steps(&self, steps: &[(&str, &str)]) -> Request {
        let step = |(site, sql): &(&str, &str)| Step::new(self.site(site), *sql, Vec::new());
        Request::new(None, steps.iter().map(step))
    }

    /// Submits a script through a coordinator of its own.
    pub fn send(&self, script: &str) -> Result<Accepted, Refusal> {
        self.coordinator().submit(&self.request(None, script))
    }

    /// The rules that an audit finds broken.
    pub fn broken(&self) -> Vec<String> {
        let findings = tenet_coordinator::check(&self.plan, &mut self.open(), 1).unwrap();
        findings
            .violations
            .iter()
            .map(|it| it.constraint.to_string())
            .collect()
    }
}

/// `accepted`, `rejected RULE …`, `error`, `retry` or `pending`, with the message of the last three.
pub fn verdict(result: Result<Accepted, Refusal>) -> String {
    match result {
        Ok(_) => "accepted".to_owned(),
        Err(Refusal::Rejected(broken)) => {
            let names = Vec::from_iter(broken.iter().map(|it| &*it.constraint));
            format!("rejected {}", names.join(" "))
        }
        Err(Refusal::Retry(reason)) => format!("retry: {reason}"),
        Err(Refusal::Pending(reason)) => format!("pending: {reason}"),
        Err(other) => format!("error: {other}"),
    }
}
