//! From a request to its reply: the token, the limits, and the thread that may block.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::rejection::RawPathParamsRejection;
use axum::extract::{RawPathParams, Request, State};
use axum::http::{Method, StatusCode};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use serde_json::json;
use tenet_coordinator::{Accepted, Error, Outcome, Refusal};
use tokio::sync::OwnedSemaphorePermit;

use super::call::Call;
use super::connections::Activity;
use super::duty::Status;
use super::reply::{Reply, Summary};
use super::route::{self, Route};
use super::schedulers::Scheduler;
use super::{Service, metrics};
use crate::json::{Id, nests_deeper};

/// A body of up to this many bytes always finds room, however many large ones have stalled.
const SMALL_BODY: usize = 64 << 10;

type Parameters = Result<RawPathParams, RawPathParamsRejection>;

pub(super) fn router(service: &Arc<Service>, routes: &[Route]) -> Router {
    let mut router = Router::new();
    for route in routes {
        let Ok(method) = MethodFilter::try_from(route.method.clone()) else {
            continue;
        };
        let (name, service) = (route.name, Arc::clone(service));
        let handler = move |parameters: Parameters, request: Request| async move {
            let reply = match name {
                route::HEALTH => health(&service),
                route::METRICS => Reply::text(metrics::CONTENT_TYPE, metrics::render(&service)),
                route::OPENAPI => Reply::json(&service.description),
                _ => (schedule(service, name, parameters, request).await).unwrap_or_else(|it| it),
            };
            reply.into_response(Some(name))
        };
        router = router.route(route.path, on(method, handler));
    }
    router
        .fallback(async || Reply::no_route().into_response(None))
        .method_not_allowed_fallback(async || {
            let message = "this path does not take that method";
            Reply::error(StatusCode::METHOD_NOT_ALLOWED, message).into_response(None)
        })
        .layer(middleware::from_fn_with_state(Arc::clone(service), gate))
}

/// Turns away a request without the token, and logs and counts every reply.
async fn gate(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let (start, method) = (Instant::now(), request.method().clone());
    let client = request.extensions().get::<Activity>().map(Activity::client);
    let only_asks = matches!(method, Method::GET | Method::HEAD);
    let is_public = only_asks && request.uri().path() == "/health";
    let mut response = if is_public || service.token.admits(request.headers()) {
        next.run(request).await
    } else {
        let message = "the header `Authorization: Bearer TOKEN` is missing or wrong";
        Reply::error(StatusCode::UNAUTHORIZED, message).into_response(None)
    };

    let summary: Summary = response.extensions_mut().remove().unwrap_or_default();
    let (status, duration) = (response.status().as_u16(), start.elapsed());
    // Not the path, which may hold a handle or a misplaced token.
    let route = summary.route.unwrap_or("none");
    service.metrics.count_request(route, status);
    if !only_asks && summary.route.is_some() {
        service.metrics.count_verdict(&summary, duration);
    }
    if !matches!(route, route::HEALTH | route::METRICS) {
        tracing::info!(
            route,
            status,
            client = client.map(tracing::field::display),
            id = summary.id,
            verdict = summary.verdict.map(|verdict| verdict.name()),
            violated = (!summary.violated.is_empty()).then(|| summary.violated.join(", ")),
            cause = summary.cause,
            ms = duration.as_micros() as f64 / 1000.0,
            "request"
        );
    }
    response
}

fn health(service: &Service) -> Reply {
    let (status, scheduler) = (service.duty.status(), service.duty.context.name);
    match status {
        Status::Serving => Reply::json(&json!({"status": status.name(), "scheduler": scheduler})),
        _ => (status.refusal().with("status", &status.name())).with("scheduler", &scheduler),
    }
}

