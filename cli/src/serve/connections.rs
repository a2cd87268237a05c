//! Clients' connections, from the first to the signal that ends them.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWrite;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use tokio::task::{self, AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::{Service, lock};

const MOST_HEADER_BYTES: usize = 64 << 10;
/// How long a client has to take its last reply.
const FAREWELL: Duration = Duration::from_secs(2);

pub(super) struct Server {
    listener: TcpListener,
    signals: Signals,
    router: Router,
    service: Arc<Service>,
    runtime: Runtime,
}

/// Who is at the other end of a connection, and since when the scheduler has been doing nothing for them.
#[derive(Clone)]
pub struct Activity {
    client: SocketAddr,
    idle_since: Arc<Mutex<Option<Instant>>>,
}

/// Keeps a connection from being displaced.
pub struct Busy<'a>(&'a Activity);

#[derive(Default)]
struct Connections {
    tasks: JoinSet<()>,
    activities: HashMap<task::Id, (Activity, AbortHandle)>,
}

impl Server {
    pub fn new(
        listener: std::net::TcpListener,
        router: Router,
        service: Arc<Service>,
    ) -> io::Result<Server> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(service.limits.max_requests.get().into())
            .build()?;
        listener.set_nonblocking(true)?;
        let entered = runtime.enter();
        let (listener, signals) = (TcpListener::from_std(listener)?, Signals::new()?);
        drop(entered);
        Ok(Server {
            listener,
            signals,
            router,
            service,
            runtime,
        })
    }

    /// Serves until a signal comes and the running requests have ended. Says how many would not.
    pub fn run(self) -> usize {
        let Server {
            listener,
            mut signals,
            router,
            service,
            runtime,
        } = self;
        let (stop, stopping) = watch::channel(());
        let mut connections = Connections::default();
        runtime.block_on(async {
            loop {
                let count = connections.activities.len();
                service.metrics.connections.store(count as u64, Ordering::Relaxed);
                tokio::select! {
                    () = signals.next() => break,
                    Some(ended) = connections.tasks.join_next_with_id() => {
                        connections.activities.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
                    }
                    accepted = listener.accept() => match accepted {
                        Ok((stream, client)) => {
                            if count < service.limits.max_connections.get().into() || connections.displace() {
                                let patience = service.limits.client_timeout;
                                connections.add(client, |activity| {
                                    converse(stream, activity, router.clone(), patience, stopping.clone())
                                });
                            }
                        }
                        Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                        // Most likely the process is out of file descriptors.
                        Err(error) => {
                            tracing::warn!(cause = %error, "cannot accept a connection");
                            let pause = if connections.displace() { 1 } else { 100 };
                            sleep(Duration::from_millis(pause)).await;
                        }
                    },
                }
            }

            tracing::info!(running = service.running(), "stopping");
            service.duty.begin_stopping();
            drop(listener);
            stop.send_replace(());
            let all = service.limits.max_requests.get().into();
            let finish = async {
                drop(timeout(service.limits.shutdown_timeout, service.requests.acquire_many(all)).await);
                let closed = async { while connections.tasks.join_next().await.is_some() {} };
                let _ = timeout(FAREWELL, closed).await;
            };
            tokio::select! {
                () = finish => {}
                () = signals.next() => {}
            }
        });
        runtime.shutdown_background();
        service.running()
    }
}

impl Connections {
    fn add<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        client: SocketAddr,
        converse: impl FnOnce(Activity) -> F,
    ) {
        let activity = Activity {
            client,
            idle_since: Arc::new(Mutex::new(Some(Instant::now()))),
        };
        let task = self.tasks.spawn(converse(activity.clone()));
        self.activities.insert(task.id(), (activity, task));
    }

    /// Closes the connection that has been idle longest, so that silent clients cannot keep others out.
    fn displace(&mut self) -> bool {
        let all = self.activities.iter();
        let idle =
            all.filter_map(|(id, (activity, _))| Some(((*lock(&activity.idle_since))?, *id)));
        let oldest = idle.min_by_key(|(since, _)| *since);
        let removed = oldest.and_then(|(_, id)| self.activities.remove(&id));
        removed.map(|(_, task)| task.abort()).is_some()
    }
}

async fn converse(
    mut stream: TcpStream,
    activity: Activity,
    router: Router,
    patience: Duration,
    mut stopping: watch::Receiver<()>,
) {
    let _ = stream.set_nodelay(true);
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(activity.clone());
        router.call(request)
    });
    {
        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(patience)
            .max_header_size(MOST_HEADER_BYTES)
            .half_close(true);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
        tokio::select! {
            _ = connection.as_mut() => {}
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
                return;
            }
        }
    }
    tokio::select! {
        _ = timeout(FAREWELL, drain(stream)) => {}
        _ = stopping.changed() => {}
    }
}

/// Discards what a client is still sending. To close on unread bytes would reset the connection, and lose it the
/// refusal of those bytes.
async fn drain(mut stream: TcpStream) -> io::Result<()> {
    std::future::poll_fn(|cx| std::pin::Pin::new(&mut stream).poll_shutdown(cx)).await?;
    let mut discarded = vec![0; 16 << 10];
    loop {
        stream.readable().await?;
        match stream.try_read(&mut discarded) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
            _ => task::yield_now().await,
        }
    }
}

impl Activity {
    pub fn client(&self) -> SocketAddr {
        self.client
    }

    pub fn busy(&self) -> Busy<'_> {
        *lock(&self.idle_since) = None;
        Busy(self)
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        *lock(&self.0.idle_since) = Some(Instant::now());
    }
}

/// SIGTERM and SIGINT.
#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Signals> {
        use tokio::signal::unix::{SignalKind, signal};

        Ok(Signals([
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn new() -> io::Result<Signals> {
        tokio::signal::windows::ctrl_c().map(Signals)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
