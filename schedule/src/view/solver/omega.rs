//! The Omega test (Pugh): whether linear inequalities have a solution in whole numbers.
//!
//! Branch and bound never ends on `x = 2y, x = 2z + 1`, which has fractional solutions without number. This
//! eliminates one variable after another instead, and so always ends, though on large systems too late.

use std::collections::BTreeMap;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{One, Signed, Zero};

/// Keeps the recursion well within a thread's stack.
const MOST_DEPTH: usize = 200;

/// A constant plus a multiple of each variable. As a condition, it is not negative.
#[derive(Clone, Debug)]
pub(super) struct Sum {
    pub factors: Vec<BigInt>,
    pub constant: BigInt,
}

/// A value for each variable.
pub(super) type Point = Vec<BigInt>;

/// The problem is too large.
pub(super) struct GaveUp;

pub(super) struct Omega {
    pub variables: usize,
    /// How many more factors it may compute.
    pub budget: usize,
}

impl Sum {
    pub fn at(&self, point: &Point) -> BigInt {
        let terms = self.factors.iter().zip(point).map(|(a, x)| a * x);
        terms.sum::<BigInt>() + &self.constant
    }

    pub fn negative(&self) -> Sum {
        Sum {
            factors: self.factors.iter().map(|it| -it).collect(),
            constant: -&self.constant,
        }
    }

    pub fn less(mut self, amount: impl Into<BigInt>) -> Sum {
        self.constant -= amount.into();
        self
    }

    /// `a * self + b * other`
    fn combined(&self, a: &BigInt, b: &BigInt, other: &Sum) -> Sum {
        let pairs = self.factors.iter().zip(&other.factors);
        Sum {
            factors: pairs.map(|(x, y)| a * x + b * y).collect(),
            constant: a * &self.constant + b * &other.constant,
        }
    }
}

impl Omega {
    pub fn spend(&mut self, sums: usize) -> Result<(), GaveUp> {
        let cost = sums.saturating_mul(self.variables + 1);
        self.budget = self.budget.checked_sub(cost).ok_or(GaveUp)?;
        Ok(())
    }

    /// A point near zero that meets all the conditions, if any point does.
    pub fn solve(&mut self, conditions: Vec<Sum>, depth: usize) -> Result<Option<Point>, GaveUp> {
        self.spend(conditions.len())?;
        if depth > MOST_DEPTH {
            return Err(GaveUp);
        }
        let Some((conditions, equalities)) = tightened(conditions) else {
            return Ok(None);
        };
        let pivots = equalities.iter().flat_map(|equality| {
            let factors = equality.factors.iter().enumerate();
            (factors.filter(|(_, it)| !it.is_zero()))
                .map(move |(variable, factor)| (factor.magnitude(), variable, equality))
        });
        if let Some((_, variable, equality)) = pivots.min_by_key(|(size, ..)| *size) {
            return self.substitute(&conditions, variable, equality, depth + 1);
        }
        let all = (0..self.variables).map(|variable| Bounds::new(&conditions, variable));
        let used = all.filter(|it| it.others.len() < conditions.len());
        match used.min_by_key(|it| (!it.is_exact(), it.lower.len() * it.upper.len())) {
            Some(bounds) => self.eliminate(&conditions, &bounds, depth + 1),
            None => Ok(Some(vec![BigInt::zero(); self.variables])),
        }
    }

    /// Solves an equality for a variable whose factor is 1 or -1. With a greater one it changes the variable so that
    /// the other factors become remainders, as in Euclid's algorithm.
    fn substitute(
        &mut self,
        conditions: &[Sum],
        variable: usize,
        equality: &Sum,
        depth: usize,
    ) -> Result<Option<Point>, GaveUp> {
        let pivot = &equality.factors[variable];
        let mut shift = Sum {
            factors: equality.factors.iter().map(|it| -it / pivot).collect(),
            constant: -&equality.constant / pivot,
        };
        if !pivot.magnitude().is_one() {
            shift.factors[variable].set_zero();
        }
        let shifted = |it: &Sum| it.combined(&BigInt::one(), &it.factors[variable], &shift);
        let point = self.solve(conditions.iter().map(shifted).collect(), depth)?;
        Ok(point.map(|mut point| {
            let by = shift.at(&point);
            point[variable] += by;
            point
        }))
    }

