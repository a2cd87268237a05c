//! A functional dependency on text: a postcode determines the city, with 10,000 addresses to a postcode.

use anyhow::{Result, ensure};
use fastrand::Rng;
use foldhash::{HashMap, HashMapExt};
use tenet_runtime::Value;

use crate::measure::{Pass, against_hand, medians, report, timed};
use crate::script::{self, FIRST};

const SPEC: &str = "
relation address (id: int, postcode: text, city: text, key (id));
constraint one_city: forall a in address, b in address where a.postcode = b.postcode: a.city = b.city;";

const POSTCODES: i64 = 20;
const ADDRESSES: i64 = POSTCODES * 10_000;

struct Address {
    id: i64,
    postcode: String,
    city: String,
}

impl Address {
    fn new(id: i64, is_misspelt: bool) -> Address {
        let city = format!(
            "{} {}",
            if is_misspelt {
                "Sprinfgield"
            } else {
                "Springfield"
            },
            id % POSTCODES
        );
        Address {
            id,
            postcode: format!("SP{:03} 4AB", id % POSTCODES),
            city,
        }
    }

    fn row(&self) -> [Value<'_>; 3] {
        [
            Value::Int(self.id),
            Value::Text(self.postcode.as_str().into()),
            Value::Text(self.city.as_str().into()),
        ]
    }
}

/// The peer: each postcode's number and city, and each address's postcode.
struct Addresses {
    cities: HashMap<String, (usize, String)>,
    postcodes: HashMap<i64, usize>,
}

impl Addresses {
    fn insert(&mut self, address: &Address) -> bool {
        let number = match self.cities.get(&address.postcode) {
            _ if self.postcodes.contains_key(&address.id) => return false,
            Some((_, city)) if *city != address.city => return false,
            Some((number, _)) => *number,
            None => {
                self.cities.insert(
                    address.postcode.clone(),
                    (self.cities.len(), address.city.clone()),
                );
                self.cities.len() - 1
            }
        };
        self.postcodes.insert(address.id, number);
        true
    }
}

pub fn run() -> Result<()> {
    let mut random = Rng::with_seed(1);
    let start: Vec<Address> = (0..ADDRESSES).map(|id| Address::new(id, false)).collect();
    let inserts: Vec<Address> = (ADDRESSES..ADDRESSES + 100_000)
        .map(|id| Address::new(id, random.u8(..10) == 0))
        .collect();
    let tenet = || {
        let mut engine = script::engine(SPEC, start.iter().map(Address::row))?;
        Ok(Pass::over(&inserts, |address| {
            let mut tx = engine.begin();
            let _ = tx.insert(FIRST, &address.row());
            tx.commit().is_ok()
        }))
    };
    let hand = || {
        let mut addresses = Addresses {
            cities: HashMap::new(),
            postcodes: HashMap::new(),
        };
        start
            .iter()
            .for_each(|address| assert!(addresses.insert(address)));
        Pass::over(&inserts, |address| addresses.insert(address))
    };
    against_hand("functional dependency, groups of 10,000", tenet, hand)?;
    audit(&start.iter().chain(&inserts).collect::<Vec<_>>())
}

/// Counts the pairs that break the rule, beside a count by grouping.
fn audit(addresses: &[&Address]) -> Result<()> {
    let mut pairs = 0;
    let [ratio, ours, theirs] = medians(|| {
        let (ours, violations) = timed(|| {
            let mut loader = script::loader(SPEC)?;
            addresses
                .iter()
                .try_for_each(|address| loader.insert(FIRST, &address.row()))?;
            anyhow::Ok(loader.audit(10)?)
        });
        let theirs;
        (theirs, pairs) = timed(|| {
            pairs_sharing(addresses, |address| (&*address.postcode, ""))
                - pairs_sharing(addresses, |address| (&*address.postcode, &*address.city))
        });
        ensure!(
            violations?
                .iter()
                .map(|violation| violation.count)
                .eq([pairs]),
            "the counts differ"
        );
        Ok([ours / theirs, ours * 1e3, theirs * 1e3])
    })?;
    report(
        &format!("auditing it: {pairs} violating pairs"),
        &format!("{ratio:.2}× hand-written"),
        &format!("{ours:.0} ms against {theirs:.0} ms"),
    );
    Ok(())
}

fn pairs_sharing(addresses: &[&Address], key: impl Fn(&Address) -> (&str, &str)) -> u64 {
    let mut sizes = HashMap::<_, u64>::new();
    addresses
        .iter()
        .for_each(|address| *sizes.entry(key(address)).or_default() += 1);
    sizes.values().map(|size| size * size).sum()
}
