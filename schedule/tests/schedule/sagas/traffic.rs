//! Endless overlapping transfers and listings of real cars, some of which fail and are undone.

use fastrand::Rng;
use tenet_schedule::{
    Begin, Decision, Effects, Event, Op, Referee, Scheduler, Scheme, Step, TransactionId,
};

use super::RENTAL;
use crate::support::plan;

const CARS: usize = 8;
const SAGAS_AT_ONCE: usize = 6;

struct Saga {
    id: TransactionId,
    steps: Vec<Step>,
    done: usize,
    /// The car of a transfer.
    car: Option<usize>,
    /// How often a listing has seen each car.
    seen: [i8; CARS],
    is_failing: bool,
}

#[derive(Debug, Default)]
struct Tally {
    ended: u64,
    listed: u64,
    counted_twice: u64,
    refused_by_referee: u64,
    most_remembered: usize,
}

struct Firm {
    random: Rng,
    scheduler: Box<dyn Scheduler>,
    referee: Option<Referee>,
    /// One step of a transfer in this many fails.
    failures: Option<u8>,
    /// For each car and site, how often it is there.
    cars: [[i8; 3]; CARS],
    sagas: Vec<Saga>,
    begun: u64,
    tally: Tally,
}

impl Firm {
    fn new(scheme: Scheme, has_referee: bool, failures: Option<u8>) -> Firm {
        let plan = plan(RENTAL);
        Firm {
            random: Rng::with_seed(7),
            scheduler: scheme.scheduler(&plan),
            referee: has_referee.then(|| Referee::new(&plan)),
            failures,
            cars: [[1, 0, 0]; CARS],
            sagas: Vec::new(),
            begun: 0,
            tally: Tally::default(),
        }
    }

    /// There is never a moment at which no saga runs.
    fn run(&mut self, sagas: u64) -> Tally {
        while self.tally.ended < sagas {
            while self.sagas.len() < SAGAS_AT_ONCE {
                self.begin();
            }
            let mut saga = self.sagas.swap_remove(self.random.usize(..SAGAS_AT_ONCE));
            match self.advance(&mut saga) {
                true => self.sagas.push(saga),
                false => self.tally.ended += 1,
            }
            let remembered = self.referee.as_ref().map_or(0, Referee::remembered);
            let remembered = remembered.max(self.scheduler.remembered());
            self.tally.most_remembered = self.tally.most_remembered.max(remembered);
        }
        std::mem::take(&mut self.tally)
    }

    fn begin(&mut self) {
        let step = |site: usize, kind: &str| Step {
            site: site.into(),
            kind: kind.into(),
        };
        let car = Some(self.random.usize(..CARS));
        let car = car.filter(|_| self.random.bool() && self.sagas.iter().all(|it| it.car != car));
        let mut begin = Begin::default();
        begin.steps = match car {
            Some(car) => {
                let from = self.cars[car].iter().position(|it| *it == 1).unwrap();
                let to = (from + self.random.usize(1..3)) % 3;
                vec![step(from, "delete"), step(to, "insert")]
            }
            None => (0..3).map(|site| step(site, "list")).collect(),
        };
        begin.kind = Some(car.map_or("approx_listing", |_| "transfer").into());
        self.random.shuffle(&mut begin.steps);
        self.begun += 1;
        let (id, steps) = (TransactionId(self.begun), begin.steps.clone());
        self.tell(|referee| referee.begin(id, &begin, car.is_some()));
        assert_eq!(self.offer(id, Op::Begin(Box::new(begin))), Decision::Run);
        self.sagas.push(Saga {
            id,
            steps,
            done: 0,
            car,
            seen: [0; CARS],
            is_failing: false,
        });
    }

    /// Whether the saga goes on.
    fn advance(&mut self, saga: &mut Saga) -> bool {
        let id = saga.id;
        if saga.is_failing {
            let Some(last) = saga.done.checked_sub(1) else {
                self.tell(|referee| referee.abort(id));
                self.offer(id, Op::Abort);
                return false;
            };
            saga.done = last;
            self.apply(saga, -1);
            self.tell(|referee| referee.undone(id, saga.steps[last].site));
        } else if let Some(step) = saga.steps.get(saga.done).cloned() {
            let site = step.site;
            if saga
                .car
                .and(self.failures)
                .is_some_and(|odds| self.random.u8(..odds) == 0)
            {
                saga.is_failing = true;
            } else if self.offer(id, Op::Step(step)) == Decision::Run {
                self.apply(saga, 1);
                saga.done += 1;
                self.tell(|referee| referee.step(id, site));
            }
        } else {
            let is_refused = self
                .referee
                .as_mut()
                .is_some_and(|it| it.validate(id).is_err());
            self.tally.refused_by_referee += u64::from(is_refused);
            saga.is_failing = is_refused || self.offer(id, Op::Commit) != Decision::Run;
            if !saga.is_failing {
                self.tell(|referee| referee.accept(id));
                self.tally.listed += u64::from(saga.car.is_none());
                self.tally.counted_twice += u64::from(saga.seen.iter().any(|it| *it > 1));
                return false;
            }
        }
        true
    }

    fn apply(&mut self, saga: &mut Saga, sign: i8) {
        let step = &saga.steps[saga.done];
        let site = step.site.index();
        match (saga.car, &*step.kind) {
            (Some(car), "insert") => self.cars[car][site] += sign,
            (Some(car), _) => self.cars[car][site] -= sign,
            (None, _) => (0..CARS).for_each(|car| saga.seen[car] += self.cars[car][site]),
        }
    }

    fn tell(&mut self, news: impl FnOnce(&mut Referee)) {
        self.referee.as_mut().map(news);
    }

    fn offer(&mut self, transaction: TransactionId, op: Op) -> Decision {
        let (event, mut effects) = (Event { transaction, op }, Effects::default());
        let decision = self.scheduler.offer(&event, &mut effects);
        if decision == Decision::Run {
            self.scheduler.finished(&event, &mut effects);
        }
        decision
    }
}

#[test]
fn memory_stays_flat_under_constant_overlap() {
    let sagas = std::env::var("TENET_SAGAS").map_or(500, |it| it.parse().unwrap());
    for scheme in Scheme::ALL {
        let mut firm = Firm::new(*scheme, true, None);
        let fifths = [(); 5].map(|()| firm.run(sagas / 5));
        let peaks = fifths.each_ref().map(|tally| tally.most_remembered);
        println!("{scheme:?} remembers at most {peaks:?}");
        assert!(
            peaks.iter().all(|peak| *peak < 450),
            "{scheme:?}: {peaks:?}"
        );
        for tally in fifths {
            assert!(tally.listed > sagas / 50, "{scheme:?}: {tally:?}");
            assert_eq!(tally.counted_twice, 0, "{scheme:?}");
            let aborts = tally.refused_by_referee > 0;
            assert_eq!(aborts, *scheme == Scheme::Optimistic, "{scheme:?}");
        }
    }
}

#[test]
fn it_takes_the_referee_to_keep_undone_transfers_out_of_listings() {
    for scheme in [Scheme::Optimistic, Scheme::Tsgd2] {
        let without = Firm::new(scheme, false, Some(4)).run(300);
        assert!(without.counted_twice > 0, "{scheme:?}");
    }
    for &scheme in Scheme::ALL {
        let with = Firm::new(scheme, true, Some(4)).run(300);
        assert_eq!(with.counted_twice, 0, "{scheme:?}");
        assert!(with.listed > 30, "{scheme:?}: {with:?}");
        assert!(with.most_remembered < 300, "{scheme:?}: {with:?}");
    }
}
