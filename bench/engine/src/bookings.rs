//! Bookings that must not overlap, 10,000 to a room. Each transaction moves one to a random time.

use std::collections::BTreeMap;

use anyhow::Result;
use fastrand::Rng;
use tenet_runtime::Value::Int;
use tenet_runtime::plan::ColumnId;

use crate::measure::{Pass, against_hand};
use crate::script::{self, FIRST, by_id};

const SPEC: &str = "
relation booking (id: int, room: int, starts: int, ends: int, key (id));
constraint no_overlap: forall a in booking, b in booking where a.room = b.room and a.id != b.id:
  a.ends <= b.starts or b.ends <= a.starts;";

const ROOMS: i64 = 10;
const BOOKINGS: i64 = ROOMS * 10_000;
/// The time between two bookings of a room at the start. A booking takes up to a tenth of it.
const SPACING: i64 = 1000;

/// The peer: a sorted map for each room. No two bookings overlap, so only the last to start matters.
struct Rooms {
    ends_by_start: Vec<BTreeMap<i64, i64>>,
    starts: Vec<i64>,
}

impl Rooms {
    fn move_booking(&mut self, id: i64, starts: i64, ends: i64) -> bool {
        let (room, old) = (
            &mut self.ends_by_start[(id % ROOMS) as usize],
            &mut self.starts[id as usize],
        );
        let last = room.range(..ends).rev().find(|(other, _)| *other != old);
        let is_free = last.is_none_or(|(_, &other_ends)| other_ends <= starts);
        if is_free {
            room.remove(&std::mem::replace(old, starts));
            room.insert(starts, ends);
        }
        is_free
    }
}

pub fn run() -> Result<()> {
    let start = || {
        (0..BOOKINGS).map(|id| {
            [
                id,
                id % ROOMS,
                id / ROOMS * SPACING,
                id / ROOMS * SPACING + 50,
            ]
        })
    };
    let mut random = Rng::with_seed(1);
    let moves: Vec<[i64; 3]> = (0..100_000)
        .map(|_| {
            let starts = random.i64(0..BOOKINGS / ROOMS * SPACING);
            [
                random.i64(0..BOOKINGS),
                starts,
                starts + random.i64(1..SPACING / 10),
            ]
        })
        .collect();
    let tenet = || {
        let mut engine = script::engine(SPEC, start().map(|row| row.map(Int)))?;
        Ok(Pass::over(&moves, |&[id, starts, ends]| {
            let mut tx = engine.begin();
            let _ = tx.update(
                FIRST,
                &by_id(id),
                &[(ColumnId(2), Int(starts)), (ColumnId(3), Int(ends))],
            );
            tx.commit().is_ok()
        }))
    };
    let hand = || {
        let mut rooms = Rooms {
            ends_by_start: vec![BTreeMap::new(); ROOMS as usize],
            starts: start().map(|row| row[2]).collect(),
        };
        for [_, room, starts, ends] in start() {
            rooms.ends_by_start[room as usize].insert(starts, ends);
        }
        Pass::over(&moves, |&[id, starts, ends]| {
            rooms.move_booking(id, starts, ends)
        })
    };
    against_hand("bookings, 10,000 to a room", tenet, hand)
}