    fn eliminate(
        &mut self,
        conditions: &[Sum],
        bounds: &Bounds<'_>,
        depth: usize,
    ) -> Result<Option<Point>, GaveUp> {
        self.spend(bounds.lower.len() * bounds.upper.len())?;
        if let Some(point) = self.solve(bounds.shadow(true), depth)? {
            return Ok(Some(bounds.completed(point)));
        }
        if bounds.is_exact() || self.solve(bounds.shadow(false), depth)?.is_none() {
            return Ok(None);
        }
        // A solution outside the dark shadow lies close to a lower bound.
        let widest = (bounds.upper.iter().map(|(b, _)| b).max()).ok_or(GaveUp)?;
        for (a, lower) in &bounds.lower {
            let mut distance = BigInt::zero();
            while &distance * widest <= a * widest - a - widest {
                let on_plane = (*lower).clone().less(distance.clone());
                let splinter = [conditions, &[on_plane.negative(), on_plane]].concat();
                if let Some(point) = self.solve(splinter, depth)? {
                    return Ok(Some(point));
                }
                distance += 1;
            }
        }
        Ok(None)
    }
}

/// The conditions that bound one variable from below and from above, each with the size of its factor, and the rest.
struct Bounds<'a> {
    variable: usize,
    lower: Vec<(BigInt, &'a Sum)>,
    upper: Vec<(BigInt, &'a Sum)>,
    others: Vec<&'a Sum>,
}

impl<'a> Bounds<'a> {
    fn new(conditions: &'a [Sum], variable: usize) -> Bounds<'a> {
        let (mut lower, mut upper, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for condition in conditions {
            match &condition.factors[variable] {
                factor if factor.is_zero() => others.push(condition),
                factor if factor.is_positive() => lower.push((factor.abs(), condition)),
                factor => upper.push((factor.abs(), condition)),
            }
        }
        Bounds {
            variable,
            lower,
            upper,
            others,
        }
    }

    /// Whether both shadows are the same.
    fn is_exact(&self) -> bool {
        let is_whole = |side: &Vec<(BigInt, _)>| side.iter().all(|(size, _)| size.is_one());
        is_whole(&self.lower) || is_whole(&self.upper)
    }

    /// Where the bounds leave room for some value, or in the dark shadow, surely for a whole one.
    fn shadow(&self, dark: bool) -> Vec<Sum> {
        let pairs = self.lower.iter().flat_map(|(a, lower)| {
            self.upper.iter().map(move |(b, upper)| {
                let margin: BigInt = (a - 1) * (b - 1);
                lower.combined(b, a, upper).less(margin * u8::from(dark))
            })
        });
        pairs.chain(self.others.iter().copied().cloned()).collect()
    }

    /// Gives the variable the value nearest to zero that its bounds allow at a point of the dark shadow.
    fn completed(&self, mut point: Point) -> Point {
        point[self.variable].set_zero();
        let room = |(size, bound): &(BigInt, &Sum)| floor(&bound.at(&point), size);
        let least = self.lower.iter().map(|it| -room(it));
        let value = least.fold(BigInt::zero(), Ord::max);
        point[self.variable] = self.upper.iter().map(room).fold(value, Ord::min);
        point
    }
}

/// The strongest condition in each direction, with no common divisor left in its factors, and those of them that
/// can only be zero. `None` if they plainly contradict each other.
fn tightened(conditions: Vec<Sum>) -> Option<(Vec<Sum>, Vec<Sum>)> {
    let mut strongest: BTreeMap<Vec<BigInt>, BigInt> = BTreeMap::new();
    for Sum { factors, constant } in conditions {
        let divisor = factors.iter().fold(BigInt::zero(), gcd);
        if !divisor.is_zero() {
            let constant = floor(&constant, &divisor);
            (strongest.entry(factors.iter().map(|it| it / &divisor).collect()))
                .and_modify(|least| *least = constant.clone().min(least.clone()))
                .or_insert(constant);
        } else if constant.is_negative() {
            return None;
        }
    }
    let (mut conditions, mut equalities) = (Vec::new(), Vec::new());
    for (factors, constant) in &strongest {
        let condition = Sum {
            factors: factors.clone(),
            constant: constant.clone(),
        };
        let opposite = strongest.get(&condition.negative().factors);
        match opposite.map(|other| other + constant) {
            Some(width) if width.is_negative() => return None,
            Some(width) if width.is_zero() => equalities.push(condition.clone()),
            _ => {}
        }
        conditions.push(condition);
    }
    Some((conditions, equalities))
}

fn gcd(mut a: BigInt, b: &BigInt) -> BigInt {
    let mut b = b.abs();
    while !b.is_zero() {
        a %= &b;
        std::mem::swap(&mut a, &mut b);
    }
    a
}

/// Divides by a positive number, and rounds down.
fn floor(dividend: &BigInt, divisor: &BigInt) -> BigInt {
    dividend / divisor - u8::from((dividend % divisor).is_negative())
}