/// Hands a request to the scheduler. It counts against the limit on requests only once it has arrived in full.
async fn schedule(
    service: Arc<Service>,
    route: &'static str,
    parameters: Parameters,
    request: Request,
) -> Result<Reply, Reply> {
    let parameters =
        parameters.map_err(|_| Reply::faulty(Id::Absent, "the path is not valid UTF-8"))?;
    let parameter = parameters.iter().next().map(|(_, value)| value.to_owned());
    let activity = request.extensions().get::<Activity>().cloned();
    let (body, room) = read_body(&service, request.into_body()).await?;

    let refuse = |reply: Reply| reply.about(Id::within(&body));
    let status = service.duty.status();
    if status != Status::Serving {
        return Err(refuse(status.refusal()));
    }
    let Ok(permit) = Arc::clone(&service.requests).try_acquire_owned() else {
        let most = service.limits.max_requests;
        return Err(refuse(Reply::retry(format_args!(
            "the limit of {most} requests at once is reached"
        ))));
    };
    let _busy = activity.as_ref().map(Activity::busy);
    let work = move || {
        // These go with the work, which continues if the client leaves.
        let _permits = (permit, room);
        answer(&service, route, &parameter.unwrap_or_default(), &body)
    };
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|_| {
        let unknown = Refusal::Pending("the service failed while it ran the request".to_owned());
        Err(Reply::from(unknown).with_status(StatusCode::INTERNAL_SERVER_ERROR))
    })
}

/// The body, with the room that it takes in memory.
async fn read_body(
    service: &Service,
    mut body: Body,
) -> Result<(Vec<u8>, Option<OwnedSemaphorePermit>), Reply> {
    let (most, patience) = (service.limits.body(), service.limits.client_timeout);
    let too_large = || {
        let message = format!("the body is larger than {most} bytes");
        Reply::error(StatusCode::PAYLOAD_TOO_LARGE, message)
    };
    if body.size_hint().lower() > most as u64 {
        return Err(too_large());
    }
    let read = async {
        let (mut bytes, mut room) = (Vec::new(), None::<OwnedSemaphorePermit>);
        while let Some(frame) = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await {
            let frame = frame
                .map_err(|_| Reply::faulty(Id::Absent, "the body is cut short or malformed"))?;
            let Ok(data) = frame.into_data() else {
                continue;
            };
            if bytes.len() + data.len() > most {
                return Err(too_large());
            }
            bytes.extend_from_slice(&data);
            if bytes.len() <= SMALL_BODY {
                continue;
            }
            let more = Arc::clone(&service.bytes).try_acquire_many_owned(data.len() as u32);
            let more = more.map_err(|_| Reply::retry("too many large requests are under way"))?;
            match &mut room {
                Some(room) => room.merge(more),
                None => room = Some(more),
            }
        }
        Ok((bytes, room))
    };
    tokio::time::timeout(patience, read)
        .await
        .unwrap_or_else(|_| {
            let message = format!("the body did not arrive within {patience:?}");
            Err(Reply::error(StatusCode::REQUEST_TIMEOUT, message))
        })
}

fn answer(
    service: &Service,
    route: &'static str,
    parameter: &str,
    body: &[u8],
) -> Result<Reply, Reply> {
    let deepest = service.limits.max_depth;
    let faulty = |message: &str| Reply::faulty(Id::within(body), message);
    if nests_deeper(body, deepest.get().into()) {
        return Err(faulty(&format!(
            "the JSON is nested more than {deepest} deep"
        )));
    }
    let text = str::from_utf8(body).map_err(|_| faulty("the body is not valid UTF-8"))?;
    let call = Call {
        route,
        parameter,
        body: text.trim_start_matches('\u{feff}'),
        plan: service.duty.context.coordinator.plan(),
    };
    let scheduler = service.duty.scheduler();
    let scheduler = scheduler.ok_or_else(|| Status::Standby.refusal().about(Id::within(body)))?;
    match route {
        route::SUBMIT => scheduler.submit(&call),
        route::OUTCOME => Ok(outcome(service, &*scheduler, parameter)),
        _ => scheduler.call(&call),
    }
}

fn outcome(service: &Service, scheduler: &dyn Scheduler, id: &str) -> Reply {
    let json = json!(id).to_string();
    let reply = |result| Reply::verdict(Id::Given(&json), result);
    match scheduler.outcome(&service.duty.context.coordinator, id) {
        Ok(Outcome::Accepted) => reply(Ok(Accepted::default())),
        Ok(Outcome::Pending) => reply(Err(Refusal::Pending(
            "it is running, or in doubt".to_owned(),
        ))),
        Ok(_) => {
            let message =
                "no transaction was accepted under this id, or so long ago that it is forgotten";
            reply(Err(Refusal::Error(message.to_owned()))).with_status(StatusCode::NOT_FOUND)
        }
        Err(Error::Invalid(message)) => reply(Err(Refusal::Error(message))),
        Err(error) => reply(Err(Refusal::Retry(error.to_string()))),
    }
}
