//! The interactive transactions that are open between requests.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use axum::http::StatusCode;

use super::lock;
use super::reply::Reply;

type Held = Box<dyn Any + Send>;

/// Keeps a scheduler's own values under handles that nobody can guess. Dropping a value must roll it back.
///
/// No value is dropped, and no closure called, with the table locked.
pub struct OpenTransactions {
    most: usize,
    idle_timeout: Duration,
    /// A transaction that a request is using has left its place empty.
    places: Mutex<HashMap<String, Option<(Held, Instant)>>>,
}

/// The place of a transaction that a request is using. It is freed unless the transaction comes back.
struct Visit<'a> {
    table: &'a OpenTransactions,
    handle: &'a str,
}

impl OpenTransactions {
    pub fn new(most: usize, idle_timeout: Duration) -> Self {
        OpenTransactions {
            most,
            idle_timeout,
            places: Mutex::default(),
        }
    }

    /// Starts a transaction if there is room for one, and gives its handle.
    pub fn begin<T: Any + Send>(
        &self,
        begin: impl FnOnce() -> Result<T, Reply>,
    ) -> Result<String, Reply> {
        let handle = new_handle()?;
        let mut places = self.places();
        if places.len() >= self.most {
            let most = self.most;
            return Err(Reply::retry(format_args!(
                "the limit of {most} open transactions is reached"
            )));
        }
        places.insert(handle.clone(), None);
        drop(places);
        let visit = Visit {
            table: self,
            handle: &handle,
        };
        visit.end(Box::new(begin()?))?;
        Ok(handle)
    }

    /// Does something in a transaction. If that fails, the transaction is dropped.
    pub fn with<T: Any + Send, R>(
        &self,
        handle: &str,
        work: impl FnOnce(&mut T) -> Result<R, Reply>,
    ) -> Result<R, Reply> {
        let (mut transaction, visit) = self.visit::<T>(handle)?;
        let result = work(&mut transaction)?;
        visit.end(transaction)?;
        Ok(result)
    }

    /// Takes a transaction out, to commit or abort it.
    pub fn take<T: Any + Send>(&self, handle: &str) -> Result<T, Reply> {
        self.visit(handle).map(|(transaction, _)| *transaction)
    }

    pub(super) fn count(&self) -> usize {
        self.places().len()
    }

    /// Drops those that have been idle for too long, and says how many they were.
    pub(super) fn expire(&self) -> usize {
        let expired: Vec<_> = (self.places())
            .extract_if(|_, place| {
                (place.as_ref()).is_some_and(|(_, since)| since.elapsed() >= self.idle_timeout)
            })
            .collect();
        expired.len()
    }

    /// Drops all: the idle ones now, and the others when their requests end.
    pub(super) fn clear(&self) {
        let places = std::mem::take(&mut *self.places());
        drop(places);
    }

    fn visit<'a, T: Any>(&'a self, handle: &'a str) -> Result<(Box<T>, Visit<'a>), Reply> {
        let mut places = self.places();
        let place = places.get_mut(handle).ok_or_else(not_open)?;
        let Some((held, since)) = place.take() else {
            let message = "another request is using this transaction";
            return Err(Reply::error(StatusCode::BAD_REQUEST, message));
        };
        match held.downcast() {
            Ok(transaction) => Ok((
                transaction,
                Visit {
                    table: self,
                    handle,
                },
            )),
            Err(held) => {
                *place = Some((held, since));
                Err(not_open())
            }
        }
    }

    fn places(&self) -> MutexGuard<'_, HashMap<String, Option<(Held, Instant)>>> {
        lock(&self.places)
    }
}

impl Visit<'_> {
    fn end(self, transaction: Held) -> Result<(), Reply> {
        let mut places = self.table.places();
        let Some(place) = places.get_mut(self.handle) else {
            drop(places);
            return Err(Reply::retry("the service has rolled the transaction back"));
        };
        *place = Some((transaction, Instant::now()));
        // The place may be another request's as soon as the table is unlocked.
        std::mem::forget(self);
        Ok(())
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        self.table.places().remove(self.handle);
    }
}

fn new_handle() -> Result<String, Reply> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(Reply::retry)?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}

fn not_open() -> Reply {
    let message =
        "no transaction is open under this handle; it has ended, or was idle for too long";
    Reply::error(StatusCode::NOT_FOUND, message)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn status<T>(result: Result<T, Reply>) -> u16 {
        result.map_or_else(|reply| reply.into_response(None).status().as_u16(), |_| 200)
    }

    fn open(table: &OpenTransactions, value: &Arc<()>) -> String {
        table.begin(|| Ok(Arc::clone(value))).ok().unwrap()
    }

    #[test]
    fn a_place_is_freed_however_its_transaction_ends() {
        let (table, value) = (OpenTransactions::new(1, Duration::MAX), Arc::new(()));
        assert_eq!(status(table.begin::<()>(|| Err(Reply::no_route()))), 404);

        let first = open(&table, &value);
        assert_eq!(status(table.begin(|| Ok(()))), 503);
        assert_eq!(status(table.take::<u8>(&first)), 404);
        assert_eq!(status(table.take::<Arc<()>>(&first)), 200);

        let second = open(&table, &value);
        assert_ne!(first, second);
        let failed = table.with(&second, |_: &mut Arc<()>| Err::<(), _>(Reply::retry("")));
        assert_eq!(status(failed), 503);
        assert_eq!(status(table.take::<Arc<()>>(&second)), 404);
        assert_eq!((table.count(), Arc::strong_count(&value)), (0, 1));
    }

    #[test]
    fn one_in_use_is_neither_shared_nor_expired() {
        let (table, value) = (OpenTransactions::new(2, Duration::ZERO), Arc::new(()));
        let handle = open(&table, &value);
        let inner = table.with(&handle, |_: &mut Arc<()>| {
            Ok((status(table.take::<Arc<()>>(&handle)), table.expire()))
        });
        assert_eq!(inner.ok(), Some((400, 0)));
        assert_eq!((table.expire(), Arc::strong_count(&value)), (1, 1));
    }

    #[test]
    fn one_in_use_does_not_outlast_a_clearing() {
        let (table, value) = (OpenTransactions::new(2, Duration::MAX), Arc::new(()));
        let handle = open(&table, &value);
        let cleared = table.with(&handle, |_: &mut Arc<()>| {
            table.clear();
            Ok(())
        });
        assert_eq!(status(cleared), 503);
        assert_eq!((table.count(), Arc::strong_count(&value)), (0, 1));
    }
}
