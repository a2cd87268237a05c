//! Holds a transaction at one step of its commit, while others run.

use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::{Accepted, Coordinator, Refusal, Request};

use crate::fixture::{Sites, verdict};

/// Far longer than any test takes.
const PATIENCE: Duration = Duration::from_secs(300);

pub struct Paused {
    go_on: Sender<()>,
    thread: JoinHandle<Result<Accepted, Refusal>>,
}

impl Paused {
    /// Runs a request, through a coordinator of its own, until it first gets to a point.
    pub fn at(sites: &Sites, point: Point, request: Request) -> Paused {
        let ((arrive, arrived), (go_on, released)) = (channel(), channel::<()>());
        let waiting = Mutex::new(Some((arrive, released)));
        let coordinator = sites.coordinator_with(|settings| {
            settings.idle_timeout = PATIENCE;
            settings.hook = Some(Arc::new(move |reached| {
                let first = waiting.lock().unwrap().take_if(|_| reached == point);
                if let Some((arrive, released)) = first {
                    arrive.send(()).unwrap();
                    let _ = released.recv();
                }
            }));
        });
        let thread = std::thread::spawn(move || coordinator.submit(&request));
        if arrived.recv_timeout(PATIENCE).is_err() {
            panic!(
                "it never got to {point:?}: {}",
                verdict(thread.join().unwrap())
            );
        }
        Paused { go_on, thread }
    }

    pub fn finish(self) -> String {
        drop(self.go_on);
        verdict(self.thread.join().unwrap())
    }
}

/// A coordinator that soon gives up waiting for a lock.
pub fn impatient(sites: &Sites) -> Coordinator {
    sites.coordinator_with(|settings| settings.lock_timeout = Duration::from_millis(200))
}
